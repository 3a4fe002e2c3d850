"""How well a language model predicts a text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hmmkit.data.text import match_case
from hmmkit.errors import UsageError
from hmmkit.language.class_bigram import ClassBigram
from hmmkit.language.network import WordNetwork
from hmmkit.language.ngram import END, MAX_ORDER, START, NGram
from hmmkit.language.word_pair import WordPairs

LanguageModel = NGram | WordPairs | ClassBigram | WordNetwork


@dataclass(frozen=True)
class Perplexity:
    """A token is a word or a sentence end: scored, `unknown` to the model, or else `impossible` in it."""

    sentences: int
    words: int
    unknown: int
    impossible: int
    log_probability: float  # natural, of the scored tokens

    @property
    def value(self) -> float | None:
        """exp(-log probability / scored tokens); None if no token could be scored."""
        scored = self.words + self.sentences - self.unknown - self.impossible
        return math.exp(min(-self.log_probability / scored, 700)) if scored else None

    def __str__(self) -> str:
        value = "undefined" if self.value is None else f"{self.value:.2f}"
        text = f"perplexity {value} on {self.words} words in {self.sentences} sentences"
        if self.unknown or self.impossible:
            text += (
                f", leaving out {self.unknown} unknown words and {self.impossible} tokens of probability 0"
            )
        return text


def perplexity(model: LanguageModel, sentences: Sequence[Sequence[str]]) -> Perplexity:
    """Score sentences without marks. A network scores a whole sentence, by its best path, or none of it."""
    if isinstance(model, WordNetwork) and not any(arc.log_probability for arc in model.arcs):
        raise UsageError("a grammar without probabilities has no perplexity: give a model that `lm` made")
    vocabulary = frozenset(model.words)
    spelling = match_case({word for sentence in sentences for word in sentence}, vocabulary)
    total, unknown, impossible = 0.0, 0, 0
    for sentence in sentences:
        marked = [START, *(spelling.get(word, word) for word in sentence), END]
        known = [i for i in range(1, len(marked)) if marked[i] in vocabulary or marked[i] == END]
        if isinstance(model, WordNetwork):
            scores = [_best_path(model, marked[1:-1], vocabulary) / len(known)] * len(known)
        else:
            scores = [model.log_probability(marked[i], marked[max(0, i - MAX_ORDER) : i]) for i in known]
        unknown += len(marked) - 1 - len(known)
        impossible += scores.count(-math.inf)
        total += sum(score for score in scores if score > -math.inf)
    return Perplexity(len(sentences), sum(map(len, sentences)), unknown, impossible, total)


def _best_path(network: WordNetwork, words: list[str], vocabulary: frozenset[str]) -> float:
    """HTK's networks say their sentence marks as words."""
    opening = [mark for mark in (START, "!ENTER") if mark in vocabulary]
    closing = [mark for mark in (END, "!EXIT") if mark in vocabulary]
    return network.sentence_log_probability([*opening, *words, *closing])
