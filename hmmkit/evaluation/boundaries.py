"""Boundary error: how far an alignment's starts and ends lie from a reference's."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hmmkit.data.labels import Labels, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed
from hmmkit.evaluation.edit_distance import align_words
from hmmkit.evaluation.test_set import Fold, TestSet
from hmmkit.formats.phone_map import TIMIT, PhoneMap, is_timit
from hmmkit.language.silence import SILENCE_IN_WORD_LABELS, is_silence

log = logging.getLogger(__name__)

_MOST_CELLS = 4_000_000  # of one edit distance; longer transcripts are divided at pauses


class _Timed(NamedTuple):
    name: str
    start: float
    end: float


class Matched(NamedTuple):
    """One utterance's words or phones. For each that both sides name alike, by its place in the reference,
    `errors` has the hypothesis's start and end less the reference's, in seconds."""

    reference: int
    errors: dict[int, tuple[float, float]]


class BoundaryScore(NamedTuple):
    """One system's errors at each level that has times, an entry for each of the `utterances`."""

    name: str
    utterances: Sequence[Utterance]
    levels: dict[str, list[Matched]]


def score_boundaries(test: TestSet, phone_map: PhoneMap | None = None) -> list[BoundaryScore]:
    """Score each system. Without a `phone_map`, TIMIT's applies to labels that have its phones."""
    utterances, folds = test.utterances, {"word": test.fold, "phone": str.casefold}
    dropped = {_name(fold(label), level) for label in test.settings.ignore for level, fold in folds.items()}

    def intervals(labels: Labels, name: str) -> dict[str, list[list[_Timed]]]:
        best, renaming = labels.best(), phone_map
        if renaming is None and is_timit(s.label.casefold() for t in best.values() for s in t.level("phone")):
            log.info(f"{name}: TIMIT's phones are mapped to CMUdict's; --phone-map none keeps them")
            renaming = TIMIT
        found = {
            level: [_intervals(best.get(u.id), level, fold, renaming or {}, dropped) for u in utterances]
            for level, fold in folds.items()
        }
        if not any(map(any, found.values())):
            raise InputError(f"{name}: has no word or phone with times, so it has no boundaries to score")
        if missing := [u.id for u in utterances if u.id not in best]:
            log.warning(f"{name}: lacks {len(missing)} of {len(utterances)} utterances: {listed(missing, 5)}")
        return {level: each for level, each in found.items() if any(each)}

    said, scores = intervals(test.truth, "the reference"), []
    for name, labels in test.systems:
        heard = intervals(labels, name)
        levels = {level: list(map(_matched, said[level], heard[level])) for level in said if level in heard}
        if not levels:
            raise InputError(
                f"{name}: has times for {' and '.join(heard)}s, and the reference for {' and '.join(said)}s"
            )
        for level, matched in levels.items():
            present = [each for each, own in zip(matched, heard[level], strict=True) if own]
            if 2 * sum(len(each.errors) for each in present) < sum(each.reference for each in present):
                hint = "give --phone-map" if level == "phone" else "check that they belong together"
                log.warning(f"{name}: under half of the reference's {level}s have a namesake in it; {hint}")
        scores.append(BoundaryScore(name, utterances, levels))
    return scores


def _name(label: str, level: str) -> str:
    """A word without its punctuation, and a phone without its stress."""
    name = label.replace("’", "'")
    return re.sub(r"^\W+|\W+$" if level == "word" else r"^[ˈˌ]|(?<=\D)[012]$", "", name) or name


def _intervals(
    transcript: Transcript | None, level: str, fold: Fold, phone_map: PhoneMap, dropped: set[str]
) -> list[_Timed]:
    """Those that have times and are no silence."""
    timed = [
        _Timed(fold(each.label), each.start, each.end)
        for each in (transcript.level(level) if transcript else ())
        if each.start is not None and each.end is not None
    ]
    if level == "word":
        spoken = [each for each in timed if each.name not in SILENCE_IN_WORD_LABELS]
    else:
        spoken = [each for each in _mapped(timed, phone_map) if not is_silence(each.name)]
    named = (each._replace(name=_name(each.name, level)) for each in spoken)
    return [each for each in named if each.name and each.name not in dropped]


def _mapped(phones: Sequence[_Timed], phone_map: PhoneMap) -> Iterator[_Timed]:
    """At each place, the longest run that the map has, with or without stress."""
    longest, at = max(map(len, phone_map), default=0), 0
    while at < len(phones):
        name, size = phones[at].name, 1
        for length in range(min(longest, len(phones) - at), 0, -1):
            run = tuple(each.name for each in phones[at : at + length])
            if (new := phone_map.get(run, phone_map.get(tuple(_name(p, "phone") for p in run)))) is not None:
                name, size = new, length
                break
        yield _Timed(name, phones[at].start, phones[at + size - 1].end)
        at += size


def _matched(reference: Sequence[_Timed], hypothesis: Sequence[_Timed]) -> Matched:
    return Matched(len(reference), dict(_errors(reference, hypothesis, 0)))


def _errors(
    reference: Sequence[_Timed], hypothesis: Sequence[_Timed], first: int
) -> Iterator[tuple[int, tuple[float, float]]]:
    if len(reference) * len(hypothesis) > _MOST_CELLS and len(reference) >= 4:
        middle = range(len(reference) // 4, 3 * len(reference) // 4)
        cut = max(middle, key=lambda at: reference[at].start - reference[at - 1].end)
        time = (reference[cut].start + reference[cut - 1].end) / 2
        own = sum(each.start + each.end < 2 * time for each in hypothesis)
        yield from _errors(reference[:cut], hypothesis[:own], first)
        yield from _errors(reference[cut:], hypothesis[own:], first + cut)
        return
    ours = theirs = 0
    for said, heard in align_words([each.name for each in reference], [each.name for each in hypothesis]):
        if said == heard:
            a, b = reference[ours], hypothesis[theirs]
            yield first + ours, (b.start - a.start, b.end - a.end)
        ours, theirs = ours + (said is not None), theirs + (heard is not None)
