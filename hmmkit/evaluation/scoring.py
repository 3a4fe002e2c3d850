"""Word and sentence error of hypotheses against references. Rates are in percent."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from hmmkit.data.labels import Labels, Transcript, labels_of_utterances
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, refuse
from hmmkit.evaluation.edit_distance import MAX_CELLS, Pair, align_words, errors_in
from hmmkit.evaluation.figures import rate
from hmmkit.evaluation.significance import Interval, error_interval
from hmmkit.evaluation.test_set import Fold, Scoring, TestSet, quoted, untranscribed
from hmmkit.language.silence import SILENCE_PHONES

log = logging.getLogger(__name__)

LATTICES = "lattices"  # as the source of hypotheses

_Lists = Mapping[str, Sequence[tuple[str, ...]]]  # id -> its transcripts' words, best first


@dataclass(frozen=True, slots=True)
class ScoredUtterance:
    """An utterance's best hypothesis, aligned with its reference."""

    utterance: Utterance
    pairs: tuple[Pair, ...]
    words: int
    errors: int
    oracle_errors: int  # the fewest of any of its hypotheses
    hypotheses: int  # 0 if it was missing
    said: Transcript | None = None  # the reference and the best hypothesis as given, with any times
    heard: Transcript | None = None


@dataclass(frozen=True)
class Score:
    """One system's result on a test. A rate is None when there are no reference words."""

    name: str
    utterances: Sequence[ScoredUtterance]
    source: str = ""  # the fingerprint of the model that made the hypotheses, if they name it

    @cached_property
    def pairs(self) -> Counter[Pair]:
        """The confusion matrix: how often each reference word met each hypothesis word."""
        return Counter(pair for scored in self.utterances for pair in scored.pairs)

    @property
    def confusions(self) -> list[tuple[Pair, int]]:
        """The errors, commonest first."""
        wrong = [(pair, count) for pair, count in self.pairs.items() if pair[0] != pair[1]]
        return sorted(wrong, key=lambda item: (-item[1], item[0][0] or "", item[0][1] or ""))

    @property
    def words(self) -> int:
        return sum(scored.words for scored in self.utterances)

    @property
    def errors(self) -> int:
        return sum(scored.errors for scored in self.utterances)

    @property
    def deletions(self) -> int:
        return sum(count for (_, heard), count in self.pairs.items() if heard is None)

    @property
    def insertions(self) -> int:
        return sum(count for (said, _), count in self.pairs.items() if said is None)

    @property
    def substitutions(self) -> int:
        return self.errors - self.deletions - self.insertions

    @property
    def wer(self) -> float | None:
        return rate(self.errors, self.words)

    @property
    def interval(self) -> Interval | None:
        """The 95% interval of `wer`."""
        return error_interval([s.errors for s in self.utterances], [s.words for s in self.utterances])


def score_labels(
    utterances: Sequence[Utterance],
    hypotheses: Labels,
    *,
    truth: Labels | None = None,
    level: str = "word",
    ignore: Sequence[str] = (),
    ignore_case: bool = False,
) -> Score:
    """Score these utterances against their text, or against `truth`. Other hypotheses are passed over."""
    truth, system = truth or labels_of_utterances(utterances), ("the hypotheses", hypotheses)
    refuse(untranscribed(utterances, truth, "the reference"))
    settings = Scoring(level=level, ignore=ignore, ignore_case=ignore_case)
    return _score_system(TestSet(utterances, truth, [system], settings), *system)


def score_test(test: TestSet) -> list[Score]:
    """Score each system, with a warning if it would gain by normalisation."""
    from hmmkit.evaluation.normalised import errors_of_writing, normalised

    test = normalised(test) if test.settings.normalise else test
    scores = [_score_system(test, *system) for system in test.systems]
    for score in scores if test.settings.level == "word" and not test.settings.normalise else ():
        if saved := errors_of_writing([scored.pairs for scored in score.utterances if scored.errors], test):
            log.warning(
                f"{score.name}: {saved} of the {score.errors} errors come from punctuation, case, numerals "
                "or noise marks; score --normalise leaves those out"
            )
    return scores


def _score_system(test: TestSet, name: str, hypotheses: Labels) -> Score:
    settings, references, best = test.settings, test.truth.best(), hypotheses.best()
    fold: Fold = test.fold if settings.level == "word" else str.casefold
    said = _word_lists(test.truth, "the reference", settings, fold)
    heard = _word_lists(hypotheses, name, settings, fold)
    spell = _common_spelling([said, heard], settings, fold)
    if missing := [utterance.id for utterance in test.utterances if utterance.id not in heard]:
        log.warning(
            f"{name}: no hypothesis for {len(missing)} of {len(test.utterances)} utterances, "
            f"whose words count as deleted: {quoted(missing)}"
        )

    def scored(u: Utterance) -> ScoredUtterance:
        reference, ranked = spell(said[u.id][0]), list(map(spell, heard.get(u.id, ())))
        if len(reference) * max(map(len, ranked), default=0) > MAX_CELLS:
            raise InputError(f"{u.origin}: '{u.id}' has too many words to align; split it")
        alignments = [align_words(reference, words) for words in ranked or [()]]
        errors = list(map(errors_in, alignments))
        counts = len(reference), errors[0], min(errors), len(ranked)
        return ScoredUtterance(u, alignments[0], *counts, references[u.id], best.get(u.id))

    return Score(name, tuple(map(scored, test.utterances)), hypotheses.source)


def _word_lists(labels: Labels, name: str, settings: Scoring, fold: Fold) -> _Lists:
    level = settings.level
    dropped = set(map(fold, (*settings.ignore, *(SILENCE_PHONES if level == "phone" else ()))))
    has_level = level != "word" and any(transcript.level(level) for transcript in labels.transcripts)
    if level != "word" and not has_level:
        log.warning(f"{name}: no {level} labels, so its words are taken as {level}s")

    def kept(transcript: Transcript) -> tuple[str, ...]:
        words = [segment.label for segment in transcript.level(level)] if has_level else transcript.words
        return tuple(word for word in words if fold(word) not in dropped)

    return {id: list(map(kept, ranked)) for id, ranked in labels.ranked().items()}


def _common_spelling(
    sides: Iterable[_Lists], settings: Scoring, fold: Fold
) -> Callable[[Iterable[str]], tuple[str, ...]]:
    """Give words that differ only in case one spelling, unless either side itself tells them apart."""
    spellings: dict[str, str] = {}
    ambiguous: set[str] = set()
    vocabularies = [sorted({w for ranked in side.values() for t in ranked for w in t}) for side in sides]
    for vocabulary in vocabularies:
        counts = Counter(map(fold, vocabulary))
        ambiguous.update(key for key, count in counts.items() if count > 1 and not settings.ignore_case)
        for word in vocabulary:
            spellings.setdefault(fold(word), word)
    if (first := min(ambiguous, default=None)) and settings.level == "word":
        examples = sorted({word for words in vocabularies for word in words if fold(word) == first})
        log.warning(f"{quoted(examples)} count as different words; --ignore-case makes them one")
    return lambda words: tuple(word if fold(word) in ambiguous else spellings[fold(word)] for word in words)
