"""Other tools' label formats: telling which a file is, and what each can hold."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.atomic import is_stream, write_text
from hmmkit.data.labels import LEVELS, Labels
from hmmkit.data.text import composed
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed
from hmmkit.formats.cues import cues_of
from hmmkit.formats.recordings import recording_duration, recordings_of, transcript_of_turns
from hmmkit.formats.subtitles import format_srt, format_vtt, parse_subtitles, subtitle_form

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
_SECONDS = r"\d+[.,]\d+"
_LOOKS = {  # of every line, for a file whose name says nothing
    "ctm": re.compile(rf"\S+ +\S+ +{_SECONDS} +{_SECONDS} +\S+( +\S+)?"),
    "audacity": re.compile(rf"(\\|{_SECONDS})\s+-?{_SECONDS}(\s.*)?"),
    "trn": re.compile(r"([^\t]* )?\([^\t()]+\)"),
    "lab": re.compile(r"\d+ +\d{5,} +\S.*"),
}


def form_of_name(path: str | Path) -> str | None:
    name = os.path.basename(path).lower()
    return next(
        (form for form, known in FORMS.items() for s in known.suffixes if name.endswith(s.lower())), None
    )


def form_of_text(text: str, path: Path) -> str | None:
    """By the file's first line; else by its extension; else by the look of its lines."""
    start = text[:20_000].lstrip()
    if start.startswith("#!MLF!#"):
        return "mlf"
    if "ooTextFile" in start[:100]:
        return "textgrid"
    if form := subtitle_form(start):
        return form
    lines = [line.strip() for line in start.split("\n")[:20] if line.strip() and not line.startswith(";;")]
    looks = (form for form, look in _LOOKS.items() if lines and all(map(look.fullmatch, lines)))
    named = form_of_name(path)
    return named if named and (named != "json" or start[:1] in "{[") else next(looks, None)


def stem_of(path: str | Path) -> str:
    """The id that a file of one recording's labels gets from its name."""
    return composed(os.path.splitext(path)[0].removesuffix(".audacity").replace(os.sep, "/"))


def parse_form(form: str, text: str, path: Path, utterance: str, encoding: str | None) -> Labels:
    """The labels in a file's text. `utterance` is the id, for formats that hold none."""
    name = str(path)
    if form in ("mlf", "lab"):
        from hmmkit.formats.htk.mlf import parse_lab, parse_mlf

        return (
            parse_mlf(text, name, encoding) if form == "mlf" else parse_lab(text, name, utterance, encoding)
        )
    if form == "textgrid":
        from hmmkit.formats.textgrid import parse_textgrid

        return parse_textgrid(text, name, utterance)
    if form in ("srt", "vtt"):
        return Labels((transcript_of_turns(utterance, parse_subtitles(text, name)),))
    if form == "json":
        raise InputError(f"{name}: hmmkit writes JSON but does not read it; give .labels, or a TextGrid")
    if form == "audacity":
        from hmmkit.formats.audacity import parse_audacity

        return parse_audacity(text, name, utterance)
    from hmmkit.formats.nist import parse_ctm, parse_trn

    return parse_ctm(text, name) if form == "ctm" else parse_trn(text, name)


def write_form(form: str, path: Path, labels: Labels, utterances: Sequence[Utterance] = ()) -> None:
    """Write one file or, where the format needs several, a folder: OUT_TextGrid for OUT.TextGrid."""
    labels = _fitted(form, labels, path)
    if form == "json":
        from hmmkit.formats.labels_json import format_json

        return write_text(path, format_json(path, labels, utterances))
    if not FORMS[form].file_each:
        return write_text(path, _format_corpus(form, labels, utterances))
    texts = _format_recordings(form, labels, utterances)
    named = bool(path.suffix) and not path.is_dir()
    if len(texts) == 1 and (named or (is_stream(path) and not path.is_dir())):
        return write_text(path, *texts.values())
    from hmmkit.formats.output_folders import file_names, write_folder

    folder = path.with_name(f"{path.stem}_{path.suffix[1:]}") if named else path
    suffix = path.suffix if named and path.suffix == ".rec" else FORMS[form].suffixes[0]
    names = file_names(texts)
    write_folder(
        folder, ((names[name] + suffix, text.encode(errors="replace")) for name, text in texts.items())
    )
    log.log(
        logging.WARNING if named else logging.INFO, "%s: wrote %d %s files there", folder, len(texts), suffix
    )


def _fitted(form: str, labels: Labels, path: Path) -> Labels:
    """The labels at the levels that the format holds. No transcript is lost, and other losses are named."""
    _, holds, needs_times, _ = FORMS[form]
    if "ranks" not in holds and len(labels.ranked()) < len(labels.transcripts):
        raise InputError(f"{path}: {form} cannot hold N-best lists; write .labels or .mlf, or keep the best")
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
    for detail, field in (("times", "start"), ("scores", "score"), ("confidences", "confidence")):
        if detail not in holds and any(getattr(segment, field) is not None for segment in segments):
            lost.append(detail)
    if lost:
        log.info("%s: %s has no place for %s, which .labels keeps", path, form, listed(lost))
    return labels


def _format_corpus(form: str, labels: Labels, utterances: Sequence[Utterance]) -> str:
    from hmmkit.formats import nist
    from hmmkit.formats.htk.mlf import format_mlf

    if form == "text":
        return "".join(
            f"{t.utterance}\t{' '.join(s.label for s in t.segments)}\n" for t in labels.transcripts
        )
    if form == "ctm":
        return nist.format_ctm(recordings_of(labels, utterances))
    return nist.format_trn(labels) if form == "trn" else format_mlf(labels)


def _format_recordings(form: str, labels: Labels, utterances: Sequence[Utterance]) -> dict[str, str]:
    """The text of each recording's file, by name."""
    from hmmkit.formats.audacity import format_audacity
    from hmmkit.formats.htk.mlf import format_lab

    if form == "lab":
        return {name: format_lab(ranked) for name, ranked in labels.ranked().items()}
    recordings = recordings_of(labels, utterances)
    if form == "audacity":
        return {recording.name: format_audacity(recording) for recording in recordings}
    if form in ("srt", "vtt"):
        return {
            each.name: (format_srt if form == "srt" else format_vtt)(cues_of(each)) for each in recordings
        }
    from hmmkit.formats.textgrid import format_textgrid

    return {each.name: format_textgrid(each, recording_duration(each.audio)) for each in recordings}
