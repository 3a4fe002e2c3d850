"""Faults between transcripts, lexicon, grammar and model: words and phones that one has and another lacks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from hmmkit.data.text import match_case
from hmmkit.data.utterance import Utterance
from hmmkit.errors import counted, listed, suggestion
from hmmkit.evaluation.validation.findings import Finding, Severity, about, finding
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.ngram import NGram
from hmmkit.language.normalisation import NOISE
from hmmkit.language.silence import is_silence
from hmmkit.model.model import Model
from hmmkit.search.task import Language
from hmmkit.supervision.guesses import has_whole_words
from hmmkit.supervision.oov import look_up
from hmmkit.supervision.training_lexicon import training_lexicon
from hmmkit.supervision.vocabulary import SENTENCE_MARKS, fitted_lexicon, unmodelled_phones

_SUGGESTED = 20_000_000  # pairs of words; a search of more for near misses would take too long


@dataclass(frozen=True)
class Vocabulary:
    """The words of a corpus beside whatever else was given. With no lexicon or model, words are the units."""

    written: Sequence[Utterance]
    given: Lexicon | None = None
    model: Model | None = None
    language: Language | None = None
    tag: str | None = None  # of the text's language

    @cached_property
    def utterances(self) -> list[Utterance]:
        """With their text normalised, in its likeliest reading and without noises."""
        read = self._known.normaliser.likeliest
        texts = (" ".join(w for w in read(u.words) if w != NOISE) or None for u in self.written)
        return [u if u.is_negative else replace(u, text=t) for u, t in zip(self.written, texts, strict=True)]

    @cached_property
    def _known(self) -> Lexicon:
        if self.model is None:
            return training_lexicon(
                [u.words for u in self.written if not u.is_negative], self.given, self.tag
            )
        given = self.given and fitted_lexicon(self.model, self.given)
        return self.model.lexicon.merged(given) if given else self.model.lexicon

    @cached_property
    def uses(self) -> Mapping[str, list[Utterance]]:
        """For each word, the utterance of each time that it is said."""
        uses: dict[str, list[Utterance]] = {}
        for utterance in self.utterances:
            for word in () if utterance.is_negative else utterance.words:
                uses.setdefault(word, []).append(utterance)
        return uses

    @cached_property
    def lexicon(self) -> Lexicon:
        """The pronunciations that training or alignment would use."""
        return look_up(self._wanted, self._known).lexicon

    @cached_property
    def spelling(self) -> Mapping[str, str]:
        """The lexicon's form of each word of the transcripts and the grammar that it has."""
        return look_up(self._wanted, self.lexicon).spelling

    @cached_property
    def whole_words(self) -> bool:
        return has_whole_words(self.lexicon)

    @cached_property
    def _wanted(self) -> set[str]:
        return {*self.uses, *(self.language.words if self.language else ())} - SENTENCE_MARKS

    def phones_of(self, word: str) -> set[str]:
        prons = self.lexicon.entries[self.spelling[word]] if word in self.spelling else ()
        return {phone for pron in prons for phone in pron.phones}

    def hint(self, word: str) -> str:
        """The lexicon's nearest word, where the search is quick."""
        missing = len(self._wanted) - len(self.spelling)
        quick = 100 * missing * len(self.lexicon.entries) < _SUGGESTED
        return suggestion(word, self.lexicon.entries) if quick else ""


def check_transcripts(vocabulary: Vocabulary) -> Iterator[Finding]:
    """Utterances without words, and words without a pronunciation or in two spellings."""
    blank = [utterance for utterance in vocabulary.utterances if not utterance.words]
    if blank and not vocabulary.uses:
        message = "no utterance has a transcript; to train or score, add a text column or give labels with -l"
        yield about(blank[0], "warning", "no-transcript", message)
        return
    for utterance in blank:
        fate = "train takes it as a sound to reject" if utterance.is_negative else "training will skip it"
        message = f"'{utterance.id}' has no transcript, so {fate}; if it has words, write them"
        yield about(utterance, "warning", "no-transcript", message)
    first_spellings: dict[str, str] = {}
    for word, uses in sorted(vocabulary.uses.items(), key=lambda item: -len(item[1])):
        usual = first_spellings.setdefault(word.casefold(), word)
        if word not in vocabulary.spelling and word not in SENTENCE_MARKS:
            where = f"said {counted(len(uses), 'time')}, in {listed(dict.fromkeys(u.id for u in uses), 3)}"
            message = f"'{word}' has no pronunciation{vocabulary.hint(word)}; add it to the lexicon ({where})"
            yield about(uses[0], "error", "unknown-word", message)
        elif usual != word and vocabulary.given is None and vocabulary.model is None:
            message = f"'{word}' and '{usual}' would get an HMM each; if they are one word, spell it one way"
            yield about(uses[0], "warning", "mixed-case", message)


def check_examples(vocabulary: Vocabulary, least: int) -> Iterator[Finding]:
    """Words, or with a lexicon phones, that are said fewer than `least` times."""
    uses = vocabulary.uses
    if vocabulary.whole_words:
        common = [word for word in uses if len(uses[word]) >= least][:200]
        for word, said in uses.items():
            if len(said) < least and word in vocabulary.spelling:
                count = f"{counted(len(said), 'example')}{suggestion(word, common)}"
                message = (
                    f"'{word}' has only {count}; record at least {least}, or train phones with --lexicon"
                )
                yield about(said[0], "warning", "few-examples", message)
        return
    users: dict[str, list[str]] = {}
    for word in uses:
        for phone in sorted(vocabulary.phones_of(word)):
            users.setdefault(phone, []).append(word)
    for phone, words in users.items():
        if (total := sum(len(uses[word]) for word in words)) < least and not is_silence(phone):
            count = f"{counted(total, 'example')} (in {listed(map(repr, words))})"
            message = f"the phone '{phone}' has only {count}; record at least {least}, or use a similar phone"
            yield about(uses[words[0]][0], "warning", "few-examples", message)


def check_phones(vocabulary: Vocabulary) -> Iterator[Finding]:
    """Phones that the model has no HMM for or, without a model, that the corpus would not train."""
    lexicon, model = vocabulary.lexicon, vocabulary.model
    if model is not None:
        for problem in unmodelled_phones(model, lexicon, lexicon.entries):
            yield finding("error", "phone-without-model", problem)
        return
    trained = {phone for word in vocabulary.uses for phone in vocabulary.phones_of(word)}
    wanted = vocabulary.language.words if vocabulary.language else ()
    needed = {phone for word in wanted for phone in vocabulary.phones_of(word)}
    users: dict[str, dict[str, str]] = {}
    for word, prons in lexicon.entries.items():
        for pron in prons:
            for phone in pron.phones:
                if trained and phone not in trained and not is_silence(phone):
                    users.setdefault(phone, {}).setdefault(word, pron.origin)
    for phone, origins in users.items():
        yield finding(
            "error" if phone in needed else "warning",
            "phone-without-model",
            f"{next(iter(origins.values())) or 'letters'}: the phone '{phone}' (in {listed(origins, 5)}) "
            "is in no transcript, so it would get no HMM; record words that have it, or correct its spelling",
        )


def check_language(vocabulary: Vocabulary, name: str) -> Iterator[Finding]:
    """Words of the grammar or n-gram called `name` that could not be recognised."""
    language = vocabulary.language
    assert language is not None
    severity: Severity = "warning" if isinstance(language, NGram) else "error"  # decode leaves those out
    untrained = vocabulary.given is None and vocabulary.model is None
    read = vocabulary.lexicon.normaliser.likeliest
    readings = {
        word: (word,) if isinstance(language, NGram) else read([word])
        for word in language.words
        if word not in SENTENCE_MARKS
    }
    oov = look_up({own for said in readings.values() for own in said}, vocabulary.lexicon).oov
    for word, said in readings.items():
        if not said or oov.intersection(said):
            fault = "is in no transcript, so it would get no HMM" if untrained else "has no pronunciation"
            cure = "record it, or give a lexicon" if untrained else "add it to the lexicon"
            place = language.origins.get(word, name)
            yield finding(
                severity, "grammar-word", f"{place}: '{word}' {fault}{vocabulary.hint(word)}; {cure}"
            )


def check_coverage(vocabulary: Vocabulary, name: str) -> Iterator[Finding]:
    """Transcripts that the grammar or n-gram called `name` could never give."""
    language = vocabulary.language
    assert language is not None
    theirs = match_case(vocabulary.uses, language.words)
    for word, uses in vocabulary.uses.items():
        if word not in theirs and word not in SENTENCE_MARKS:
            message = f"'{word}' (said {counted(len(uses), 'time')}) is not in {name}; add it to recognise it"
            yield about(uses[0], "warning", "outside-grammar", message)
    entries = vocabulary.lexicon.entries
    unwritten = (w for w in language.words if any(pron.output == "" for pron in entries.get(w, ())))
    if isinstance(language, NGram) or any(unwritten):  # transcripts leave out the words that print nothing
        return
    marks = [mark for mark in language.words if mark in SENTENCE_MARKS]
    ends = [([], []), *(([first], [last]) for first in marks for last in marks)]
    sentences: dict[tuple[str, ...], list[Utterance]] = {}
    for utterance in vocabulary.utterances:
        if utterance.words and all(word in theirs for word in utterance.words):
            sentences.setdefault(tuple(theirs[word] for word in utterance.words), []).append(utterance)
    for words, uses in sentences.items():
        if all(language.sentence_log_probability([*a, *words, *b]) == -math.inf for a, b in ends):
            said = f"'{' '.join(words)}' (said {counted(len(uses), 'time')})"
            yield about(
                uses[0], "warning", "outside-grammar", f"{name} does not allow {said}; correct either"
            )
