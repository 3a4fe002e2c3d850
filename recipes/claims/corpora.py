"""The speech that the trials share: folds, grammars, and words cut out of sentences."""

import logging
import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from hmmkit import (
    Decoder,
    Decoding,
    Features,
    FrontEnd,
    Labels,
    Model,
    Resources,
    Segment,
    Transcript,
    Utterance,
    load_features,
    load_labels,
    load_utterances,
)
from hmmkit.data.features import features_in_memory
from hmmkit.data.folds import with_folds
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.network import WordNetwork
from hmmkit.language.word_pair import END, START, WordPairs, estimate_word_pairs
from hmmkit.model.clock import Clock

ONE_THREAD = Resources(jobs=1)
FOLDS = ("1", "2", "3", "4", "5")
LIBRISPEECH = ("train-clean-5", "test-clean")
TEST_SECONDS = 90  # of each LibriSpeech speaker
_VOCABULARY, _BEAM = 300, 160  # more of either would take hours

logging.getLogger("hmmkit").setLevel(logging.ERROR)


class Split(NamedTuple):
    training: Features
    test: Features


def where(features: Features, condition: Callable[[Utterance], bool]) -> Features:
    return features.take([at for at, utterance in enumerate(features.utterances) if condition(utterance)])


def split(features: Features, fold: str) -> Split:
    """Of features with a `fold` column."""
    return Split(
        where(features, lambda u: u.value("fold") not in (fold, None, "")),
        where(features, lambda u: u.value("fold") == fold),
    )


def by_speaker(features: Features) -> dict[str, Features]:
    names = sorted({utterance.speaker or "" for utterance in features.utterances})
    return {name: where(features, lambda u, name=name: u.speaker == name) for name in names}


def shuffled(items: Iterable) -> list:
    """In an order that is the same in every run."""
    items = list(items)
    random.Random(0).shuffle(items)
    return items


def first_seconds(features: Features, seconds: float) -> Features:
    """The first utterances, as many as come nearest to this duration."""
    ends = features.lengths.cumsum() * FrontEnd.from_dict(features.front_end).frame_shift
    return features.take(range(1 + abs(ends - seconds).argmin()))


def an4_fold(part: str) -> Split:
    """For a part such as "an4-2". All 84 speakers go to five folds."""
    return split(with_folds(load_features("an4.map38.feats"), by="speaker"), part.removeprefix("an4-"))


def an4_grammar() -> WordNetwork:
    """Like Resource Management's word-pair grammar, it allows every test sentence."""
    return estimate_word_pairs(utterance.words for utterance in load_utterances("an4.tsv")).network()


def librispeech_speakers() -> dict[str, Split]:
    """Each speaker of train-clean-5: about 90 s of sentences to test, and the rest to adapt on."""
    speakers = {}
    for name, own in by_speaker(load_features("train-clean-5.map38.feats")).items():
        own = own.take(shuffled(range(len(own))))
        test = first_seconds(own, TEST_SECONDS)
        speakers[name] = Split(own.take(range(len(test), len(own))), test)
    return speakers


def speaker_decoder(model: Model, test: Features) -> Decoder:
    """For one speaker's test: its words and the commonest others, in the pairs that LibriSpeech has."""
    pairs, ranked = _librispeech_text()
    words = {word for utterance in test.utterances for word in utterance.words}
    words |= {START, END, *[word for word in ranked if word not in words][: _VOCABULARY - len(words)]}
    grammar = WordPairs({word: pairs.successors[word] & words for word in words - {END}})
    return Decoder(model, Decoding(beam=_BEAM), language=grammar.network())


@cache
def _librispeech_text() -> tuple[WordPairs, list[str]]:
    parts = (load_utterances(f"{part}.tsv") for part in LIBRISPEECH)
    sentences = [utterance.words for part in parts for utterance in part]
    counts = Counter(word for words in sentences for word in words)
    return estimate_word_pairs(sentences), [word for word, _ in counts.most_common()]


def lexicon_of(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    return Lexicon({word: lexicon.entries[word] for word in sorted(set(words))})


def cut_words(corpus: str, front_end: str) -> tuple[Features, Labels]:
    """Each aligned word as an utterance of its own, and its phones' times."""
    features, aligned = load_features(f"{corpus}.{front_end}.feats"), load_labels(f"{corpus}.labels").best()
    clock = Clock.centred(FrontEnd.from_dict(features.front_end))
    utterances, arrays, transcripts = [], [], []
    for index, sentence in enumerate(features.utterances):
        frames, transcript = features.frames(index), aligned.get(sentence.id, Transcript(sentence.id))
        phones = transcript.level("phone")
        for number, word in enumerate(transcript.level("word")):
            first, end = clock.frame(word.start), min(clock.frame(word.end), len(frames))
            name = f"{sentence.id}-{number}"
            utterances.append(Utterance(name, text=word.label, columns=sentence.columns))
            arrays.append(frames[first:end])
            transcripts.append(Transcript(name, _within(phones, word, first, end, clock)))
    return features_in_memory(utterances, arrays, features.front_end, name=corpus), Labels(tuple(transcripts))


def _within(
    phones: Sequence[Segment], word: Segment, first: int, end: int, clock: Clock
) -> tuple[Segment, ...]:
    """A word's phones, timed from its first frame."""

    def moved(seconds: float) -> float:
        return clock.seconds(min(clock.frame(seconds), end) - first)

    own = (phone for phone in phones if word.start <= phone.start < word.end)
    return tuple(replace(phone, start=moved(phone.start), end=moved(phone.end)) for phone in own)
