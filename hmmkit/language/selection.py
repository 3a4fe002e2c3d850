"""Chooses vocabularies to record or to test on, by the phones and triphones that they hold.

Every function takes `Candidates`, the most frequent word first, and prefers earlier words in a tie.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import islice

import numpy as np

from hmmkit.errors import InputError
from hmmkit.language.lexicon import Lexicon
from hmmkit.progress import with_bar

Phones = tuple[str, ...]
Candidates = Mapping[str, Phones]
Units = Callable[[Phones], frozenset[Hashable]]

_EXCHANGE_PASSES = 5


def phones_of(phones: Phones) -> frozenset[Hashable]:
    """The distinct phones of a pronunciation."""
    return frozenset(phones)


def triphones_of(phones: Phones) -> frozenset[Hashable]:
    """The word-internal triphones of a pronunciation. The edge of the word is the context ""."""
    return frozenset(zip(("", *phones), phones, (*phones[1:], ""), strict=False))


def units_in(pronunciations: Iterable[Phones], units: Units) -> set[Hashable]:
    """All the units that the pronunciations hold."""
    return set().union(*map(units, pronunciations))


def candidates(lexicon: Lexicon, *, pool: int | None = None, min_phones: int = 1) -> dict[str, Phones]:
    """The first `pool` words with their likeliest pronunciations, less homophones and silent entries."""
    first: dict[Phones, str] = {}
    for word, (pron, *_) in lexicon.entries.items():
        if pron.output != "" and len(pron.phones) >= min_phones:
            first.setdefault(pron.phones, word)
    if not first:
        raise InputError("no word is left to choose from: check the language and --min-phones")
    return {word: phones for phones, word in islice(first.items(), pool)}


def covering_words(words: Candidates, units: Units, *, size: int | None = None) -> list[str]:
    """A small set of words that holds every unit, none of them redundant (greedy set cover).

    With `size`, exactly that many: the cover and the most frequent other words or, if the cover is larger,
    the words that greedily hold most units, with every phone among them if that many words allow it.
    """
    _check_enough(len(words), size, "to choose from")
    names = list(words)
    holds = [units(phones) for phones in words.values()]
    holders = Counter(unit for held in holds for unit in held)
    essential = [i for i, held in enumerate(holds) if any(holders[unit] == 1 for unit in held)]
    chosen = _without_redundant(_greedy(holds, essential), holds)
    if size is not None and size < len(chosen):
        for_phones = set(covering_words(words, phones_of))
        given = [i for i, name in enumerate(names) if name in for_phones and len(for_phones) <= size]
        chosen = _greedy(holds, given)[:size]
    if size is not None:
        chosen = list(dict.fromkeys([*chosen, *range(size)]))[:size]
    return [names[i] for i in sorted(chosen)]


def _greedy(holds: list[frozenset[Hashable]], given: list[int]) -> list[int]:
    """Add the word with most new units until none has any. Gains only fall, so stale ones are bounds."""
    chosen = list(given)
    covered = set().union(*(holds[i] for i in given))
    heap = sorted((-len(held), i) for i, held in enumerate(holds))
    while heap:
        bound, i = heapq.heappop(heap)
        gain = len(holds[i] - covered)
        if gain == -bound:
            chosen.append(i)
            covered |= holds[i]
        elif gain:
            heapq.heappush(heap, (-gain, i))
    return chosen


def _without_redundant(chosen: list[int], holds: list[frozenset[Hashable]]) -> list[int]:
    holders = Counter(unit for i in chosen for unit in holds[i])
    kept = []
    for i in reversed(chosen):
        if all(holders[unit] > 1 for unit in holds[i]):
            holders.subtract(holds[i])
        else:
            kept.append(i)
    return kept


def balanced_words(words: Candidates, size: int) -> list[str]:
    """`size` words whose phones are as evenly used as possible: greatest entropy, by choice and exchange.

    If that many words can cover the phones, the search starts from a cover and never gives a phone up.
    """
    _check_enough(len(words), size, "to choose from")
    names = list(words)
    ids = {phone: i for i, phone in enumerate(sorted({p for phones in words.values() for p in phones}))}
    tallies = [Counter(ids[phone] for phone in phones) for phones in words.values()]
    # A sparse matrix: word w holds phone[k] times[k] times, for k in first[w]:first[w + 1].
    phone = np.array([p for tally in tallies for p in tally])
    times = np.array([n for tally in tallies for n in tally.values()])
    first = np.cumsum([0, *map(len, tallies)])
    lengths = np.add.reduceat(times, first[:-1])
    counts = np.zeros(len(ids), np.int64)
    free = np.ones(len(names), bool)
    cell = times * len(ids) + phone

    def move(word: int, sign: int) -> int:
        counts[phone[first[word] : first[word + 1]]] += sign * times[first[word] : first[word + 1]]
        free[word] = sign < 0
        return word

    def best() -> int:
        """The free word that adds most phones, then most entropy: H = log T - Σ c log c / T."""
        after = counts + np.arange(times.max() + 1)[:, None]
        c_log_c = after * np.log(np.maximum(after, 1))
        sums = c_log_c[0].sum() + np.add.reduceat((c_log_c - c_log_c[0]).take(cell), first[:-1])
        totals = counts.sum() + lengths
        merit = np.round(np.log(totals) - sums / totals, 10)
        if not counts.all():
            merit += (1 + np.log(len(ids))) * np.add.reduceat((counts == 0)[phone], first[:-1], dtype=int)
        return int(np.argmax(np.where(free, merit, -np.inf)))

    cover = set(covering_words(words, phones_of))
    chosen = [move(i, +1) for i, name in enumerate(names) if name in cover and len(cover) <= size]
    chosen += [move(best(), +1) for _ in range(size - len(chosen))]
    for _ in range(_EXCHANGE_PASSES):
        before = list(chosen)
        for place, word in enumerate(with_bar(before, "balancing")):
            move(word, -1)
            chosen[place] = move(best(), +1)
        if chosen == before:
            break
    return [names[i] for i in sorted(chosen)]


def new_words(
    words: Candidates, known: Lexicon, *, unseen: bool, size: int | None = None, seed: int = 0
) -> list[str]:
    """A random `size` of the words (else all) that sound like no `known` word, and use only its phones.

    Each holds a triphone that the known words lack if `unseen`; otherwise none does.
    """
    heard = {prons[0].phones for prons in known.entries.values()}
    phones, triphones = units_in(heard, phones_of), units_in(heard, triphones_of)
    fitting = [
        word
        for word, pron in words.items()
        if pron not in heard and phones.issuperset(pron) and (triphones_of(pron) <= triphones) != unseen
    ]
    _check_enough(len(fitting), size or 1, f"with {'an' if unseen else 'no'} unseen triphone")
    return [fitting[i] for i in sorted(np.random.default_rng(seed).permutation(len(fitting))[:size])]


def summary(chosen: list[str], words: Candidates) -> str:
    """A line on how much of the candidates' sounds the chosen words hold."""
    prons = [words[word] for word in chosen]
    phones, triphones = (
        f"{len(units_in(prons, units))} of {len(units_in(words.values(), units))}"
        for units in (phones_of, triphones_of)
    )
    counts = np.array(list(Counter(phone for pron in prons for phone in pron).values()))
    entropy = np.sum(counts * np.log2(counts.sum() / counts)) / counts.sum()
    return (
        f"{len(chosen)} of {len(words)} words, with {phones} phones and {triphones} triphones; "
        f"{counts.sum()} phone tokens, entropy {entropy:.2f} bits"
    )


def _check_enough(available: int, wanted: int | None, which: str) -> None:
    if wanted is not None and available < wanted:
        raise InputError(
            f"{wanted} words are wanted, but there are only {available} {which}: "
            "ask for fewer, or give more words"
        )
