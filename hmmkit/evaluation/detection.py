"""Scoring keyword detection: which detections are hits and false alarms, and which keywords were missed."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hmmkit.data.labels import Segment, Transcript
from hmmkit.data.text import split_words
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, listed
from hmmkit.evaluation.test_set import Fold, TestSet

log = logging.getLogger(__name__)

TOLERANCE = 0.5  # seconds that a detection's middle may lie outside its keyword's times


class Trials(NamedTuple):
    """What happened in one utterance. Every segment is labelled with its keyword."""

    utterance: Utterance
    seconds: float | None
    hits: Sequence[Segment]
    misses: Sequence[Segment]
    false_alarms: Sequence[Segment]

    def of_keyword(self, keyword: str) -> "Trials":
        outcomes = (self.hits, self.misses, self.false_alarms)
        kept = ([segment for segment in each if segment.label == keyword] for each in outcomes)
        return Trials(self.utterance, self.seconds, *kept)


class DetectionScore(NamedTuple):
    name: str
    keywords: list[str]
    utterances: list[Trials]


def score_detections(test: TestSet) -> DetectionScore:
    """Score the test's one system. By default the keywords are those that it looked for, or else found."""
    if len(test.systems) > 1:
        raise UsageError("detection is scored for one system at a time")
    [(name, detected)] = test.systems
    said, heard = test.truth.best(), detected.best()
    named = test.settings.words or detected.keywords
    keywords = named or sorted({segment.label for each in heard.values() for segment in each.level("word")})
    spellings = {key: " ".join(word.split()) for word in keywords if (key := split_words(test.fold(word)))}
    if not spellings:
        raise InputError(f"{name}: holds no detection, so name the keywords with --words")
    if not named:
        log.info("the keywords are those that were detected; if one never was, name them all with --words")
    if untranscribed := [u.id for u in test.utterances if u.id not in said]:
        log.warning(f"no text for {listed(untranscribed, 5)}, which count as holding no keyword")

    def trials(u: Utterance) -> Trials:
        targets, found = (list(_occurrences(side.get(u.id), spellings, test.fold)) for side in (said, heard))
        return Trials(u, _seconds(u), *_matched(targets, found))

    return DetectionScore(name, sorted(spellings.values()), list(map(trials, test.utterances)))


def _occurrences(
    transcript: Transcript | None, spellings: dict[tuple[str, ...], str], fold: Fold
) -> Iterator[Segment]:
    """Where the transcript has a keyword, which may be several words. The longest one at a place counts."""
    segments = transcript.level("word") if transcript else ()
    owners = [segment for segment in segments for _ in split_words(fold(segment.label))]
    words = tuple(word for segment in segments for word in split_words(fold(segment.label)))
    lengths, first = sorted({len(key) for key in spellings}, reverse=True), 0
    while first < len(words):
        key = next((run for length in lengths if (run := words[first : first + length]) in spellings), None)
        if key:
            run_of = owners[first : first + len(key)]
            confidence = min((s.confidence for s in run_of if s.confidence is not None), default=None)
            yield Segment("word", spellings[key], run_of[0].start, run_of[-1].end, confidence=confidence)
        first += len(key) if key else 1


def _matched(targets: list[Segment], found: list[Segment]) -> tuple[list[Segment], ...]:
    """Hits, misses and false alarms. The surest go first, so a higher threshold changes no other match."""
    waiting, hits, false_alarms = list(targets), [], []
    for detection in sorted(found, key=lambda segment: -(segment.confidence or 0)):
        distances = [_distance(target, detection) for target in waiting]
        if min(distances, default=math.inf) <= TOLERANCE:
            del waiting[distances.index(min(distances))]
            hits.append(detection)
        else:
            false_alarms.append(detection)
    return hits, waiting, false_alarms


def _distance(target: Segment, detection: Segment) -> float:
    """How far the detection's middle is outside the target. Without times, any of the same keyword fits."""
    if target.label != detection.label:
        return math.inf
    if target.start is None or target.end is None or detection.start is None or detection.end is None:
        return 0.0
    middle = (detection.start + detection.end) / 2
    return max(target.start - middle, middle - target.end, 0.0)


def _seconds(utterance: Utterance) -> float | None:
    from hmmkit.frontend.audio import utterance_duration

    try:
        return utterance_duration(utterance)
    except InputError as error:
        log.warning(f"false alarms an hour need every recording's length: {error}")
        return None
