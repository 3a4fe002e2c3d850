"""What a file holds and how it was made, as facts in JSON's types."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hmmkit.data.container import KINDS, container_kind
from hmmkit.data.corpus import select
from hmmkit.data.labels import LEVELS, Labels
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError
from hmmkit.failures import messages
from hmmkit.formats.built_in import is_built_in
from hmmkit.formats.load_features import load_features
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.formats.load_lattices import load_lattices
from hmmkit.formats.load_model import load_lexicon, load_model
from hmmkit.formats.registry import format_of_name, format_of_path
from hmmkit.frontend.audio_files.signatures import is_audio
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import FrontEnd

Facts = dict[str, Any]


def kind_of(path: Path) -> str:
    """What to open a file as: what its first bytes say, else its name. Corpora and labels are "text"."""
    if path.is_dir():
        return "text"
    if is_built_in(path):
        return "model"
    if kind := container_kind(path):
        return kind
    if is_audio(path):
        return "audio"
    if path.name.lower().removesuffix(".gz").endswith(".lat"):
        return "lattice"
    form = format_of_path(path) or format_of_name(path.name.lower().removesuffix(".gz"))
    kind = (form.container or form.kind) if form else "text"
    return kind if kind in ("features", *_DESCRIBERS) else "text"


def describe_file(path: str | Path, *, where: Sequence[str] = (), encoding: str | None = None) -> Facts:
    """The facts of any file that hmmkit reads. One whose checksums do not hold is refused."""
    path = Path(path)
    kind = kind_of(path)
    if kind in ("features", "text"):
        facts = (_features if kind == "features" else _corpus_or_labels)(path, where, encoding)
    elif where:
        raise UsageError(f"--where chooses utterances, and {path} has none")
    elif kind not in _DESCRIBERS:
        raise InputError(f"{path}: is {KINDS.get(kind, 'of an unknown kind')}, which inspect cannot describe")
    else:
        facts = _DESCRIBERS[kind](path, encoding)
    return {"file": str(path), **facts, **({"checksum": "verified"} if container_kind(path) else {})}


def front_end_of(path: str | Path, *, encoding: str | None = None) -> FrontEnd:
    """The front end of a model, features or a codebook, or that which a configuration amounts to."""
    if kind_of(Path(path)) == "model":
        return load_model(path, encoding=encoding).front_end
    if container_kind(path) in ("statistics", "prior"):
        raise InputError(f"{path}: keeps no front end; inspect the model that it was made with")
    return load_front_end(path, encoding=encoding)


def _model(path: Path, encoding: str | None) -> Facts:
    model = load_model(path, encoding=encoding)
    hmm_set, context = model.hmm_set, model.hmm_set.context
    names = {(True, True): "triphone", (True, False): "left", (False, True): "right"}
    projection, tying = model.projection, hmm_set.tying
    backed_off = {unit.phone for unit in tying.tokens} if tying else set()
    trained = [*(tying.tokens if tying else ()), *(u for u in hmm_set.hmms if u.phone not in backed_off)]
    occupancy = model.occupancy[sorted({senone for unit in trained for senone in hmm_set.hmms[unit].senones})]
    return {
        "kind": "model",
        "fingerprint": model.fingerprint,
        "front_end": _front_end(model.front_end),
        "projection": projection
        and {"columns": projection.columns, "context": projection.context, "to": len(projection.matrix)},
        "outputs": model.outputs.kind,
        "hmms": len(hmm_set.hmms),
        "senones": model.outputs.senones,
        **{name.replace(" ", "_"): value for name, value in model.outputs.describe().items()},
        "speaker_adaptive": model.adaptive_outputs is not None,
        "time_offset": model.time_offset or None,
        "boundary_model": model.boundary_model and model.boundary_model.outputs.describe(),
        "language": model.lexicon.language,
        "bigram": model.bigram and {"words": len(model.bigram.words), "pairs": len(model.bigram.pairs)},
        "lm_weight": model.lm_weight,
        "insertion_penalty": model.insertion_penalty,
        "detector": model.detector
        and {"threshold": model.detector.threshold, "filler_components": len(model.detector.filler_means)},
        "phrases": [text for text in model.detector.phrases if " " in text] if model.detector else [],
        "context": names.get((context.left, context.right), "none"),
        "across_words": context.across_words,
        "word_position": context.word_position,
        "trained_units": tying and len(tying.tokens),
        "unseen_units": tying and tying.unseen,
        "silence": hmm_set.silence,
        "training_frames": round(float(occupancy.sum())) or None,
        "fewest_frames_of_a_senone": round(float(occupancy.min()), 1) if occupancy.any() else None,
        "words": sorted(model.lexicon.entries),
        "phones": sorted(hmm_set.phones),
        "history": list(model.history),
    }


def _front_end(front_end: FrontEnd) -> Facts:
    derived = {"dimension": front_end.dimension, "frame_shift": front_end.frame_shift}
    return front_end.to_dict() | derived | {"htk_kind": htk_kind(front_end)}


def _utterances(utterances: Sequence[Utterance]) -> Facts:
    columns: dict[str, set[str]] = {}
    words: set[str] = set()
    tokens = 0
    for utterance in utterances:
        words.update(utterance.words)
        tokens += len(utterance.words)
        for name, value in utterance.columns.items():
            columns.setdefault(name, set()).add(value)
    return {
        "utterances": len(utterances),
        "columns": {name: sorted(values - {""}) for name, values in columns.items()},
        "words_spoken": tokens,
        "words": sorted(words),
    }


def _features(path: Path, where: Sequence[str], encoding: str | None) -> Facts:
    features = load_features(path, where=where, encoding=encoding)
    front_end = FrontEnd.from_dict(features.front_end, origin=str(path))
    frames = int(features.lengths.sum())
    return {
        "kind": "features",
        "fingerprint": features.fingerprint,
        "front_end": _front_end(front_end),
        "shard": _shard(features.shard),
        "frames": frames,
        "seconds": round(frames * front_end.frame_shift, 2),
        **_utterances(features.utterances),
        "skipped": messages(features.failures),
    }


def _corpus_or_labels(path: Path, where: Sequence[str], encoding: str | None) -> Facts:
    from hmmkit.formats.load_labels import load_corpus_or_labels, utterances_of_labels

    found = load_corpus_or_labels(path, encoding)
    utterances = utterances_of_labels(found, str(path)) if isinstance(found, Labels) else found
    chosen = [utterances[index] for index in select(utterances, where)]
    if not isinstance(found, Labels):
        return {"kind": "corpus", **_utterances(chosen)}
    ids = {utterance.id for utterance in chosen}
    transcripts = [transcript for transcript in found.transcripts if transcript.utterance in ids]
    segments = [segment for transcript in transcripts for segment in transcript.segments]
    return {
        "kind": "labels",
        "model": found.source or None,
        "shard": _shard(found.shard),
        "levels": [level for level in LEVELS if any(segment.level == level for segment in segments)],
        "timed": any(segment.end is not None for segment in segments),
        "nbest": max((transcript.rank for transcript in transcripts), default=0),
        **_utterances(chosen),
    }


def _codebook(path: Path, encoding: str | None) -> Facts:
    from hmmkit.frontend.codebook import read_codebook

    codebook = read_codebook(path)
    return {
        "kind": "codebook",
        "front_end": _front_end(FrontEnd.from_dict(codebook.front_end, origin=str(path))),
        "codewords": list(codebook.sizes),
        "stream_widths": [len(columns) for columns in codebook.streams],
        "history": [{"command": "vq", **codebook.history}],
    }


def _background(path: Path, encoding: str | None) -> Facts:
    from hmmkit.training.detection.background_model import read_background

    background = read_background(path)
    sizes = {"speech_components": len(background.speech), "sound_components": len(background.sounds)}
    return {"kind": "background model", "front_end": _front_end(background.front_end), **sizes}


def _g2p(path: Path, encoding: str | None) -> Facts:
    from hmmkit.language.joint_sequence import JointSequenceModel

    model = JointSequenceModel.load(path)
    return {"kind": "G2P model", "letters": list(model.alphabet), "graphones": len(model.graphones)}


def _prior(path: Path, encoding: str | None) -> Facts:
    from hmmkit.adaptation.prior import read_prior

    prior = read_prior(path)
    return {
        "kind": "prior",
        "fingerprint": prior.fingerprint,
        "model": prior.model,
        "pseudo_counts": {name: list(counts.shape) for name, counts in prior.sums.items()},
        "transitions": len(prior.transitions),
        "history": [{"command": "prior", **prior.facts}],
    }


def _statistics(path: Path, encoding: str | None) -> Facts:
    from hmmkit.training.statistics_file import read_statistics

    stored = read_statistics(path)
    statistics = stored.statistics
    return {
        "kind": "statistics",
        "model": stored.model,
        "features": stored.features or None,
        "method": stored.method,
        "settings": dict(stored.settings),
        "shard": _shard(stored.shard),
        "utterances": statistics.utterances,
        "frames": statistics.frames,
        "log_likelihood_a_frame": statistics.per_frame,
        "tallies": dict(statistics.tallies),
        "skipped": dict(statistics.skipped),
    }


def _audio(path: Path, encoding: str | None) -> Facts:
    from hmmkit.frontend.audio import audio_info

    info = audio_info(path)
    return {"kind": "audio", "rate": info.rate, "channels": info.channels, "seconds": round(info.duration, 3)}


def _lexicon(path: Path, encoding: str | None) -> Facts:
    lexicon = load_lexicon(path, encoding=encoding)
    return {
        "kind": "lexicon",
        "pronunciations": sum(map(len, lexicon.entries.values())),
        "words": sorted(lexicon.entries),
        "phones": list(lexicon.phones),
    }


def _language(path: Path, encoding: str | None) -> Facts:
    from hmmkit.formats.load_language import load_language
    from hmmkit.language.ngram import NGram

    language = load_language(path, encoding)
    if isinstance(language, NGram):
        sizes = {"kind": "n-gram", "order": language.order, "n_grams": len(language.log_probabilities)}
    else:
        sizes = {"kind": "grammar", "nodes": language.size, "arcs": len(language.arcs)}
    return {**sizes, "words": list(language.words)}


def _lattice(path: Path, encoding: str | None) -> Facts:
    [lattice] = load_lattices([path], encoding)
    return {
        "kind": "lattice",
        "utterance": lattice.utterance,
        "nodes": len(lattice.times),
        "links": len(lattice.word),
        "lm_weight": lattice.lm_weight,
        "insertion_penalty": lattice.insertion_penalty,
        "best_path": list(lattice.transcript().words),
        "words": sorted(word.name for word in lattice.words),
    }


def _configuration(path: Path, encoding: str | None) -> Facts:
    return {"kind": "front end", "front_end": _front_end(load_front_end(path, encoding=encoding))}


def _shard(shard: tuple[int, int] | None) -> str | None:
    return None if shard is None else f"{shard[0]}/{shard[1]}"


_DESCRIBERS: Mapping[str, Callable[[Path, str | None], Facts]] = {
    "model": _model,
    "codebook": _codebook,
    "prior": _prior,
    "background": _background,
    "g2p": _g2p,
    "statistics": _statistics,
    "audio": _audio,
    "lexicon": _lexicon,
    "language": _language,
    "lattice": _lattice,
    "front end": _configuration,
}
