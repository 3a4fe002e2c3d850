"""Class bigrams: P(word | previous word) = P(its class | the previous word's class) P(word | its class)."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from hmmkit.errors import InputError, refuse
from hmmkit.language.estimation import estimate_ngram
from hmmkit.language.file_header import framed, rows_of
from hmmkit.language.network import WordArc, WordNetwork, normalised
from hmmkit.language.ngram import END, START

KIND = "class-bigram"
MAX_CLASSES = 1000  # every pair of classes is a row of the file and an arc of the network


@dataclass(frozen=True)
class ClassBigram:
    """Probabilities, not logarithms. <s> and </s> are classes of their own; a missing pair is forbidden."""

    members: Mapping[str, tuple[str, float]]  # word -> its class, P(word | class)
    transitions: Mapping[tuple[str, str], float]  # (class, next class) -> P(next class | class)
    origins: Mapping[str, str] = field(default_factory=dict, compare=False)  # word -> "file:line"

    @property
    def words(self) -> tuple[str, ...]:
        """The vocabulary, sorted."""
        return tuple(sorted(self.members))

    def log_probability(self, word: str, history: Sequence[str]) -> float:
        """log P(word | the last word of history); -inf if either is outside the vocabulary."""
        previous, _ = (START, 1.0) if history[-1] == START else self.members.get(history[-1], ("", 1.0))
        current, share = (END, 1.0) if word == END else self.members.get(word, ("", 1.0))
        transition = self.transitions.get((previous, current))
        return math.log(transition) + math.log(share) if transition else -math.inf

    def network(self, name: str = "the class bigram") -> WordNetwork:
        """A network in which the words of class number c fan out from node 2c and meet at node 2c + 1."""
        classes = sorted({START, END, *(group for group, _ in self.members.values())})
        node = {group: 2 * c for c, group in enumerate(classes)}
        arcs = [WordArc(node[a] + 1, node[b], None, math.log(p)) for (a, b), p in self.transitions.items()]
        arcs += [WordArc(node[c], node[c] + 1, word, math.log(p)) for word, (c, p) in self.members.items()]
        return normalised(arcs, node[START] + 1, node[END], self.origins, name=name)


def estimate_class_bigram(
    sentences: Sequence[Sequence[str]],
    classes: Mapping[str, str],
    *,
    smoothing: str = "kneser-ney",
    vocabulary: Iterable[str] = (),
) -> ClassBigram:
    """A smoothed bigram of classes; `classes` maps words to them, and a word that it lacks is its own class.

    Within a class, relative frequencies are interpolated with equal shares by Witten and Bell's rule.
    """
    counts = Counter(word for sentence in sentences for word in sentence)
    named = set(classes.values())
    words_of: dict[str, list[str]] = {}
    class_of = {}
    for word in sorted({*counts, *classes, *vocabulary}):
        own = word
        while own in named:
            own += "'"
        class_of[word] = classes.get(word, own)
        named.add(class_of[word])
        words_of.setdefault(class_of[word], []).append(word)
    if len(words_of) > MAX_CLASSES:
        raise InputError(
            f"{len(words_of)} classes, counting one for each word that has none, are over the limit of "
            f"{MAX_CLASSES}: put more words in classes, or give --classes a number"
        )
    members = {}
    for group, words in words_of.items():
        total, distinct = sum(counts[word] for word in words), max(1, sum(word in counts for word in words))
        members.update({w: (group, (counts[w] + distinct / len(words)) / (total + distinct)) for w in words})
    bigram = estimate_ngram(
        ([class_of[word] for word in sentence] for sentence in sentences),
        smoothing=smoothing,
        vocabulary=words_of,
    )
    transitions = {
        (a, b): math.exp(bigram.log_probability(b, [a])) for a in (START, *words_of) for b in (*words_of, END)
    }
    return ClassBigram(members, transitions)


def format_class_bigram(model: ClassBigram) -> str:
    """Rows of `word CLASS WORD PROBABILITY`, then of `next CLASS CLASS PROBABILITY`."""
    members = sorted((group, word, p) for word, (group, p) in model.members.items())
    rows = [f"word {group} {word} {p:.9g}" for group, word, p in members]
    rows += [f"next {a} {b} {p:.9g}" for (a, b), p in sorted(model.transitions.items())]
    return framed(KIND, rows)


def parse_class_bigram(text: str, name: str) -> ClassBigram:
    """The inverse of `format_class_bigram`, for the text of the file `name`."""
    members: dict[str, tuple[str, float]] = {}
    transitions: dict[tuple[str, str], float] = {}
    origins: dict[str, str] = {}
    problems = []
    rows = rows_of(text, KIND, name)
    classes = {fields[1] for _, fields in rows if fields[0] == "word" and len(fields) > 1}
    for origin, fields in rows:
        if len(fields) != 4 or fields[0] not in ("word", "next"):
            problems.append(
                f"{origin}: write 'word CLASS WORD PROBABILITY' or 'next CLASS CLASS PROBABILITY'"
            )
            continue
        kind, first, second, number = fields
        try:
            p = float(number)
        except ValueError:
            p = math.nan
        if not 0 < p <= 1:
            problems.append(f"{origin}: '{number}' is not a probability: write one above 0 and at most 1")
        elif second in members if kind == "word" else (first, second) in transitions:
            problems.append(f"{origin}: '{second}' already has such a row: keep one")
        elif kind == "word":
            if {first, second} & {START, END}:
                problems.append(f"{origin}: {START} and {END} mark sentences: use them in 'next' rows only")
            members[second], origins[second] = (first, p), origin
        else:
            transitions[first, second] = p
            problems += [
                f"{origin}: the class '{group}' has no words: correct it, or add a 'word {group} ...' row"
                for group, mark in ((first, START), (second, END))
                if group != mark and group not in classes
            ]
    refuse(problems)
    return ClassBigram(members, transitions, origins)
