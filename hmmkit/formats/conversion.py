"""Converting a file to another tool's format, or from it. The output's format says what the input must be."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmkit.data.archive import write_features
from hmmkit.data.atomic import write_text
from hmmkit.data.audio_paths import FEATURE_SUFFIXES
from hmmkit.data.corpus import select
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import LEVELS, Labels, join_labels
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, Problems, UsageError, listed, refuse
from hmmkit.formats.load_corpus import load_sources
from hmmkit.formats.load_labels import (
    labels_of_corpus,
    load_corpus_or_labels,
    load_utterances,
    save_labels,
    utterances_of_labels,
)
from hmmkit.formats.load_references import load_labels_for
from hmmkit.formats.load_turns import load_turns
from hmmkit.formats.registry import FORMATS, TRANSCRIPT_SUFFIXES, Format, Kind, format_of_name, format_of_path
from hmmkit.frontend.audio_files.signatures import is_audio

if TYPE_CHECKING:
    from hmmkit.model.model import Model

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """The options of `hmmkit convert`. Each suits only some formats, and is refused for the rest."""

    to: str | None = None
    tied_list: Path | None = None
    lexicon: str | Path | None = None
    config: str | Path | None = None
    overrides: Sequence[str] = ()
    across_words: bool = False
    codebook: Path | None = None
    boundary: str | None = None
    pause: str | None = None
    binary: bool = False
    frame_shift: float | None = None
    compress: bool = False
    splice: int = 0
    labels: Path | None = None
    corpus: Path | None = None
    levels: Sequence[str] = ()
    short_ids: bool = False
    where: Sequence[str] = ()
    encoding: str | None = None


def convert(inputs: Sequence[str | Path], output: str | Path, settings: Conversion | None = None) -> None:
    """Write what `inputs` hold in the format that `settings.to`, or else the output's extension, names."""
    settings, output = settings or Conversion(), Path(output)
    form = target_form(output, settings.to)
    write, options = _CONVERTERS[form.kind]
    options += _OWN_OPTIONS.get(form.name, ())
    unfit = [
        "--" + {"overrides": "set", "levels": "level"}.get(name, name).replace("_", "-")
        for name in (field.name for field in fields(settings))
        if getattr(settings, name) and name not in ("to", "encoding", *options)
    ]
    if unfit:
        raise UsageError(f"writing {form.name} has no use for {', '.join(unfit)}")
    write([Path(path) for path in inputs], output, form, settings)


def target_form(output: Path, to: str | None) -> Format:
    """The format that --to, or else the output's extension, names."""
    written = {
        name: form for name, form in FORMATS.items() if form.kind in _CONVERTERS and not form.read_only
    }
    named = FORMATS["audacity"] if output.suffix.lower() == ".txt" else format_of_name(output)
    if form := written.get(to or (named.name if named else "")):
        return form
    if to:
        raise UsageError(f"--to {to}: choose among {', '.join(written)}")
    raise UsageError(f"{output}: its extension names no format; give --to with one of {', '.join(written)}")


def _only(inputs: Sequence[Path]) -> Path:
    if len(inputs) > 1:
        raise UsageError(f"give one file to convert, not {len(inputs)}")
    return inputs[0]


def _model(inputs: Sequence[Path], output: Path, form: Format, settings: Conversion) -> None:
    from hmmkit.formats.built_in import is_built_in
    from hmmkit.formats.htk.exporting import export_model
    from hmmkit.formats.htk.importing import HtkImport, with_lexicon
    from hmmkit.formats.load_model import import_models, load_lexicon, load_model
    from hmmkit.supervision.vocabulary import with_words

    options = {name: getattr(settings, name) for name in _IMPORTING}
    if settings.overrides and not settings.config:
        raise UsageError("--set changes the front end that -c names")
    if format_of_path(inputs[0]) is FORMATS["mmf"]:
        model = import_models(inputs, HtkImport(**options, encoding=settings.encoding))
    else:
        model = load_model(_only(inputs))
        if any(value for name, value in options.items() if name != "lexicon"):
            raise UsageError(f"{inputs[0]} is not an MMF, so only --lexicon, --boundary and --pause apply")
        if settings.lexicon:
            added = load_lexicon(settings.lexicon, encoding=settings.encoding)
            model = (with_words if is_built_in(inputs[0]) else with_lexicon)(model, added)
    model = _with_silence(model, settings)
    if form.name == "mmf":
        return export_model(model, output, binary=settings.binary)
    if model.front_end.reads_audio and model.front_end.rate is None:
        log.info("%s: takes audio at any rate; --set rate=16000, say, has it resampled to its own", output)
    model.save(output)


def _with_silence(model: "Model", settings: Conversion) -> "Model":
    from hmmkit.supervision.silence_marks import silence_words, with_chosen_silence

    lexicon = with_chosen_silence(model.hmm_set, model.lexicon, settings.boundary, settings.pause)
    opening, _, pause = silence_words(lexicon.entries)
    if model.hmm_set.silence is None and (opening or pause):
        ends, gaps = (" ".join(lexicon.entries[w][0].phones) if w else "nothing" for w in (opening, pause))
        log.info("Transcripts get %s at their ends (--boundary) and %s between words (--pause)", ends, gaps)
    return replace(model, lexicon=lexicon)


def _features(inputs: Sequence[Path], output: Path, form: Format, settings: Conversion) -> None:
    from hmmkit.data.features import features_in_memory
    from hmmkit.formats import feature_files
    from hmmkit.formats.load_features import is_archive, load_features, names_features
    from hmmkit.formats.load_front_end import load_front_end

    name = str(inputs[0])
    if any(map(is_archive, inputs)):
        if settings.config or settings.frame_shift:
            raise UsageError(f"{name} keeps its own front end, so -c and --frame-shift do not apply")
        features = load_features(inputs, where=settings.where)
        features = features.with_utterances(_described(features.utterances, settings))
    else:
        corpus = load_sources(inputs, settings.encoding)
        if not names_features(corpus):
            raise InputError(f"{name}: is audio, not features; run: hmmkit featurize {name} -o FILE.feats")
        chosen = [corpus[index] for index in select(corpus, settings.where)]
        like = load_front_end(settings.config, encoding=settings.encoding) if settings.config else None
        front_end, items = feature_files.stream_external(chosen, name, like=like, shift=settings.frame_shift)
        described, frames = _described(chosen, settings), feature_files.all_or_refused(items)
        if form.name == "feats":
            return write_features(output, front_end.to_dict(), zip(described, frames, strict=True))
        features = features_in_memory(described, frames, front_end.to_dict(), name=name)
    of_htk: dict[str, Any] = {"compress": settings.compress, "splice": settings.splice}
    if form.name == "feats":
        write_features(output, features.front_end, features.items(), features.shard)
    elif form.name == "npz":
        feature_files.write_feature_npz(output, features)
    elif output.is_dir() or not output.suffix:
        feature_files.write_feature_folder(output, features, form.name, **of_htk)
    elif len(features) == 1:
        feature_files.write_feature_file(output, features, form.name, **of_htk)
    else:
        raise InputError(
            f"{output}: holds one utterance, but there are {len(features)}; "
            f"choose one with --where id=ID, or write a folder: --to {form.name} -o {output.stem}"
        )


def _described(utterances: Sequence[Utterance], settings: Conversion) -> Sequence[Utterance]:
    """The utterances with the text of -l, and with short ids if those are asked for."""
    if settings.labels:
        ids = [utterance.id for utterance in utterances]
        best = labels_for(load_labels_for(settings.labels, ids, settings.encoding), ids).best()
        if lacking := [id for id in ids if id not in best]:
            raise InputError(f"{settings.labels}: has no labels for {listed(lacking, 5)}; make the ids agree")
        utterances = [replace(u, text=" ".join(best[u.id].words)) for u in utterances]
    if settings.short_ids:
        utterances = [replace(u, id=u.id.rpartition("/")[2]) for u in utterances]
        refuse(duplicate_ids(utterances))
    return utterances


def _corpus(inputs: Sequence[Path], output: Path, form: Format, settings: Conversion) -> None:
    if any(map(is_audio, inputs)) and any(path.suffix.lower() in TRANSCRIPT_SUFFIXES for path in inputs):
        utterances = load_sources(inputs, settings.encoding)
    else:
        utterances = [u for path in inputs for u in _utterances(path, settings)]
    refuse(duplicate_ids(utterances))
    chosen = [utterances[index] for index in select(utterances, settings.where)]
    form.call("write_{}", output, _described(chosen, settings))


def _utterances(path: Path, settings: Conversion) -> Sequence[Utterance]:
    if path.suffix.lower() in (".npz", ".tsv", *FEATURE_SUFFIXES) or is_audio(path):
        return load_sources([path], settings.encoding)
    return load_utterances(path, encoding=settings.encoding)


def _labels(inputs: Sequence[Path], output: Path, form: Format, settings: Conversion) -> None:
    corpus = list(load_utterances(settings.corpus, encoding=settings.encoding) if settings.corpus else ())
    parts, problems = [], Problems()
    for path in inputs:
        with problems:
            turns = None if settings.corpus else load_turns(path, form, settings.encoding)
            found = turns[0] if turns else load_corpus_or_labels(path, settings.encoding)
            corpus += turns[1] if turns else ()
            if not isinstance(found, Labels):
                corpus, found = [*corpus, *found], labels_of_corpus(found, path, settings.encoding)
            if not found.transcripts:
                raise InputError(f"{path}: has no transcripts; add a text column")
            parts.append((str(path), found))
    problems.refuse()
    labels = labels_for(join_labels(parts) if parts[1:] else parts[0][1], (u.id for u in corpus))
    known = {u.id: u for u in (*utterances_of_labels(labels, str(inputs[0])), *corpus)}
    utterances = [known[name] for name in labels.best()]
    utterances = [utterances[index] for index in select(utterances, settings.where)]
    described = _described(utterances, settings)
    ids = {old.id: new.id for old, new in zip(utterances, described, strict=True)}
    levels = settings.levels or LEVELS
    transcripts = tuple(
        replace(t, utterance=ids[t.utterance], segments=tuple(s for s in t.segments if s.level in levels))
        for t in labels.transcripts
        if t.utterance in ids
    )
    if settings.levels and not any(transcript.segments for transcript in transcripts):
        raise InputError(f"{inputs[0]}: has no {' or '.join(levels)} labels; choose another --level")
    save_labels(output, replace(labels, transcripts=transcripts), described, form=form.name)


def _lexicon(inputs: Sequence[Path], output: Path, form: Format, settings: Conversion) -> None:
    from hmmkit.formats.lexicon_text import format_htk_dictionary, format_lexicon
    from hmmkit.formats.load_model import load_lexicon

    lexicon = load_lexicon(_only(inputs), encoding=settings.encoding)
    write_text(output, format_htk_dictionary(lexicon) if form.name == "dict" else format_lexicon(lexicon))


def _language(inputs: Sequence[Path], output: Path, form: Format, settings: Conversion) -> None:
    from hmmkit.formats.load_language import format_language_model, load_language
    from hmmkit.language.ngram import NGram

    language = load_language(_only(inputs), settings.encoding)
    if isinstance(language, NGram) and form.name == "slf":
        raise InputError(f"{inputs[0]}: an n-gram is not written as a network; HTK's HBuild -n reads ARPA")
    if not isinstance(language, NGram) and form.name == "arpa":
        raise InputError(f"{inputs[0]}: is a network of words, which ARPA cannot express; write .slf")
    write_text(output, format_language_model(language))


def _front_end(inputs: Sequence[Path], output: Path, form: Format, settings: Conversion) -> None:
    from hmmkit.formats.front_end_toml import format_toml
    from hmmkit.formats.htk.hcopy import format_hcopy
    from hmmkit.formats.load_front_end import load_front_end

    front_end = load_front_end(_only(inputs), overrides=settings.overrides, encoding=settings.encoding)
    write_text(output, format_toml(front_end) if form.name == "toml" else format_hcopy(front_end))


_IMPORTING = ("tied_list", "lexicon", "config", "overrides", "frame_shift", "across_words", "codebook")
_DESCRIBING = ("labels", "short_ids")
# For each kind of format, how to make it, and the options that suit it. Some formats have more.
_CONVERTERS: dict[
    Kind, tuple[Callable[[Sequence[Path], Path, Format, Conversion], None], tuple[str, ...]]
] = {
    "model": (_model, (*_IMPORTING, "boundary", "pause")),
    "features": (_features, (*_DESCRIBING, "where", "config", "frame_shift")),
    "corpus": (_corpus, ("where",)),
    "labels": (_labels, ("corpus", "levels", "short_ids", "where")),
    "lexicon": (_lexicon, ()),
    "language": (_language, ()),
    "front end": (_front_end, ("overrides",)),
}
_OWN_OPTIONS = {
    "mmf": ("binary",),
    "htk": ("compress", "splice"),
    **dict.fromkeys(["table", "kaldi", "sphinx"], _DESCRIBING),
}
