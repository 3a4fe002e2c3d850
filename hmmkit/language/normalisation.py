"""Text normalisation: from a transcript as people write it to the words of a vocabulary."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

from hmmkit.data.text import PLAIN_MARKS, folded
from hmmkit.language.numerals import MAX_READINGS, language_of, numeral_readings, symbol_readings

Reading = tuple[str, ...]

NOISE = "<spn>"  # the word that stands for any bracketed noise
_BRACKETS = {"[": "]", "{": "}", "<": ">", "((": "))", "++": "++", "*": "*"}
_NOISE_WORDS = 6  # at most, between brackets
_SYMBOLS = "%&@#"  # Unicode calls them punctuation, but they are said
_MARKUP = "<>|~^`´♪♫"  # Unicode calls them symbols, but they are not said
_OPENING = '"“„«‹¿¡(「『（'
_CLOSING = '.,;:!?…"”“»›)。、，！？」』）।؟،'
_BREAK = re.compile(
    r"(?<=[^\W_])(?:\W{0,4}(?:--|[—―…。、，！？；]|\.\.)|(?<!\d)[,;/–!?]|[,;/–](?!\d))\W{0,8}?(?=[\w$£€])"
)
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_INITIALS = re.compile(r"(?:[^\W\d_]\.)+")


class Token(NamedTuple):
    """One of the user's words, and the ways to say it, likeliest first."""

    label: str  # without its punctuation
    written: str  # with it
    readings: tuple[Reading, ...]  # their words are the vocabulary's own, or NOISE, or else unknown (OOV)


class Normaliser:
    """Reads text for one vocabulary. A word that the vocabulary has as written is never changed."""

    def __init__(self, vocabulary: Collection[str]) -> None:
        self.vocabulary = vocabulary
        self._tokens: dict[str, list[Token]] = {}

    def tokens(self, words: Sequence[str]) -> list[Token]:
        """The tokens of a text that is split at its spaces. Lone punctuation joins the word beside it."""
        tokens: list[Token] = []
        opening = ""
        for word in _with_noises_joined(words, self.vocabulary):
            if word not in self._tokens:
                self._tokens[word] = self._read(word)
            if found := self._tokens[word]:
                tokens += (
                    [found[0]._replace(written=opening + found[0].written), *found[1:]] if opening else found
                )
                opening = ""
            elif not tokens or opening or word in _OPENING:
                opening += f"{word} "
            else:
                tokens[-1] = tokens[-1]._replace(written=f"{tokens[-1].written} {word}")
        return tokens

    def likeliest(self, words: Sequence[str]) -> Reading:
        """The text in its likeliest reading."""
        if all(map(self.vocabulary.__contains__, words)):
            return tuple(words)
        return tuple(word for token in self.tokens(words) for word in token.readings[0])

    def find(self, word: str) -> str | None:
        """The vocabulary's spelling of a word whose case or apostrophes may differ."""
        if word in self.vocabulary:
            return word
        spellings = self._by_folded.get(folded(word), [None])
        return next((own for own in spellings if own == word.lower()), spellings[0])

    @cached_property
    def language(self) -> str | None:
        """The code of the language in which numerals are read."""
        return language_of(lambda word: self.find(word) is not None)

    @cached_property
    def _by_folded(self) -> dict[str, list[str | None]]:
        spellings: dict[str, list[str | None]] = {}
        for word in sorted(self.vocabulary):
            spellings.setdefault(folded(word), []).append(word)
        return spellings

    def _read(self, written: str) -> list[Token]:
        if own := self.find(written):
            return [Token(written, written, ((own,),))]
        if mark := _noise_mark(written):
            return [Token(mark, written, ((self.find(mark) or NOISE,),))]
        first, last = _word_span(written)
        for label in [
            *_with_some_punctuation(written, first, last),
            *_only(_bare_words(written, alone=False)),
        ]:
            if own := self.find(label):
                return [Token(label, written, self._or_noise(written, [(own,)]))]
        if not (label := written[first:last]):
            return []
        if (pieces := _split_at_breaks(written))[1:] or (pieces := self._segmented(written, first, last))[1:]:
            return [token for piece in pieces for token in self._read(piece)]
        readings = list(dict.fromkeys(self._readings(label)))
        if written[first - 1 : first] in ("-", "−") and label[0].isdecimal() and self.language == "en":
            readings += [(*sign, *way) for sign in self._phrases(["minus"]) for way in readings]
        known = [way for way in readings if all(word in self.vocabulary for word in way)]
        # A numeral's usual reading is worth a guess, even if the vocabulary has only its digits.
        if not known or (readings[0] not in known and re.search(r"\d", label) and self.language):
            known = [*known[: MAX_READINGS - 1], readings[0]]
        return [Token(label, written, self._or_noise(written, known[:MAX_READINGS]))]

    def _or_noise(self, written: str, readings: list[Reading]) -> tuple[Reading, ...]:
        """One word in parentheses may be said, or may name a sound, as "(laughs)" does."""
        return (*readings, (NOISE,)) if re.fullmatch(r"\([^\W\d]+\)\W?", written) else tuple(readings)

    def _readings(self, word: str) -> list[Reading]:
        """At least one, for a word without punctuation at its ends."""
        if own := self.find(word) or self.find(_without_accents(word)):
            return [(own,)]
        plain = word.translate(PLAIN_MARKS)
        spoken = re.search(r"\d", plain) or symbol_readings(plain, "en")  # most words need no language
        language = self.language if spoken else None
        if language and (ways := numeral_readings(plain, language) or symbol_readings(plain, language)):
            return self._phrases(ways)
        parts = re.findall(r"\d+(?:[.,:]\d+)*(?:(?:st|nd|rd|th)\b)?|[^\d\s\-_./:,]+", plain)
        if parts == [plain]:
            parts = [part for part in re.split(r"([^\w\u0300-\u1fff'])", plain) if not _is_punctuation(part)]
        if len(parts) > 1 and len(parts) < 20:
            joined = [(own,)] if (own := self.find("".join(parts))) and not re.search(r"\d", plain) else []
            products = islice(product(*(self._likely(part) for part in parts)), 4 * MAX_READINGS)
            return [*joined, *(sum(way, ()) for way in products)]
        return [*self._clitics(plain), *self._acronym(plain), (self._unknown(plain),)]

    def _likely(self, word: str) -> list[Reading]:
        readings = self._readings(word)
        return [way for way in readings if all(each in self.vocabulary for each in way)][:4] or readings[:1]

    def _phrases(self, ways: Iterable[str]) -> list[Reading]:
        """Spelled-out numbers in the vocabulary's words, which may or may not have hyphens."""
        return [
            tuple(
                self.find(part) or self._unknown(part)
                for word in way.split()
                for part in ([word] if self.find(word) else word.split("-"))
            )
            for way in ways
        ]

    def _clitics(self, word: str) -> Iterator[Reading]:
        """A host and its clitic, where the vocabulary has both: "l'" and "homme", or "Ann" and "'s"."""
        for at in (found.start() for found in re.finditer("'", word)):
            for cut in (at, at + 1):
                if (first := self.find(word[:cut])) and (second := self.find(word[cut:])):
                    yield first, second

    def _acronym(self, word: str) -> Iterator[Reading]:
        if 2 <= len(word) <= 4 and word.isupper() and not self._upper_case:
            letters = [self.find(f"{letter}.") or self.find(letter) for letter in word]
            if all(letters):
                yield tuple(filter(None, letters))

    def _unknown(self, word: str) -> str:
        """An unknown word in the vocabulary's case, so that "Ann" and "ANN" are one word."""
        return word.upper() if self._upper_case else word.lower()

    @cached_property
    def _upper_case(self) -> bool:
        return 2 * sum(map(str.isupper, self.vocabulary)) > len(self.vocabulary)

    def _segmented(self, written: str, first: int, last: int) -> list[str]:
        """A script without spaces, cut at the longest known word each time."""
        if not _UNSPACED.search(written):
            return [written]
        cuts = [first]
        while cuts[-1] < last:
            at = cuts[-1]
            ends = (end for end in range(min(last, at + 20), at, -1) if self.find(written[at:end]))
            run = re.match(r"[0-9A-Za-z]+|.[^\w]*", written[at:last])
            cuts.append(next(ends, at + (run.end() if run else 1)))
        return [written[start:end] for start, end in zip([0, *cuts[1:-1]], [*cuts[1:-1], None], strict=True)]


def own_vocabulary(sentences: Iterable[Sequence[str]]) -> set[str]:
    """The words of a text that has no lexicon: less sentence punctuation, and each in its commonest case.

    Anything that may be a label stays as it is, such as `7`, `turn-left`, `c++`, `a:` or `S` beside `s`.
    """
    counts: Counter[str] = Counter()
    inside: set[str] = set()  # forms that are seen where no sentence begins
    initials: set[str] = set()
    for sentence, count in Counter(map(tuple, sentences)).items():
        begins = True
        for place, written in enumerate(sentence, 1):
            if _INITIALS.fullmatch(written) and place < len(sentence):
                initials.add(written)
            for word in _bare_words(written, alone=len(sentence) == 1):
                counts[word] += count
                inside.update(() if begins else (word,))
            begins = written[-1] in _CLOSING.replace(":", "")
    forms: dict[str, list[str]] = {}
    for word in sorted(counts, key=lambda word: (-counts[word], not word.islower(), word)):
        forms.setdefault(folded(word), []).append(word)
    vocabulary = set(initials)
    for spellings in forms.values():
        distinct = [word for word in spellings if word in inside and len(word) <= 2]
        vocabulary.update(distinct or [next((word for word in spellings if word in inside), spellings[0])])
    return vocabulary


def plain_words(written: str) -> list[str]:
    """The words in lower case that punctuation divides a written one into. An inner apostrophe stays."""
    if _noise_mark(written):
        return []
    plain = written.translate(PLAIN_MARKS).lower()
    spaced = (" " if each != "'" and _is_punctuation(each) else each for each in plain)
    return [word for piece in "".join(spaced).split() if (word := piece.strip("'"))]


def _bare_words(written: str, *, alone: bool) -> list[str]:
    if written.isalnum() or (alone and not re.search(r"\w", written)):
        return [written]
    if mark := _noise_mark(written):
        return [mark]
    words = []
    for piece in [written] if "/" in written else _split_at_breaks(written):
        word = piece if len(piece) <= 3 and piece.endswith(":") else piece.rstrip(_CLOSING + "—―")
        word = re.sub(r"^['‘](.+)['’]$", r"\1", word.removesuffix("--").lstrip(_OPENING + "—―…"))
        words += [word.rstrip(_CLOSING) if word != piece else word] if word.strip("-–'‘’") else []
    return [word for word in words if word]


def _only(words: list[str]) -> list[str]:
    return [] if words[1:] else words


def is_noise(word: str) -> bool:
    """Whether a word is a whole mark such as "[laughter]", "{BR}" or "<unk>"."""
    return _noise_mark(word) == word


def _noise_mark(written: str) -> str | None:
    mark = written.lstrip(_OPENING.replace("(", "")).rstrip(_CLOSING.replace(")", ""))
    for opening, closing in _BRACKETS.items():
        if mark.startswith(opening) and mark.endswith(closing) and len(mark) > len(opening + closing):
            return mark if re.search(r"\w|\?", mark) else None
    return None


def _with_noises_joined(words: Sequence[str], vocabulary: Collection[str]) -> Iterator[str]:
    """The words, but a noise such as "[door slams]" as one."""
    at = 0
    while at < len(words):
        end = at + 1
        if words[at][0] in "[{<(" and words[at] not in vocabulary and not re.search(r"[\]}>)]", words[at]):
            ends = range(at + 2, min(at + _NOISE_WORDS, len(words)) + 1)
            end = next((each for each in ends if _noise_mark(" ".join(words[at:each]))), end)
        yield " ".join(words[at:end])
        at = end


def _split_at_breaks(written: str) -> list[str]:
    """Words that only a dash, an ellipsis or a comma divides. Each keeps the marks that follow it."""
    ends = [found.end() for found in _BREAK.finditer(written)]
    return [written[start:end] for start, end in zip([0, *ends], [*ends, None], strict=True)]


def _word_span(written: str) -> tuple[int, int]:
    said = [at for at, character in enumerate(written) if not _is_punctuation(character)]
    return (said[0], said[-1] + 1) if said else (0, 0)


def _with_some_punctuation(written: str, first: int, last: int) -> list[str]:
    """The word with the marks that may belong to it, as in "'em" and "Mr.", and last without any."""
    spans = product(range(max(0, first - 1), first + 1), range(min(len(written), last + 1), last - 1, -1))
    return [written[start:end] for start, end in spans if first < last]


def _is_punctuation(text: str) -> bool:
    return all(
        each in _MARKUP or (unicodedata.category(each)[0] in "PZC" and each not in _SYMBOLS) for each in text
    )


def _without_accents(word: str) -> str:
    return re.sub("(?<=[A-Za-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", word))
