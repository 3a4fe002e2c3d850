"""Choi, Lee and Lee: smoothing and tying semicontinuous triphones, for isolated words of new speakers.

usage: python -m claims.tying test-clean|train-clean-5[+common]

It trains on that part of LibriSpeech, and tests on the other. With +common it trains on common words alone,
which leaves many more triphones unseen, and tests only those.
"""

import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from claims.corpora import LIBRISPEECH, ONE_THREAD, cut_words
from claims.records import Record, of_word, recognised
from claims.word_tests import WordTest, development_test, training_and_development, word_tests
from hmmkit import (
    Clustering,
    Decoder,
    Decoding,
    Features,
    Labels,
    Model,
    Structure,
    Training,
    cluster,
    expand,
    init_linear,
    load_lexicon,
    train_bw,
    train_codebook,
)
from hmmkit.language.lexicon import Lexicon
from hmmkit.training.runner import Runner
from hmmkit.training.settings import likelihood_update, with_floors
from hmmkit.training.statistics import expected_counts
from hmmkit.training.tying.clustering import with_unseen
from hmmkit.training.tying.semicontinuous import semicontinuous

_SEARCH = Decoding(lm_weight=1, beam=80, max_active=2000)
_TIED = Clustering(senones=1000, tie_centres=True, keep_smoothing=True)
_BOTTOM_UP = replace(_TIED, method="bottom-up", merge_below=4000)

_COMMON_WORDS = 1000
_UNSEEN = "unseen-triphones"

_FLOORS = {floor: Training(probability_floor=floor) for floor in (0.001, 0.003, 0.01, 0.03, 0.1)}
_WEIGHTS = {weight: Training(smooth=("csm",), csm_weight=weight) for weight in (None, 0.1, 0.3, 0.5, 0.7)}
_CLUSTERED = {weight: replace(each, smooth=("clustered-csm",)) for weight, each in _WEIGHTS.items()}
_COVARIANCES = [(sharpness, weight) for sharpness in (0.1, 1, 10, 100) for weight in (0.2, 0.5, 0.7)]


class Trial:
    def __init__(self, record: Record, speech: Features, development: WordTest) -> None:
        self.record, self.speech, self.development = record, speech, development
        self.tests: list[WordTest] = []

    def trained(self, model: Model, passes: int, smoothing: str) -> Model:
        return train_bw(
            model, self.speech, Training(iterations=passes, smooth=(smoothing,)), resources=ONE_THREAD
        )

    def triphones(self, monophones: Model, smoothing: str) -> Model:
        """Discrete and untied, smoothed at each stage."""
        return self.trained(expand(self.trained(monophones, 1, smoothing), self.speech), 2, smoothing)

    def tied(self, triphones: Model, settings: Clustering) -> Model:
        return cluster(triphones, self.speech, settings, resources=ONE_THREAD)

    def note_entropy(self, system: str, tied: Model) -> None:
        """H(V|S) on the training speech, which is what clustering lowers."""
        with Runner(self.speech, resources=ONE_THREAD) as runner:
            sums = runner.statistics(expected_counts, tied).sums
        self.record.measured(
            system, "entropy", "", tied.outputs.conditional_entropy(sums, exact=False).entropy
        )

    def semicontinuous(self, discrete: Model, smoothing: str = "csm") -> Model:
        """All but the last update."""
        return self.trained(semicontinuous(discrete, self.speech, resources=ONE_THREAD), 2, smoothing)

    def finished(
        self, system: str, model: Model, candidates: Mapping[Any, Training]
    ) -> tuple[Model, Training]:
        """Make the last update with the settings that are best on the development speakers, and test it."""
        with Runner(self.speech, resources=ONE_THREAD) as runner:
            statistics = runner.statistics(expected_counts, model)

        def updated(settings: Training) -> Model:
            return likelihood_update(with_floors(model, settings), statistics, settings)

        best = next(iter(candidates))
        if len(candidates) > 1:
            decoder = Decoder(model, _SEARCH, lexicon=self.development.lexicon)
            models = {name: partial(updated, settings) for name, settings in candidates.items()}
            best = self.record.best(system, models, decoder, self.development.speech)
        self.test(system, final := updated(candidates[best]))
        return final, candidates[best]

    def test(self, system: str, model: Model, only: str | None = None) -> None:
        for name, speech, lexicon in self.tests:
            if only in (None, name):
                self.record.score(
                    system, name, speech, recognised(Decoder(model, _SEARCH, lexicon=lexicon), model, speech)
                )


def discrete_monophones(speech: Features, phones: Labels, lexicon: Lexicon) -> Model:
    """The paper starts from labelled phones. These labels come from a forced alignment."""
    structure = Structure(lexicon=lexicon, codebook=train_codebook(speech, size=256, jobs=1), silence=False)
    times = phones.best()
    labels = Labels(tuple(times[utterance.id] for utterance in speech.utterances))
    model = init_linear(speech, structure, labels=labels, resources=ONE_THREAD)
    return train_bw(model, speech, Training(iterations=2), resources=ONE_THREAD)


def compare_unseen(trial: Trial, triphones: Model) -> tuple[Model, Model, Training]:
    """The three ways to model unseen triphones. Gives the bottom-up system's stages, and its smoothing."""
    tied = trial.tied(triphones, _BOTTOM_UP)
    bottom_up, csm = trial.finished("bottom-up", nearly := trial.semicontinuous(tied), _WEIGHTS)
    trial.test("backoff", with_unseen(bottom_up, "backoff"), _UNSEEN)
    trees = trial.tied(triphones, replace(_TIED, composite=8))
    trial.finished("top-down", trial.semicontinuous(trees), {"": csm})
    trial.note_entropy("bottom-up", tied)
    trial.note_entropy("top-down", trees)
    return tied, nearly, csm


def compare_all(trial: Trial, monophones: Model, triphones: Model) -> None:
    tied, nearly, csm = compare_unseen(trial, triphones)
    trial.finished("floor", trial.semicontinuous(tied, "floor"), _FLOORS)
    both = replace(csm, smooth=("csm", "covariance"))
    grid = {(s, w): replace(both, sharpness=s, covariance_weight=w) for s, w in _COVARIANCES}
    trial.finished("covariance", nearly, grid)
    trial.note_entropy("simple-questions", trees := trial.tied(triphones, _TIED))
    trial.finished("simple-questions", trial.semicontinuous(trees), {"": csm})
    tied = trial.tied(trial.triphones(monophones, "clustered-csm"), _BOTTOM_UP)
    trial.finished("clustered-csm", trial.semicontinuous(tied), {"": csm})
    untied = trial.semicontinuous(triphones)
    trial.finished("untied", untied, _WEIGHTS)
    trial.tests = [test for test in trial.tests if test.name == "new-words"]
    trial.finished("untied-floor", untied, {floor: Training(probability_floor=floor) for floor in (0.1, 0.3)})
    trial.finished("untied-clustered-csm", untied, _CLUSTERED)


def main(part: str) -> None:
    record, lexicon = Record("tying", part, of_word), load_lexicon("words.dic")
    corpus, _, common = part.partition("+")
    words, phones = cut_words(corpus, "flexible")
    speech, held_out = training_and_development(words, _COMMON_WORDS if common else None)
    trial = Trial(record, speech, development_test(held_out, lexicon))
    monophones = discrete_monophones(speech, phones, lexicon)
    triphones = trial.triphones(monophones, "csm")
    [other] = set(LIBRISPEECH) - {corpus}
    tests = word_tests(
        cut_words(other, "flexible")[0], lexicon, {u.text for u in speech.utterances}, triphones
    )
    trial.tests = [test for test in tests if test.name == _UNSEEN or not common]
    if common:
        compare_unseen(trial, triphones)
    else:
        compare_all(trial, monophones, triphones)
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
