"""What a trial measures: each system's errors, or seconds, for each group of a test."""

import csv
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from hmmkit import Decoder, Features, Labels, Model, Utterance, score_labels
from hmmkit.data.atomic import atomic_path

Setting = TypeVar("Setting")
Totals = dict[tuple[str, str], dict[str, tuple[float, float]]]  # system and test -> group -> errors and total

FOLDER = Path("errors")


def of_speaker(utterance: Utterance) -> str:
    return utterance.speaker or ""


def of_word(utterance: Utterance) -> str:
    return utterance.text or ""


def of_speaker_and_word(utterance: Utterance) -> str:
    return f"{utterance.speaker} {utterance.text}"


def recognised(decoder: Decoder, model: Model, speech: Features) -> Labels:
    """By any model with the decoder's HMMs, so that its graph is compiled once."""
    return Labels(tuple(ranked[0] for ranked in decoder.decode(speech, jobs=1, model=model)[0]))


class Record:
    """One part of a trial. `group` names the utterances whose errors are not independent of each other."""

    def __init__(self, trial: str, part: str, group: Callable[[Utterance], str]) -> None:
        self._path, self._group, self._part = FOLDER / f"{trial}.{part}.tsv", group, part
        self._totals: Totals = defaultdict(dict)

    def add(self, system: str, test: str, group: str, errors: float, total: float) -> None:
        before = self._totals[system, test].get(group, (0, 0))
        self._totals[system, test][group] = before[0] + errors, before[1] + total

    def score(self, system: str, test: str, speech: Features, hypotheses: Labels) -> int:
        """Note the word errors, and give their number."""
        score = score_labels(speech.utterances, hypotheses)
        for each in score.utterances:
            self.add(system, test, self._group(each.utterance), each.errors, each.words)
        print(f"{self._part}: {system}, {test}: {score.errors} errors in {score.words}", flush=True)
        return score.errors

    def best(
        self, system: str, models: Mapping[Setting, Callable[[], Model]], decoder: Decoder, speech: Features
    ) -> Setting:
        """The setting whose model makes the fewest errors on development speech."""
        errors = {
            setting: self.score(
                f"{system} {setting}", "development", speech, recognised(decoder, make(), speech)
            )
            for setting, make in models.items()
        }
        return min(errors, key=errors.__getitem__)

    @contextmanager
    def timed(self, fold: str, *systems: str) -> Iterator[None]:
        """Add a step's CPU seconds to each system that it is a part of."""
        start = time.process_time()
        yield
        seconds = time.process_time() - start
        for system in systems:
            self.measured(system, "seconds", fold, seconds)

    def measured(self, system: str, quantity: str, fold: str, value: float) -> None:
        """Note something other than errors. Its total is 0."""
        self.add(system, quantity, f"{self._part} {fold}", value, 0)

    def save(self) -> None:
        FOLDER.mkdir(exist_ok=True)
        with atomic_path(self._path) as temporary, open(temporary, "w", newline="", encoding="utf-8") as file:
            table = csv.writer(file, delimiter="\t")
            table.writerow(["system", "test", "group", "errors", "total"])
            table.writerows(
                [*key, group, *both] for key, groups in self._totals.items() for group, both in groups.items()
            )
        print(f"{self._path}: {time.process_time():.0f} CPU seconds", flush=True)


def read_records(trial: str, parts: str = "*") -> list[Totals]:
    """Each finished part of a trial whose name matches the pattern."""
    found = []
    for path in sorted(FOLDER.glob(f"{trial}.{parts}.tsv")):
        found.append(totals := Totals())
        with open(path, newline="", encoding="utf-8") as file:
            for system, test, group, errors, total in list(csv.reader(file, delimiter="\t"))[1:]:
                totals.setdefault((system, test), {})[group] = float(errors), float(total)
    return found
