"""Back-off n-gram language models, and the automaton through which the decoder reads one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
MAX_ORDER = 9
NEVER = -99 * math.log(10)  # stands for the logarithm of 0, as in ARPA files
MARKS = {
    **dict.fromkeys(("<s>", "<S>", "!ENTER"), START),
    **dict.fromkeys(("</s>", "</S>", "!EXIT"), END),
    **dict.fromkeys(("<unk>", "<UNK>", "!!UNK"), UNKNOWN),
}

Gram = tuple[str, ...]


@dataclass(frozen=True)
class BackoffAutomaton:
    """An n-gram as S states (histories) and A arcs (words). Logarithms are natural.

    To read a word in a state, take its arc among `first[state]:first[state + 1]`. Only if there is none,
    add `backoff_weight[state]` and try again in `backoff_state[state]`. State 0 has an arc for every word.
    """

    first: NDArray[np.int32]  # [S + 1]
    word: NDArray[np.int32]  # [A], ascending within a state
    log_probability: NDArray[np.float64]  # [A]
    target: NDArray[np.int32]  # [A]
    backoff_state: NDArray[np.int32]  # [S], below the state itself; -1 for state 0
    backoff_weight: NDArray[np.float64]  # [S]
    final: NDArray[np.float64]  # [S], log P(</s> | state), back-off included
    start: int


@dataclass(frozen=True)
class NGram:
    """The content of an ARPA file, in natural logarithms. Every word of an n-gram has a unigram."""

    order: int
    log_probabilities: Mapping[Gram, float]
    backoff_weights: Mapping[Gram, float]  # 0 for a history that is left out
    origins: Mapping[str, str] = field(default_factory=dict, compare=False)  # word -> "file:line"

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The vocabulary, sorted, without sentence marks and <unk>."""
        return tuple(sorted(g[0] for g in self.log_probabilities if len(g) == 1 and g[0] not in MARKS))

    def log_probability(self, word: str, history: Sequence[str] = ()) -> float:
        """log P(word | history), the history in spoken order and from <s> if it opens a sentence.

        A word outside the vocabulary counts as <unk>, and scores -inf in a model without one.
        """
        recent = history[max(0, len(history) - self.order + 1) :]
        return self._backed_off(tuple(map(self._known, recent)), self._known(word))

    def sentence_log_probability(self, words: Iterable[str]) -> float:
        """The log probability of `<s> words </s>`, given <s>."""
        marked = [START, *words, END]
        return sum(
            self.log_probability(marked[i], marked[max(0, i - self.order) : i]) for i in range(1, len(marked))
        )

    def _known(self, word: str) -> str:
        return word if word in (START, END) or (word,) in self.log_probabilities else UNKNOWN

    def _backed_off(self, history: Gram, word: str) -> float:
        """Katz's back-off rule. In a model without </s>, a sentence may end anywhere at no cost."""
        weight = 0.0
        for i in range(len(history) + 1):
            found = self.log_probabilities.get((*history[i:], word))
            if found is not None:
                return weight + found
            weight += self.backoff_weights.get(history[i:], 0.0)
        return 0.0 if word == END else -math.inf

    def automaton(self, words: Sequence[str]) -> BackoffAutomaton:
        """The model for `words`, a subset of the vocabulary, each numbered by its position there."""
        ids = {word: i for i, word in enumerate(words)}
        if len(ids) != len(words) or any((word,) not in self.log_probabilities for word in words):
            raise ValueError("an automaton takes distinct words of the model's vocabulary")
        successors = self._distinct_histories(ids)
        states = {history: i for i, history in enumerate(sorted(successors, key=lambda h: (len(h), h)))}

        def state_of(history: Gram) -> int:
            while history not in states:
                history = history[1:]
            return states[history]

        arc_words: list[int] = []
        scores: list[float] = []
        targets: list[int] = []
        first = [0]
        for history in states:
            arcs = successors[history]
            ordered = sorted(arcs, key=ids.__getitem__)
            kept = history[1:] if len(history) == self.order - 1 else history
            arc_words += [ids[word] for word in ordered]
            scores += [arcs[word] for word in ordered]
            targets += [state_of((*kept, word)) for word in ordered]
            first.append(len(arc_words))
        return BackoffAutomaton(
            first=np.array(first, np.int32),
            word=np.array(arc_words, np.int32),
            log_probability=np.array(scores, np.float64),
            target=np.array(targets, np.int32),
            backoff_state=np.array([state_of(h[1:]) if h else -1 for h in states], np.int32),
            backoff_weight=np.array([self.backoff_weights.get(h, 0.0) for h in states], np.float64),
            final=np.array([self._backed_off(history, END) for history in states], np.float64),
            start=state_of((START,)),
        )

    def _distinct_histories(self, words: Mapping[str, int]) -> dict[Gram, dict[str, float]]:
        """The histories that `words` can form and that differ from their back-off, with their arcs."""
        vocabulary = frozenset(words)

        def possible(history: Gram) -> bool:
            return vocabulary.issuperset(history[1:] if history[:1] == (START,) else history)

        successors: dict[Gram, dict[str, float]] = {(): {}}
        for gram, score in self.log_probabilities.items():
            history, word = gram[:-1], gram[-1]
            if word in vocabulary:
                successors.setdefault(history, {})[word] = score
            elif word == END:
                successors.setdefault(history, {})
        for history, weight in self.backoff_weights.items():
            if weight and len(history) < self.order:
                successors.setdefault(history, {})
        successors = {history: arcs for history, arcs in successors.items() if possible(history)}
        for history in list(successors):
            # A pruned model may lack the n-grams that lead to a history: spell their scores out.
            while history not in ((), (START,)):
                history, word = history[:-1], history[-1]
                if word in successors.setdefault(history, {}):
                    break
                successors[history][word] = self._backed_off(history, word)
        return successors
