"""Kim and Lee: corrective training of one speaker's discrete phones.

usage: python -m claims.corrective fsdd|train-clean-5
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from claims.corpora import FOLDS, ONE_THREAD, Split, by_speaker, cut_words, lexicon_of, split
from claims.records import Record, of_speaker_and_word, recognised
from hmmkit import (
    Correction,
    Decoder,
    Features,
    Labels,
    Model,
    Structure,
    Training,
    correct,
    init_linear,
    load_lexicon,
    train_bw,
    train_codebook,
    train_skm,
)
from hmmkit.data.folds import with_folds
from hmmkit.language.lexicon import Lexicon
from hmmkit.recognition.classify import classify
from hmmkit.training.runner import Runner
from hmmkit.training.statistics import expected_counts

_WORDS, _TOKENS = 100, 10  # of a reader: the commonest words, and at most so many of each
_PAPER = Correction(method="sct", beta=1, delta=0.02, iterations=3, keep="last")


def commonest_words(speech: Features, lexicon: Lexicon) -> Features:
    """Only words that are said at least twice, so that training has each. Of homophones, one is kept."""
    words: dict[tuple[str, ...], str] = {}
    for word, count in Counter(utterance.text for utterance in speech.utterances).most_common():
        if count > 1 and len(words) < _WORDS:
            words.setdefault(lexicon.entries[word][0].phones, word)
    left, chosen = dict.fromkeys(words.values(), _TOKENS), []
    for index, utterance in enumerate(speech.utterances):
        if left.get(utterance.text):
            left[utterance.text] -= 1
            chosen.append(index)
    return speech.take(chosen)


def one_fold(record: Record, fold: str, speech: Split, phones: Labels, lexicon: Lexicon) -> None:
    training, given = speech.training, {"labels": phones, "resources": ONE_THREAD}
    codebook = train_codebook(training, size=256, weighting="euclidean", jobs=1)
    words = lexicon_of(lexicon, (utterance.text for utterance in training.utterances))
    structure = Structure(lexicon=words, topology="seven-arcs", codebook=codebook, silence=False)
    models = {"fb": train_bw(init_linear(training, structure, **given), training, **given)}
    models["fb+skm"] = train_skm(models["fb"], training, Training(update=("outputs",)), **given)
    for name in ("fb+ct", "fb+sct", "fb+skm+sct"):
        start, _, method = name.rpartition("+")
        with record.timed(fold, name):
            models[name] = correct(models[start], training, replace(_PAPER, method=method), **given)
    models["small-steps"] = correct(models["fb"], training, replace(_PAPER, beta=0.2), **given)
    decoder = Decoder(models["fb"])
    for name, model in models.items():
        record.score(name, "words", speech.test, recognised(decoder, model, speech.test))
        _classify(record, name, "phones", model, speech.test, phones)
    for name in ("fb", "fb+sct", "small-steps"):
        _classify(record, name, "training", models[name], training, phones)
    _compare_counts(record, fold, models["fb"], Runner(training, phones, ONE_THREAD))


def _compare_counts(record: Record, fold: str, model: Model, runner: Runner) -> None:
    """How many of CT's counts SCT puts in the same state and codeword."""
    soft, hard = (
        runner.statistics(expected_counts, model, segmental=each).sums["counts"] for each in (False, True)
    )
    record.measured("fb+ct", "counts", fold, soft.sum())
    record.measured("fb+sct", "counts", fold, np.minimum(soft, hard).sum())


def _classify(record: Record, system: str, test: str, model: Model, speech: Features, phones: Labels) -> None:
    """A phone that training lacked counts as an error."""
    heard, said = classify(model, speech, labels=phones, resources=ONE_THREAD).best(), phones.best()
    for utterance in speech.utterances:
        found = {(each.start, each.label) for each in heard[utterance.id].segments}
        wrong = [(each.start, each.label) not in found for each in said[utterance.id].segments]
        record.add(system, test, of_speaker_and_word(utterance), sum(wrong), len(wrong))


def main(corpus: str) -> None:
    record, lexicon = Record("corrective", corpus, of_speaker_and_word), load_lexicon("words.dic")
    words, all_phones = cut_words(corpus, "corrective")
    times = all_phones.best()
    for speaker, own in by_speaker(words).items():
        own = with_folds(own if corpus == "fsdd" else commonest_words(own, lexicon))
        phones = Labels(tuple(times[utterance.id] for utterance in own.utterances))
        for fold in FOLDS:
            one_fold(record, f"{speaker} {fold}", split(own, fold), phones, lexicon)
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
