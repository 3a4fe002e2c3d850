"""Word and sentence error of hypotheses against references. Rates are in percent."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from hmmkit.data.corpus import column_problem, select
from hmmkit.data.detections import SPOTTED
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, refuse, suggestion
from hmmkit.evaluation.edit_distance import MAX_CELLS, Pair, align_words
from hmmkit.evaluation.letter_case import with_case_rules
from hmmkit.evaluation.significance import Comparison, Interval, compare_errors, error_interval
from hmmkit.evaluation.turns import by_turn, on_tracks, turns_of, without_ignored
from hmmkit.formats.load_labels import (
    labels_of_corpus,
    labels_of_utterances,
    load_labels,
    open_corpus_or_labels,
    open_hypotheses,
    utterances_of_labels,
)
from hmmkit.formats.load_lattices import lattice_files, load_lattices
from hmmkit.formats.load_turns import of_one_recording
from hmmkit.formats.plain_lines import PlainLines, beside_ids, paired_by_line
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
    utterances: tuple[ScoredUtterance, ...]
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
        return 100 * self.errors / self.words if self.words else None

    @property
    def interval(self) -> Interval | None:
        """The 95% interval of `wer`."""
        return error_interval([s.errors for s in self.utterances], [s.words for s in self.utterances])

    @property
    def sentence_errors(self) -> int:
        return sum(scored.errors > 0 for scored in self.utterances)

    @property
    def oracle_errors(self) -> int:
        return sum(scored.oracle_errors for scored in self.utterances)

    @property
    def nbest(self) -> int:
        """The length of the longest N-best list."""
        return max(scored.hypotheses for scored in self.utterances)

    def by(self, column: str) -> dict[str, "Score"]:
        """A score for each value of a column, such as each speaker, in order of value."""
        groups = groups_by([scored.utterance for scored in self.utterances], column)
        return {
            value: Score(self.name, tuple(self.utterances[index] for index in indices), self.source)
            for value, indices in groups.items()
        }


def groups_by(utterances: Sequence[Utterance], column: str) -> dict[str, list[int]]:
    """The indices of the utterances with each value of a column, in order of value."""
    if problem := column_problem(utterances, column, "--by"):
        raise InputError(problem)
    groups: dict[str, list[int]] = {}
    for index, utterance in enumerate(utterances):
        groups.setdefault(utterance.value(column) or "", []).append(index)
    return dict(
        sorted(groups.items(), key=lambda item: item[0].zfill(20) if item[0].isdecimal() else item[0])
    )


class Test(NamedTuple):
    """The chosen utterances, what they say, and each system's name and hypotheses."""

    utterances: list[Utterance]
    truth: Labels
    systems: list[tuple[str, Labels]]
    detection: bool  # whether the hypotheses are detections of keywords, and not whole transcripts
    caseless: bool = False  # whether case never tells words apart, as sclite scores an STM
    language: str | None = None


def load_test(
    reference: str | Path,
    hypotheses: Sequence[str | Path],
    *,
    where: Sequence[str] = (),
    labels: str | Path | None = None,
    detection: bool = False,
    ignore: Collection[str] = (),
    encoding: str | None = None,
    language: str | None = None,
) -> Test:
    """Open hypothesis files with their corpus, feature archive or label file. `labels` replaces its text.

    Lattices give their best paths and their oracle paths, in which the words in `ignore` do not count.
    """
    opened = open_corpus_or_labels(reference, encoding)
    files = [
        None if lattice_files(Path(path)) else open_hypotheses(path, encoding, detection=detection)
        for path in hypotheses
    ]
    found, heard = _with_ids(opened, files)
    corpus: Sequence[Utterance]
    corpus = utterances_of_labels(found, str(reference)) if isinstance(found, Labels) else tuple(found)
    known = dict.fromkeys(utterance.id for utterance in corpus)
    if labels is not None:
        found = labels_for(load_labels(labels, encoding), known)
    truth = found if isinstance(found, Labels) else labels_of_corpus(found, reference, encoding)

    def of_lattices(path: str | Path) -> Labels:
        from hmmkit.evaluation.lattices import with_oracles

        return replace(with_oracles(load_lattices([path], encoding), truth, ignore), source=LATTICES)

    systems: Sequence[tuple[str, Labels]] = [
        (str(path), labels_for(on_tracks(system or of_lattices(path), truth), known))
        for path, system in zip(hypotheses, heard, strict=True)
    ]
    if len(corpus) == 1:
        systems = [(path, of_one_recording(each, corpus[0].id, [reference, path])) for path, each in systems]
    detection = detection or any(system.source.startswith(SPOTTED) for _, system in systems)
    problems = []
    for name, system in systems:
        if strangers := [id for id in system.best() if id not in known]:
            problems.append(
                f"{name}: {reference} lacks {len(strangers)} of its ids: {_some(strangers)}"
                f"{suggestion(strangers[0], list(known)[:5000])}; score against the corpus that was decoded"
            )
    turns = turns_of(truth)
    if turns and detection:
        systems = [(name, without_ignored(name, each, turns)) for name, each in systems]
    elif turns:
        corpus, truth, systems = by_turn(corpus, truth, systems)
    chosen = [corpus[index] for index in select(corpus, where)]
    lacking = [] if detection and chosen else _untranscribed(chosen, truth, str(labels or reference))
    refuse(lacking + problems)
    return Test(chosen, *with_case_rules(truth, systems, language), detection, bool(turns), language)


def _with_ids(
    reference: Sequence[Utterance] | Labels | PlainLines, systems: Sequence[Labels | PlainLines | None]
) -> tuple[Sequence[Utterance] | Labels, Sequence[Labels | None]]:
    """The reference and the hypotheses, once it is known whether their plain lines start with ids."""
    if isinstance(reference, PlainLines):
        plain = [each for each in systems if isinstance(each, PlainLines)]
        if len(plain) == len(systems) and (paired := paired_by_line(reference, plain)):
            return paired[0], paired[1:]
        named = [each.by_id() for each in plain if each.shows_ids()]
        named += [each for each in systems if isinstance(each, Labels)]
        reference = beside_ids(reference, list(named[0].best()) if named else [])
    ids = list(reference.best()) if isinstance(reference, Labels) else [u.id for u in reference]
    return reference, [beside_ids(each, ids) if isinstance(each, PlainLines) else each for each in systems]


def score_test(
    test: Test,
    *,
    level: str = "word",
    ignore: Collection[str] = (),
    ignore_case: bool = False,
    normalise: bool = False,
) -> list[Score]:
    """Score each system. The words in `ignore` are dropped from both sides."""
    from hmmkit.evaluation.normalised import errors_of_writing, normalised

    how: dict[str, Any] = {"level": level, "ignore": ignore, "ignore_case": ignore_case or test.caseless}
    truth, systems = test.truth, [system for _, system in test.systems]
    if normalise:
        truth, systems = normalised(truth, systems, ignore, test.language)
    scores = [
        score_labels(test.utterances, system, truth=truth, name=name, **how)
        for (name, _), system in zip(test.systems, systems, strict=True)
    ]
    for score in scores if level == "word" and not normalise else ():
        if saved := errors_of_writing(
            [scored.pairs for scored in score.utterances if scored.errors], test.language
        ):
            log.warning(
                "%s: %d of the %d errors come from punctuation, case, numerals or noise marks; "
                "score --normalise leaves those out",
                *(score.name, saved, score.errors),
            )
    return scores


def score_labels(
    utterances: Sequence[Utterance],
    hypotheses: Labels,
    *,
    truth: Labels | None = None,
    name: str = "the hypotheses",
    level: str = "word",
    ignore: Collection[str] = (),
    ignore_case: bool = False,
) -> Score:
    """Score these utterances against their text, or against `truth`. Other hypotheses are passed over."""
    truth = truth or labels_of_utterances(utterances)
    refuse(_untranscribed(utterances, truth, "the reference"))
    dropped = {word.casefold() for word in (*ignore, *(SILENCE_PHONES if level == "phone" else ()))}
    said = _word_lists(truth, level, dropped, "the reference")
    heard = _word_lists(hypotheses, level, dropped, name)
    spell = _common_spelling(said, heard, ignore_case=ignore_case, warn=level == "word")
    if missing := [utterance.id for utterance in utterances if utterance.id not in heard]:
        log.warning(
            "%s: no hypothesis for %d of %d utterances, whose words count as deleted: %s",
            *(name, len(missing), len(utterances), _some(missing)),
        )
    references, best = truth.best(), hypotheses.best()
    scored = (
        _score_utterance(
            u,
            spell(said[u.id][0]),
            [spell(words) for words in heard.get(u.id, ())],
            references[u.id],
            best.get(u.id),
        )
        for u in utterances
    )
    return Score(name, tuple(scored), hypotheses.source)


def compare(first: Score, second: Score, *, seed: int = 0) -> Comparison:
    """A paired comparison of two scores of the same utterances."""
    if [s.utterance.id for s in first.utterances] != [s.utterance.id for s in second.utterances]:
        raise InputError(f"{first.name} and {second.name} were scored on different utterances")
    before, after = ([scored.errors for scored in score.utterances] for score in (first, second))
    return compare_errors(before, after, [scored.words for scored in first.utterances], seed=seed)


def _score_utterance(
    utterance: Utterance,
    reference: tuple[str, ...],
    ranked: Sequence[tuple[str, ...]],
    said: Transcript,
    heard: Transcript | None,
) -> ScoredUtterance:
    if len(reference) * max(map(len, ranked), default=0) > MAX_CELLS:
        raise InputError(f"{utterance.origin}: '{utterance.id}' has too many words to align; split it")
    alignments = [align_words(reference, words) for words in ranked or [()]]
    errors = [sum(said != heard for said, heard in pairs) for pairs in alignments]
    return ScoredUtterance(
        utterance, alignments[0], len(reference), errors[0], min(errors), len(ranked), said, heard
    )


def _untranscribed(utterances: Sequence[Utterance], truth: Labels, name: str) -> list[str]:
    if not utterances:
        return [f"{name}: holds no utterances to score"]
    transcribed = truth.best()
    if lacking := [utterance.id for utterance in utterances if utterance.id not in transcribed]:
        return [f"{name}: no text for {_some(lacking)}; add a text column, or give labels with -l"]
    return []


def _word_lists(labels: Labels, level: str, dropped: Collection[str], name: str) -> _Lists:
    has_level = level != "word" and any(transcript.level(level) for transcript in labels.transcripts)
    if level != "word" and not has_level:
        log.warning("%s: no %s labels, so its words are taken as %ss", name, level, level)
    return {
        id: [
            tuple(
                word
                for word in ([s.label for s in transcript.level(level)] if has_level else transcript.words)
                if word.casefold() not in dropped
            )
            for transcript in ranked
        ]
        for id, ranked in labels.ranked().items()
    }


def _common_spelling(
    said: _Lists, heard: _Lists, *, ignore_case: bool, warn: bool
) -> Callable[[Iterable[str]], tuple[str, ...]]:
    """Give words that differ only in case one spelling, unless either side itself tells them apart."""
    spellings: dict[str, str] = {}
    ambiguous: set[str] = set()
    vocabularies = [
        sorted({w for ranked in side.values() for t in ranked for w in t}) for side in (said, heard)
    ]
    for vocabulary in vocabularies:
        counts = Counter(word.casefold() for word in vocabulary)
        ambiguous.update(key for key, count in counts.items() if count > 1 and not ignore_case)
        for word in vocabulary:
            spellings.setdefault(word.casefold(), word)
    if ambiguous and warn:
        examples = sorted({w for words in vocabularies for w in words if w.casefold() == min(ambiguous)})
        log.warning("%s count as different words; --ignore-case makes them one", _some(examples))
    return lambda words: tuple(w if w.casefold() in ambiguous else spellings[w.casefold()] for w in words)


def _some(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
