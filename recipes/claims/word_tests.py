"""Isolated words cut from LibriSpeech, in the shapes of Choi, Lee and Lee's training set and three tests."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from claims.corpora import Split, lexicon_of, shuffled, where
from hmmkit import Features, Model
from hmmkit.language.lexicon import Lexicon

_TRAINING_TOKENS, _DEVELOPMENT_SPEAKERS = 38_000, 4
_LEAST_PHONES, _TEST_TOKENS = 4, 2  # of a test word
_SIZES = {"in-vocabulary": (1000, 2), "new-words": (768, 3), "unseen-triphones": (335, 8)}  # words; lists


class WordTest(NamedTuple):
    """Words to recognise among those of `lexicon`."""

    name: str
    speech: Features
    lexicon: Lexicon


def training_and_development(words: Features, vocabulary: int | None = None) -> Split:
    """Training takes each word's first token, then each one's second, and so on, to cover most triphones.

    With a `vocabulary`, it takes only so many words, the commonest.
    """
    held = shuffled(sorted({utterance.speaker for utterance in words.utterances}))[:_DEVELOPMENT_SPEAKERS]
    rest, said, ranked = where(words, lambda u: u.speaker not in held), Counter[str](), []
    for index in shuffled(range(len(rest))):
        said[word := rest.utterances[index].text] += 1
        ranked.append((said[word], index))
    common = dict(said.most_common(vocabulary))
    ranked = [each for each in ranked if rest.utterances[each[1]].text in common]
    chosen = sorted(index for _, index in sorted(ranked)[:_TRAINING_TOKENS])
    return Split(rest.take(chosen), where(words, lambda u: u.speaker in held))


def development_test(words: Features, lexicon: Lexicon) -> WordTest:
    candidates = _tokens(words, lexicon)
    return _test("development", list(candidates)[:1500], candidates, words, lexicon)


def word_tests(
    words: Features, lexicon: Lexicon, trained: Collection[str], untied: Model
) -> Iterator[WordTest]:
    """Lists of the paper's sizes. A word with both seen and unseen pronunciations is in none."""
    hmm_set, candidates, kinds = untied.hmm_set, _tokens(words, lexicon), defaultdict(list)
    for word in candidates:
        units = (hmm_set.context.units(each.phones) for each in lexicon.entries[word])
        seen = [all(unit in hmm_set.tying.tokens for unit in own) for own in units]
        if all(seen):
            kinds["in-vocabulary" if word in trained else "new-words"].append(word)
        elif not any(seen):
            kinds["unseen-triphones"].append(word)
    for name, (size, lists) in _SIZES.items():
        for first in range(0, min(size * lists, len(kinds[name]) - size + 1), size):
            yield _test(name, kinds[name][first : first + size], candidates, words, lexicon)


def _tokens(words: Features, lexicon: Lexicon) -> dict[str, list[int]]:
    """The long words in random order, less homophones, with each one's tokens."""
    tokens, taken, kept = defaultdict(list), set(), {}
    for index in shuffled(range(len(words))):
        tokens[words.utterances[index].text].append(index)
    for word in shuffled(sorted(tokens)):
        sounds = {each.phones for each in lexicon.entries[word]}
        if min(map(len, sounds)) >= _LEAST_PHONES and taken.isdisjoint(sounds):
            taken |= sounds
            kept[word] = tokens[word][:_TEST_TOKENS]
    return kept


def _test(
    name: str, vocabulary: list[str], tokens: dict[str, list[int]], words: Features, lexicon: Lexicon
) -> WordTest:
    speech = words.take(sorted(index for word in vocabulary for index in tokens[word]))
    return WordTest(name, speech, lexicon_of(lexicon, vocabulary))
