"""The vocabulary of a text that has no lexicon."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from hmmkit.data.text import case_language, folded
from hmmkit.language.punctuation import CLOSING, bare_words, without_accents

_INITIALS = re.compile(r"(?:[^\W\d_]\.)+")
_GREEK_CAPITALS = re.compile(r"\W*[Α-Ω]{2,}\W*")


def own_vocabulary(sentences: Iterable[Sequence[str]], language: str | None = None) -> set[str]:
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
            for word in bare_words(written, alone=len(sentence) == 1):
                counts[word] += count
                inside.update(() if begins else (word,))
            begins = written[-1] in CLOSING.replace(":", "")
    language, forms = case_language(counts, language), dict[str, list[str]]()
    for word in sorted(without_bare_capitals(counts), key=lambda w: (-counts[w], not w.islower(), w)):
        forms.setdefault(folded(word, language), []).append(word)
    vocabulary = set(initials)
    for spellings in forms.values():
        distinct = [word for word in spellings if word in inside and len(word) <= 2]
        vocabulary.update(distinct or [next((word for word in spellings if word in inside), spellings[0])])
    return vocabulary


def without_bare_capitals(words: Collection[str]) -> list[str]:
    """Greek drops its accents in capitals. Such a word is left out if it is there with its accent too."""
    if not (capitals := set(filter(_GREEK_CAPITALS.fullmatch, words))):
        return list(words)
    accented = {folded(without_accents(own)) for word in set(words) - capitals for own in bare_words(word)}
    return [word for word in words if word not in capitals or folded(bare_words(word)[0]) not in accented]
