"""Peinado et al.: entropic segmentation against Viterbi training, on isolated words of new speakers.

usage: python -m claims.entropic fsdd|korean-digits|commands
"""

import sys
from dataclasses import replace

from warm_runner import warmed

from claims.corpora import FOLDS, Split, split
from claims.records import Record, of_speaker_and_word, recognised
from hmmkit import (
    Decoder,
    Entropic,
    Features,
    Model,
    Structure,
    Training,
    Utterance,
    featurize,
    load_front_end,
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

_STATES = 7
_ENTROPIC = {"sent1": Entropic(method="sent1"), "sent2": Entropic(method="sent2")}


def isolated_words(corpus: str) -> Features:
    """The paper's words had no silence around them. FSDD's have none, and the others are cut."""
    if corpus == "fsdd":
        words = list(load_utterances("fsdd.tsv"))
    else:
        known = (each for each in load_utterances(f"{corpus}/corpus.tsv") if each.value("known") != "no")
        words = list(map(_trimmed, known))
    features = featurize(words, load_front_end("entropic"), jobs=1)
    return with_folds(features.take((features.lengths >= _STATES).nonzero()[0]), by="speaker")


def _trimmed(word: Utterance) -> Utterance:
    span = speech_span(*read_audio(word.audio))
    return word if span is None else replace(word, start=span[0], end=span[1])


def converged(model: Model, runner: Runner, *, segmental: bool) -> Model:
    progress = Progress.begin(model, Training())
    while progress.sizes:
        statistics = runner.statistics(expected_counts, progress.model, segmental=segmental)
        progress = progress.advance(statistics, runner.log)
    return progress.model


def one_fold(record: Record, fold: str, speech: Split) -> None:
    codebook = train_codebook(speech.training, size=128, weighting="group", jobs=1)
    flat = flat_model(speech.training, Structure(states=_STATES, codebook=codebook, silence=False))
    runner, models = warmed(flat, speech.training), {}
    for name in ("sl+vt", *_ENTROPIC):
        with record.timed(fold, name, f"{name}+bw"):
            linear = runner.statistics(linear_counts, flat, keep=name in _ENTROPIC)
            if name in _ENTROPIC:
                model = estimated(flat, minimise_entropy(runner, flat, linear, _ENTROPIC[name])[0])
            else:
                model = converged(updated(flat, linear), runner, segmental=True)
        own = warmed(model, speech.training)
        with record.timed(fold, f"{name}+bw"):
            models |= {name: model, f"{name}+bw": converged(model, own, segmental=False)}
    for name, model in models.items():
        record.score(name, "words", speech.test, recognised(Decoder(model), model, speech.test))


def main(corpus: str) -> None:
    record, features = Record("entropic", corpus, of_speaker_and_word), isolated_words(corpus)
    for fold in FOLDS:
        one_fold(record, fold, split(features, fold))
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
