"""Scoring keyword detection: misses, false alarms, and their trade-off (the DET curve)."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text import split_words
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, listed
from hmmkit.evaluation.scoring import Test, groups_by
from hmmkit.evaluation.significance import Interval, poisson_interval, wilson_interval

log = logging.getLogger(__name__)

TOLERANCE = 0.5  # seconds that a detection's middle may lie outside its keyword's times


class Trials(NamedTuple):
    """What happened in one utterance. Every segment is labelled with its keyword."""

    utterance: Utterance
    seconds: float | None
    hits: tuple[Segment, ...]
    misses: tuple[Segment, ...]
    false_alarms: tuple[Segment, ...]


class OperatingPoint(NamedTuple):
    """The errors if only detections of at least this confidence count."""

    threshold: float
    misses: int
    false_alarms: int


@dataclass(frozen=True)
class DetectionScore:
    """Rates are in percent, and None if there is nothing to divide by."""

    name: str
    keywords: tuple[str, ...]
    utterances: tuple[Trials, ...]

    @property
    def words(self) -> int:
        """How often a keyword was said."""
        return sum(len(each.hits) + len(each.misses) for each in self.utterances)

    @property
    def misses(self) -> int:
        return sum(len(each.misses) for each in self.utterances)

    @property
    def false_alarms(self) -> int:
        return sum(len(each.false_alarms) for each in self.utterances)

    @property
    def miss_rate(self) -> float | None:
        return 100 * self.misses / self.words if self.words else None

    @property
    def miss_interval(self) -> Interval | None:
        return wilson_interval(self.misses, self.words) if self.words else None

    @cached_property
    def hours(self) -> float | None:
        seconds = [each.seconds for each in self.utterances if each.seconds is not None]
        return sum(seconds) / 3600 if len(seconds) == len(self.utterances) else None

    def per_hour(self, count: float) -> float | None:
        return count / self.hours if self.hours else None

    @property
    def false_alarm_interval(self) -> Interval | None:
        """Of the false alarms an hour."""
        if not self.hours:
            return None
        low, high = poisson_interval(self.false_alarms)
        return low / self.hours, high / self.hours

    @property
    def rejections(self) -> tuple[int, int]:
        """The utterances with no keyword in which none was detected, and all those with no keyword."""
        others = [each for each in self.utterances if not (each.hits or each.misses)]
        return sum(not each.false_alarms for each in others), len(others)

    @cached_property
    def det_curve(self) -> list[OperatingPoint]:
        """A point for each confidence, highest first. It is empty if a detection has no confidence."""
        found = [(s.confidence, True) for each in self.utterances for s in each.hits]
        found += [(s.confidence, False) for each in self.utterances for s in each.false_alarms]
        rated = [(confidence, hit) for confidence, hit in found if confidence is not None]
        if len(rated) < len(found):
            return []
        points, misses, false_alarms = [], self.words, 0
        for threshold, group in groupby(sorted(rated, reverse=True), key=lambda pair: pair[0]):
            hits = [hit for _, hit in group]
            misses, false_alarms = misses - hits.count(True), false_alarms + hits.count(False)
            points.append(OperatingPoint(threshold, misses, false_alarms))
        return points

    def of_keyword(self, keyword: str) -> "DetectionScore":
        def own(segments: tuple[Segment, ...]) -> tuple[Segment, ...]:
            return tuple(segment for segment in segments if segment.label == keyword)

        kept = (
            each._replace(hits=own(each.hits), misses=own(each.misses), false_alarms=own(each.false_alarms))
            for each in self.utterances
        )
        return DetectionScore(self.name, (keyword,), tuple(kept))

    def by(self, column: str) -> dict[str, "DetectionScore"]:
        """A score for each value of a column, in order of value."""
        groups = groups_by([each.utterance for each in self.utterances], column)
        return {
            value: replace(self, utterances=tuple(self.utterances[index] for index in indices))
            for value, indices in groups.items()
        }


def score_detections(test: Test, keywords: Sequence[str] = ()) -> DetectionScore:
    """Score the test's one system. By default the `keywords` are those that it looked for, or else found."""
    if len(test.systems) > 1:
        raise UsageError("detection is scored for one system at a time")
    [(name, detected)] = test.systems
    keywords = keywords or detected.keywords
    spellings = {
        _key(word): " ".join(word.split()) for word in keywords or _labels_in(detected) if _key(word)
    }
    if not spellings:
        raise InputError(f"{name}: holds no detection, so name the keywords with --words")
    if not keywords:
        log.info("the keywords are those that were detected; if one never was, name them all with --words")
    said, heard = test.truth.best(), detected.best()
    if untranscribed := [u.id for u in test.utterances if u.id not in said]:
        log.warning(f"no text for {listed(untranscribed, 5)}, which count as holding no keyword")

    def trials(utterance: Utterance) -> Trials:
        targets, found = (list(_occurrences(side.get(utterance.id), spellings)) for side in (said, heard))
        return Trials(utterance, _seconds(utterance), *_matched(targets, found))

    return DetectionScore(name, tuple(sorted(spellings.values())), tuple(map(trials, test.utterances)))


def _key(text: str) -> tuple[str, ...]:
    return split_words(text.casefold())


def _labels_in(labels: Labels) -> list[str]:
    return sorted({segment.label for each in labels.best().values() for segment in each.level("word")})


def _occurrences(transcript: Transcript | None, spellings: dict[tuple[str, ...], str]) -> Iterator[Segment]:
    """Where the transcript has a keyword, which may be several words. The longest one at a place counts."""
    segments = transcript.level("word") if transcript else ()
    owners = [segment for segment in segments for _ in _key(segment.label)]
    words = tuple(word for segment in segments for word in _key(segment.label))
    lengths, first = sorted({len(key) for key in spellings}, reverse=True), 0
    while first < len(words):
        key = next((run for length in lengths if (run := words[first : first + length]) in spellings), None)
        if key:
            run_of = owners[first : first + len(key)]
            confidence = min((s.confidence for s in run_of if s.confidence is not None), default=None)
            yield Segment("word", spellings[key], run_of[0].start, run_of[-1].end, confidence=confidence)
        first += len(key) if key else 1


def _matched(targets: list[Segment], found: list[Segment]) -> tuple[tuple[Segment, ...], ...]:
    """Hits, misses and false alarms. The surest go first, so a higher threshold changes no other match."""
    waiting, hits, false_alarms = list(targets), [], []
    for detection in sorted(found, key=lambda segment: -(segment.confidence or 0)):
        distances = [_distance(target, detection) for target in waiting]
        if min(distances, default=math.inf) <= TOLERANCE:
            del waiting[distances.index(min(distances))]
            hits.append(detection)
        else:
            false_alarms.append(detection)
    return tuple(hits), tuple(waiting), tuple(false_alarms)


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
