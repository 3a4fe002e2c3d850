"""Word-pair grammars: which word may follow which, all successors being equally likely."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from hmmkit.errors import refuse, suggestion
from hmmkit.language.file_header import framed, rows_of
from hmmkit.language.network import WordArc, WordNetwork, normalised
from hmmkit.language.ngram import END, START

KIND = "word-pair"


@dataclass(frozen=True)
class WordPairs:
    """The successors of <s> and of each word. A sentence may end where </s> is one."""

    successors: Mapping[str, frozenset[str]]
    origins: Mapping[str, str] = field(default_factory=dict, compare=False)  # word -> "file:line"

    @property
    def words(self) -> tuple[str, ...]:
        """The vocabulary, sorted."""
        return tuple(sorted(self.successors.keys() - {START}))

    def log_probability(self, word: str, history: Sequence[str]) -> float:
        """log P(word | the last word of history)."""
        allowed = self.successors.get(history[-1], frozenset())
        return -math.log(len(allowed)) if word in allowed else -math.inf

    def network(self, name: str = "the word-pair grammar") -> WordNetwork:
        """A network with one arc a word. Words with the same predecessors leave the same node."""
        after = {word: i for i, word in enumerate((START, END, *self.words))}
        predecessors: dict[str, list[str]] = {}
        for word in sorted(self.successors):
            for successor in self.successors[word]:
                predecessors.setdefault(successor, []).append(word)
        fans: dict[tuple[str, ...], list[str]] = {}
        for word in sorted(predecessors):
            fans.setdefault(tuple(predecessors[word]), []).append(word)
        arcs = []
        for node, (before, words) in enumerate(fans.items(), len(after)):
            arcs += [
                WordArc(after[word], node, None, -math.log(len(self.successors[word]))) for word in before
            ]
            arcs += [WordArc(node, after[word], None if word == END else word) for word in words]
        return normalised(arcs, after[START], after[END], self.origins, name=name)


def estimate_word_pairs(sentences: Iterable[Sequence[str]], *, vocabulary: Iterable[str] = ()) -> WordPairs:
    """The pairs that the sentences hold. A word of `vocabulary` that they lack may be said alone."""
    successors: dict[str, set[str]] = {START: set()}
    for sentence in sentences:
        for word, successor in pairwise((START, *sentence, END)):
            successors.setdefault(word, set()).add(successor)
    for word in sorted(set(vocabulary) - successors.keys()):
        successors[START].add(word)
        successors[word] = {END}
    return WordPairs({word: frozenset(allowed) for word, allowed in successors.items()})


def format_word_pairs(pairs: WordPairs) -> str:
    """Rows of `after WORD SUCCESSOR...`."""
    rows = (f"after {word}\t{' '.join(sorted(pairs.successors[word]))}" for word in (START, *pairs.words))
    return framed(KIND, rows)


def parse_word_pairs(text: str, name: str) -> WordPairs:
    """The inverse of `format_word_pairs`, for the text of the file `name`. A word may have several rows."""
    successors: dict[str, set[str]] = {}
    origins: dict[str, str] = {}
    problems = []
    for origin, fields in rows_of(text, KIND, name):
        if fields[0] != "after" or len(fields) < 3:
            problems.append(f"{origin}: write 'after WORD', then the words that may follow it, or {END}")
        elif fields[1] == END or START in fields[2:]:
            problems.append(f"{origin}: nothing follows {END} or comes before {START}: remove that pair")
        else:
            successors.setdefault(fields[1], set()).update(fields[2:])
            for word in fields[1:]:
                origins.setdefault(word, origin)
    for word, origin in {START: name, **origins}.items():
        if word != END and word not in successors:
            hint = suggestion(word, successors) if len(problems) < 20 and word != START else ""
            problems.append(f"{origin}: nothing may follow '{word}'{hint}: add a row 'after {word} ...'")
    refuse(problems)
    return WordPairs({word: frozenset(allowed) for word, allowed in successors.items()}, origins)
