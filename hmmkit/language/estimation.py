"""Estimates n-grams of words, from sentences or from the counts of word pairs."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from hmmkit.errors import UsageError
from hmmkit.language.ngram import END, MAX_ORDER, NEVER, START, Gram, NGram
from hmmkit.language.ngram_trie import BOUNDARY, TOKEN_BITS, Level, NGramTrie, count_ngrams, smoothed
from hmmkit.progress import with_bar

SMOOTHINGS = ("kneser-ney", "witten-bell")


def estimate_ngram(
    sentences: Iterable[Sequence[str]],
    *,
    order: int = 2,
    smoothing: str = "kneser-ney",
    vocabulary: Iterable[str] = (),
) -> NGram:
    """Sentences have no marks. The words of `vocabulary` get a probability even if no sentence has them."""
    if smoothing not in SMOOTHINGS or not 1 <= order <= MAX_ORDER:
        raise UsageError(f"the order is from 1 to {MAX_ORDER}, and the smoothing {' or '.join(SMOOTHINGS)}")
    if not (sentences := list(sentences)):
        raise UsageError("a language model needs at least one sentence")
    words = sorted({*chain.from_iterable(sentences), *vocabulary} - {START, END})
    token_of = {word: token for token, word in enumerate(words, 1)} | {START: BOUNDARY, END: BOUNDARY}
    text = chain.from_iterable(with_bar(sentences, "counting"))
    tokens = np.fromiter(map(token_of.__getitem__, text), np.int32)
    levels = count_ngrams(tokens, np.fromiter(map(len, sentences), np.int64), order, len(words))
    return _in_words(smoothed(levels, smoothing), words, order)


def estimate_bigram(words: Sequence[str], pairs: np.ndarray) -> NGram:
    """By Kneser-Ney, from rows of two words' numbers and a count. -1 is a sentence's start or end."""
    first, second = pairs[:, :2].T.astype(np.int64) + 1
    unigrams = Level.of_unigrams(np.bincount(second, minlength=len(words) + 1))
    bigrams = Level(((first + 1) << TOKEN_BITS) + second, second + 1, pairs[:, 2])
    return _in_words(smoothed([unigrams, bigrams], "kneser-ney"), words, 2)


def _in_words(trie: NGramTrie, words: Sequence[str], order: int) -> NGram:
    """The boundary's node is <s> as a history, but its score is that of </s>."""
    names, grams = [END, *words], list[Gram]([(), (START,)])
    parents, tokens = np.divmod(trie.keys[2:], 1 << TOKEN_BITS)
    for parent, token in zip(parents.tolist(), tokens.tolist(), strict=True):
        grams.append((*grams[parent], names[token]))
    scores = dict(zip([(START,), (END,), *grams[2:]], [NEVER, *trie.scores[1:].tolist()], strict=True))
    backoffs, histories = trie.backoffs.tolist(), np.flatnonzero(np.bincount(parents)).tolist()
    return NGram(order, scores, {grams[node]: backoffs[node] for node in histories if node})
