"""Peinado et al.: entropic segmentation against Viterbi training, on isolated words of new speakers.

usage: python -m claims.entropic fsdd|korean-digits|commands|librispeech
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from warm_runner import warmed

from claims.corpora import FOLDS, LIBRISPEECH, Split, shuffled, split
from claims.records import Record, of_speaker_and_word, recognised
from hmmkit import (
    Decoder,
    Entropic,
    Model,
    Structure,
    Training,
    Utterance,
    featurize,
    load_front_end,
    load_labels,
    load_lexicon,
    load_utterances,
    read_audio,
    train_codebook,
)
from hmmkit.data.folds import with_folds
from hmmkit.frontend.word_span import speech_span
from hmmkit.training.init.entropic import estimated, minimise_entropy
from hmmkit.training.init.flat import flat_model
from hmmkit.training.init.linear import linear_counts
from hmmkit.training.runner import Runner
from hmmkit.training.schedule import Progress
from hmmkit.training.statistics import expected_counts
from hmmkit.training.update import updated

_STATES, _WORDS, _TOKENS = 7, 16, 120  # as in the paper
_LISTS, _LEAST_PHONES = 6, 4  # of LibriSpeech's words
_ENTROPIC = {
    "sent1": Entropic(method="sent1"),
    "sent2": Entropic(method="sent2"),
    "sent2-delta-5": Entropic(method="sent2", delta=5),
}


def vocabularies(corpus: str) -> Iterator[list[Utterance]]:
    """The paper's words had no silence around them. FSDD's have none, and the others are cut."""
    if corpus == "fsdd":
        yield list(load_utterances("fsdd.tsv"))
    elif corpus == "librispeech":
        ranked = sorted(_long_words().values(), key=len, reverse=True)[: _WORDS * _LISTS]
        for first in range(_LISTS):
            yield [token for tokens in ranked[first::_LISTS] for token in shuffled(tokens)[:_TOKENS]]
    else:
        known = (each for each in load_utterances(f"{corpus}/corpus.tsv") if each.value("known") != "no")
        yield list(map(_trimmed, known))


def _long_words() -> dict[str, list[Utterance]]:
    lexicon, tokens = load_lexicon("words.dic"), defaultdict(list)
    for part in LIBRISPEECH:
        sentences = {each.id: each for each in load_utterances(f"{part}.tsv")}
        for name, aligned in load_labels(f"{part}.labels").best().items():
            for at, word in enumerate(aligned.level("word")):
                if len(lexicon.entries[word.label][0].phones) >= _LEAST_PHONES:
                    cut = {"id": f"{name}-{at}", "text": word.label, "start": word.start, "end": word.end}
                    tokens[word.label].append(replace(sentences[name], **cut))
    return tokens


def _trimmed(word: Utterance) -> Utterance:
    span = speech_span(*read_audio(word.audio))
    return word if span is None else replace(word, start=span[0], end=span[1])


def converged(model: Model, runner: Runner, *, segmental: bool) -> Progress:
    progress = Progress.begin(model, Training())
    while progress.sizes:
        statistics = runner.statistics(expected_counts, progress.model, segmental=segmental)
        progress = progress.advance(statistics, runner.log)
    return progress


def one_fold(record: Record, fold: str, speech: Split) -> None:
    codebook = train_codebook(speech.training, size=128, weighting="group", jobs=1)
    flat = flat_model(speech.training, Structure(states=_STATES, codebook=codebook, silence=False))
    runner, models = warmed(flat, speech.training), {}
    for name in ("sl+vt", *_ENTROPIC):
        with record.timed(fold, name, f"{name}+bw"):
            counts = runner.statistics(linear_counts, flat, keep=name in _ENTROPIC)
            if name in _ENTROPIC:
                model = estimated(flat, counts := minimise_entropy(runner, flat, counts, _ENTROPIC[name])[0])
            else:
                model = converged(updated(flat, counts), runner, segmental=True).model
        if name not in _ENTROPIC:
            counts = runner.statistics(expected_counts, model, segmental=True)
        entropy = flat.outputs.conditional_entropy(counts.sums, exact=False).entropy
        record.measured(name, "entropy", fold, entropy)
        own = warmed(model, speech.training)
        with record.timed(fold, f"{name}+bw"):
            final = converged(model, own, segmental=False)
        record.measured(f"{name}+bw", "passes", fold, len(final.curve))
        models |= {name: model, f"{name}+bw": final.model}
    for name, model in models.items():
        record.score(name, "words", speech.test, recognised(Decoder(model), model, speech.test))


def main(corpus: str) -> None:
    record = Record("entropic", corpus, of_speaker_and_word)
    for number, words in enumerate(vocabularies(corpus)):
        features = featurize(words, load_front_end("entropic"), jobs=1)
        features = with_folds(features.take((features.lengths >= _STATES).nonzero()[0]), by="speaker")
        for fold in FOLDS:
            one_fold(record, f"{number} {fold}", split(features, fold))
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
