"""Other tools' label formats: telling which a file is, and what each can hold."""

import logging
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.atomic import is_stream, write_text
from hmmkit.data.cells import one_line, readable
from hmmkit.data.labels import LEVELS, Labels, Level, Segment, Transcript, with_segments
from hmmkit.data.portable_names import id_namer
from hmmkit.data.result_lines import result_line
from hmmkit.data.text import composed
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, listed
from hmmkit.failures import report_skipped
from hmmkit.formats.cues import cues_of
from hmmkit.formats.esps import is_esps, parse_esps
from hmmkit.formats.labels_json import format_json, is_labels_json, parse_json
from hmmkit.formats.other_formats import refuse_other_formats
from hmmkit.formats.praat_text import is_praat_text
from hmmkit.formats.recordings import recording_duration, recordings_of, transcript_of_turns
from hmmkit.formats.subtitles import format_srt, format_vtt, parse_subtitles, subtitle_form
from hmmkit.frontend.audio_files.signatures import is_audio
from hmmkit.progress import with_bar

log = logging.getLogger(__name__)


class _Form(NamedTuple):
    suffixes: tuple[str, ...]  # the first is the one to write
    holds: frozenset[str]
    needs_times: bool = False
    file_each: bool = False  # whether each recording has a file of its own


FORMS = {
    "mlf": _Form((".mlf",), frozenset(["times", "scores", "levels", "ranks"])),
    "lab": _Form((".lab", ".rec"), frozenset(["times", "scores", "levels", "ranks"]), file_each=True),
    "trn": _Form((".trn", ".transcription"), frozenset()),
    "ctm": _Form((".ctm",), frozenset(["times", "confidences"]), needs_times=True),
    "textgrid": _Form((".TextGrid",), frozenset(["times", "levels"]), needs_times=True, file_each=True),
    "audacity": _Form((".audacity.txt",), frozenset(["times"]), needs_times=True, file_each=True),
    "srt": _Form((".srt",), frozenset(["times"]), needs_times=True, file_each=True),
    "vtt": _Form((".vtt",), frozenset(["times"]), needs_times=True, file_each=True),
    "json": _Form((".json",), frozenset(["times", "confidences", "levels"])),
    "text": _Form((), frozenset()),
}
LEVEL_OF_SUFFIX: dict[str, Level] = {".phn": "phone", ".wrd": "word", ".phones": "phone", ".words": "word"}

_NO_FORMAT = ("", ".hyp", ".out", ".ali", ".tmp")  # nor does a number; such outputs are .labels
_NO_RANKS = "cannot hold N-best lists; write .labels or .mlf, or keep the best"
_SECONDS = r"\d+[.,]\d+"
_NUMBER = r"\d+(?:[.,]\d+)?"
_LOOKS = {  # of every line, for a file whose name says nothing, or the wrong thing
    "ctm": re.compile(rf"(?!{_SECONDS}\s)\S+\s+\S+\s+{_SECONDS}\s+{_SECONDS}\s+\S+(\s+\S+){{0,3}}"),
    "stm": re.compile(rf"\S+\s+(?:\d\d?|[A-Z])\s+\S+\s+{_NUMBER}\s+{_SECONDS}(\s.*)?"),
    "audacity": re.compile(rf"(\\|-?{_SECONDS})\s+-?{_SECONDS}(\s.*)?"),
    "trn": re.compile(r"([^\t]* )?\([^\t()]+\)"),
    "lab": re.compile(r"\d+ +\d{5,} +\S.*"),
}
_SHORTEST = 0.002  # seconds; labels that are shorter on average are not in HTK's units


def form_of_name(path: str | Path) -> str | None:
    name = os.path.basename(path).lower()
    return next(
        (form for form, known in FORMS.items() for s in known.suffixes if name.endswith(s.lower())), None
    )


def output_form(path: Path, *, timed: bool = False, ranked: bool = False) -> str:
    """The format that an output's name asks for. `timed` labels are wanted for their times."""
    suffix = "" if is_stream(path) and not form_of_name(path) else path.suffix.lower()
    if suffix in (".labels", *_NO_FORMAT) or suffix[1:].isdecimal():
        return "labels"
    form = form_of_name(path) or ("text" if suffix == ".txt" and not timed else None)
    if form is None and is_audio(path) and path.exists():
        raise InputError(f"{path}: is a recording, and the output would replace it; give -o a new name")
    if form is None:
        known = [".labels", *(each.suffixes[0] for each in FORMS.values() if each.suffixes)]
        raise UsageError(
            f"{path}: these labels cannot be written as {path.suffix}; "
            f"end the name with one of {', '.join(known if timed else [*known, '.txt'])}"
        )
    if ranked and "ranks" not in FORMS[form].holds:
        raise UsageError(f"{path}: {form} {_NO_RANKS}")
    return form


def folder_for(path: Path) -> Path:
    """Where the files of several recordings go: OUT_TextGrid for OUT.TextGrid."""
    return path.with_name(f"{path.stem}_{path.suffix[1:]}") if path.suffix and not path.is_dir() else path


def form_of_text(text: str, path: Path) -> str | None:
    """By the file's first lines; else by its extension, unless its lines have the look of another format."""
    start = text[:20_000].lstrip()
    if start.startswith("#!MLF!#"):
        return "mlf"
    if is_labels_json(start):
        return "json"
    if is_praat_text(start):
        return "textgrid"
    if form := subtitle_form(start):
        return form
    if is_esps(start):
        return "esps"
    lines = start.split("\n")[: -1 if text[20_000:] else None]
    lines = [line.strip() for line in lines if line.strip() and not line.startswith(";;")][:20]
    looks = [form for form, look in _LOOKS.items() if lines and all(map(look.fullmatch, lines))]
    suffix, named = path.suffix.lower(), form_of_name(path)
    if suffix in LEVEL_OF_SUFFIX and lines and re.match(r"\d+\s+\d+\s", lines[0]):
        return "timit"
    if lines and re.fullmatch(r"0\s+\d{1,5}\s+h#", lines[0]):
        return "timit"
    if suffix == ".stm" or (named == "json" and start[:1] not in "{["):
        named = "stm" if suffix == ".stm" else None
    if named == "lab":
        looks = [form for form in looks if not _may_be_lab(form, lines)]
    return named if named and (named in looks or not looks) else next(iter(looks), None)


def _may_be_lab(look: str, lines: Sequence[str]) -> bool:
    """A .lab file may hold seconds with levels and scores, or a sentence that ends with a remark."""
    if look == "audacity":
        return not all(line.count("\t") in (1, 2) for line in lines)
    return look == "trn" and len({line.split()[-1] for line in lines}) < max(2, len(lines))


def stem_of(path: str | Path) -> str:
    """The id that a file of one recording's labels gets from its name."""
    return composed(os.path.splitext(path)[0].removesuffix(".audacity").replace(os.sep, "/"))


def parse_form(form: str, text: str, path: Path, utterance: str, encoding: str | None) -> Labels:
    """The labels in a file's text. `utterance` is the id, for formats that hold none."""
    name, level = str(path), LEVEL_OF_SUFFIX.get(path.suffix.lower())
    if is_labels_json(text):
        return parse_json(text, name)
    if form == "json":
        raise InputError(f"{name}: is JSON that hmmkit did not write; give .labels, or a TextGrid")
    refuse_other_formats(text, name)
    if form in ("mlf", "lab"):
        from hmmkit.formats.htk.mlf import parse_lab, parse_mlf

        labels = (
            parse_mlf(text, name, encoding) if form == "mlf" else parse_lab(text, name, utterance, encoding)
        )
        _check_units(labels, name)
        return _at_level(labels, level)
    if form == "timit":
        from hmmkit.formats.timit import parse_timit

        return parse_timit(text, path, utterance, level or "phone")
    if form == "esps":
        return _at_level(parse_esps(text, name, utterance), level)
    if form == "textgrid":
        from hmmkit.formats.textgrid import parse_textgrid

        return parse_textgrid(text, name, utterance)
    if form in ("srt", "vtt"):
        return Labels((transcript_of_turns(utterance, parse_subtitles(text, name)),))
    if form == "audacity":
        from hmmkit.formats.audacity import parse_audacity

        return _at_level(parse_audacity(text, name, utterance), level)
    from hmmkit.formats.nist import parse_ctm, parse_stm, parse_trn

    return {"ctm": parse_ctm, "stm": parse_stm, "trn": parse_trn}[form](text, name)


def _at_level(labels: Labels, level: Level | None) -> Labels:
    """Labels of a format with one level, at the level that their file's extension names."""
    if level is None or any(s.level != "word" for t in labels.transcripts for s in t.segments):
        return labels
    return with_segments(labels, lambda segment: replace(segment, level=level))


def _check_units(labels: Labels, name: str) -> None:
    lengths = [s.end - (s.start or 0) for t in labels.transcripts for s in t.segments if s.end]
    if 0 < sum(lengths) < _SHORTEST * len(lengths):
        raise InputError(
            f"{name}: in HTK's units of 100 ns, its labels are shorter than a frame; if its times count "
            "samples, give it the extension .phn or .wrd, or else write them as seconds, such as 1.25"
        )


def write_form(
    form: str, path: Path, labels: Labels, utterances: Sequence[Utterance], *, all_losses: bool
) -> None:
    """Write one file or, where the format needs several, a folder: OUT_TextGrid for OUT.TextGrid.

    Without `all_losses`, the log is silent on what nobody would look for in the format.
    """
    expected = ("scores", "phones", "states") if form in ("srt", "vtt") else ("scores",)
    labels = _fitted(form, labels, path, () if all_losses else expected)
    labels, utterances = _as_stored(form, path, labels, utterances)
    if form == "json":
        return write_text(path, format_json(path, labels, utterances))
    if not FORMS[form].file_each:
        return write_text(path, _format_corpus(form, labels, utterances))
    from hmmkit.formats.output_folders import file_names, write_folder

    texts, folder = _format_recordings(form, labels, utterances), folder_for(path)
    skipped = _skipped_recordings(form, labels, utterances, texts)
    names_file = folder != path or (is_stream(path) and not path.is_dir())
    if names_file and len(texts) == 1 and not skipped:
        return write_text(path, *texts.values())
    suffix = path.suffix if folder != path and path.suffix == ".rec" else FORMS[form].suffixes[0]
    names = {name: stem + suffix for name, stem in file_names(sorted([*texts, *skipped])).items()}
    write_folder(folder, ((names[name], text.encode(errors="replace")) for name, text in texts.items()))
    level = logging.INFO if folder == path else logging.WARNING
    log.log(level, "%s: wrote %d %s files there", folder, len(texts), suffix)
    old = (folder / names[name] for name in skipped)
    report_skipped({str(file): "left as an earlier run wrote it" for file in old if file.exists()})


def _skipped_recordings(
    form: str, labels: Labels, utterances: Sequence[Utterance], written: Collection[str]
) -> list[str]:
    """The names of the files that there would also be if every utterance had labels."""
    if labels.best().keys() >= {utterance.id for utterance in utterances}:
        return []
    everything = Labels(tuple(Transcript(utterance.id) for utterance in utterances))
    names = (
        everything.best() if form == "lab" else (each.name for each in recordings_of(everything, utterances))
    )
    return [name for name in names if name not in written]


def _as_stored(
    form: str, path: Path, labels: Labels, utterances: Sequence[Utterance]
) -> tuple[Labels, Sequence[Utterance]]:
    """Both with the ids that a file stores. Labels are on one line, unless the format quotes them."""
    stored_id, plain = id_namer(path), readable if form in ("textgrid", "json") else one_line
    if not all(s.label.isprintable() for t in labels.transcripts for s in t.segments):
        labels = with_segments(labels, lambda segment: replace(segment, label=plain(segment.label)))
    if all(stored_id(t.utterance) == t.utterance for t in labels.transcripts):
        return labels, utterances
    renamed = tuple(replace(t, utterance=stored_id(t.utterance)) for t in labels.transcripts)
    return replace(labels, transcripts=renamed), [replace(u, id=stored_id(u.id)) for u in utterances]


def _fitted(form: str, labels: Labels, path: Path, unnamed: Sequence[str]) -> Labels:
    """The labels at the levels that the format holds. No transcript is lost, and other losses are named."""
    _, holds, needs_times, _ = FORMS[form]
    if "ranks" not in holds and len(labels.ranked()) < len(labels.transcripts):
        raise InputError(f"{path}: {form} {_NO_RANKS}")
    lost = []
    levels = [name for name in LEVELS if any(t.level(name) for t in labels.transcripts)]
    if "levels" not in holds and levels[1:]:
        lost += [f"{name}s" for name in levels[1:]]
        kept = (replace(t, segments=t.level(levels[0])) for t in labels.transcripts)
        labels = replace(labels, transcripts=tuple(kept))
    untimed = [t.utterance for t in labels.transcripts if any(None in (s.start, s.end) for s in t.segments)]
    if needs_times and untimed:
        raise InputError(f"{path}: {form} needs times, and {listed(untimed, 5)} have none; run hmmkit align")
    segments = [segment for transcript in labels.transcripts for segment in transcript.segments]
    if "times" in holds and form not in ("textgrid", "audacity", "json"):
        labels = from_zero(labels, f"{path}: {form} has no negative times")
    for detail, field in (("times", "start"), ("scores", "score"), ("confidences", "confidence")):
        if detail not in holds and any(getattr(segment, field) is not None for segment in segments):
            lost.append(detail)
    if lost := [detail for detail in lost if detail not in unnamed]:
        log.info("%s: %s has no place for %s, which .labels keeps", path, form, listed(lost))
    return labels


def from_zero(labels: Labels, reason: str) -> Labels:
    """The labels with any time before 0 moved to 0, and then a warning that starts with `reason`."""
    early = [s.label for t in labels.transcripts for s in t.segments if (s.start or 0) < 0]
    if not early:
        return labels
    log.warning("%s, so these labels start at 0 s: %s", reason, listed(early, 5))

    def cut(s: Segment) -> Segment:
        return replace(s, start=s.start and max(s.start, 0.0), end=s.end and max(s.end, 0.0))

    return with_segments(labels, cut)


def _format_corpus(form: str, labels: Labels, utterances: Sequence[Utterance]) -> str:
    from hmmkit.formats import nist
    from hmmkit.formats.htk.mlf import format_mlf

    if form == "text":
        rows = ((t.utterance, " ".join(s.label for s in t.segments)) for t in labels.transcripts)
        return "".join(f"{result_line(row, in_file=True)}\n" for row in rows)
    if form == "ctm":
        return nist.format_ctm(recordings_of(labels, utterances))
    return nist.format_trn(labels) if form == "trn" else format_mlf(labels)


def _format_recordings(form: str, labels: Labels, utterances: Sequence[Utterance]) -> dict[str, str]:
    """The text of each recording's file, by name."""
    from hmmkit.formats.audacity import format_audacity
    from hmmkit.formats.htk.mlf import format_lab

    if form == "lab":
        return {name: format_lab(ranked) for name, ranked in labels.ranked().items()}
    recordings = with_bar(recordings_of(labels, utterances), "writing labels")
    if form == "audacity":
        return {recording.name: format_audacity(recording) for recording in recordings}
    if form in ("srt", "vtt"):
        return {
            each.name: (format_srt if form == "srt" else format_vtt)(cues_of(each)) for each in recordings
        }
    from hmmkit.formats.textgrid import format_textgrid

    return {each.name: format_textgrid(each, recording_duration(each.audio)) for each in recordings}
