"""Pronunciation lexicons, and those made by rule: whole words, or letters."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple


class Pronunciation(NamedTuple):
    """One way to say a word. `output` is what to print for it: None for the word itself, "" for nothing."""

    phones: tuple[str, ...]
    probability: float = 1.0
    output: str | None = None
    origin: str = ""  # "file:line"


@dataclass(frozen=True)
class Lexicon:
    """Words and their pronunciations. The phones of a `spelled` lexicon are letters."""

    entries: Mapping[str, tuple[Pronunciation, ...]]
    spelled: bool = False

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """The phones in use, sorted."""
        return tuple(
            sorted({phone for prons in self.entries.values() for pron in prons for phone in pron.phones})
        )

    def to_dict(self) -> dict[str, Any]:
        """A form for JSON, sorted by word and free of origins."""
        entries = {
            word: [[" ".join(pron.phones), pron.probability, pron.output] for pron in prons]
            for word, prons in sorted(self.entries.items())
        }
        return {"entries": entries, "spelled": self.spelled}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Lexicon":
        """The inverse of `to_dict`."""
        entries = {
            word: tuple(Pronunciation(tuple(phones.split()), float(p), output) for phones, p, output in prons)
            for word, prons in stored["entries"].items()
        }
        return cls(entries, bool(stored["spelled"]))

    def merged(self, other: "Lexicon") -> "Lexicon":
        """The words of both, pronounced as in `other` where both have one. Spelled if either is."""
        return Lexicon(dict(sorted({**self.entries, **other.entries}.items())), self.spelled or other.spelled)

    def covering(self, words: Iterable[str]) -> "Lexicon":
        """A spelled lexicon with those of `words` that it lacks; any other lexicon as it is."""
        missing = set(words) - self.entries.keys() if self.spelled else None
        return self.merged(letter_lexicon(missing)) if missing else self


def whole_word_lexicon(words: Iterable[str]) -> Lexicon:
    """Each word is its own single unit."""
    return Lexicon({word: (Pronunciation((word,)),) for word in sorted(set(words))})


def letter_lexicon(words: Iterable[str]) -> Lexicon:
    """Each word is pronounced as its letters."""
    return Lexicon({word: (Pronunciation(spell(word)),) for word in sorted(set(words))}, spelled=True)


def spell(word: str) -> tuple[str, ...]:
    """The case-folded letters and digits of a word, each with its marks; Hangul comes apart into jamo."""
    signs: list[str] = []
    for character in unicodedata.normalize("NFD", word.casefold()):
        if signs and unicodedata.category(character).startswith("M"):
            signs[-1] += character
        else:
            signs.append(character)
    letters = [sign for sign in signs if unicodedata.category(sign[0])[0] not in "PCZ"]
    return tuple(unicodedata.normalize("NFC", letter) for letter in letters or signs)
