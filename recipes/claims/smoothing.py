"""Gauvain and Lee: smoothing triphones that have too many Gaussians for their speech.

usage: python -m claims.smoothing librispeech|an4-FOLD

The part an4-1 is no test. It chooses the other parts' settings, so it runs first.
"""

import json
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from claims.corpora import ONE_THREAD, Split, an4_fold, an4_grammar, librispeech_speakers, speaker_decoder
from claims.records import Record, of_speaker, recognised
from hmmkit import (
    Adaptation,
    Clustering,
    Decoder,
    Features,
    Model,
    Training,
    cluster,
    load_features,
    load_model,
    train_bw,
    train_map,
)
from hmmkit.adaptation.empirical_bayes import CONTEXT, PriorEstimation, estimate_prior
from hmmkit.training.tying.expansion import expand, untied

_CHOSEN = Path("smoothing.json")
_PASSES = 4
_ML = {"iterations": _PASSES, "variance_floor": 1e-4}
_CANDIDATES: dict[str, list[dict[str, Any]]] = {
    "clipped": [{"variance_floor": floor} for floor in (0.1, 0.2, 0.4, 0.6, 0.8)],
    "pdf": [{"pdf_smoothing": tau} for tau in (1, 3, 10, 30)],
    "covariance": [
        {"smooth": ("covariance",), "sharpness": sharpness, "covariance_weight": weight}
        for sharpness in (0.1, 1)
        for weight in (0.2, 0.5, 0.7)
    ],
}


def commonest_triphones(monophones: Model, speech: Features, count: int) -> Model:
    """Copies of the monophones for so many units. Rarer contexts back off to the monophones."""
    hmm_set = expand(monophones, speech, across_words=True).hmm_set
    tokens = dict(Counter(hmm_set.tying.tokens).most_common(count))
    plain = monophones.hmm_set.hmms
    hmms = {**plain, **{unit: plain[None, unit.phone, None] for unit in tokens}}
    return untied(monophones, hmms, tokens, hmm_set.context)


def trained(model: Model, speech: Features, changes: dict[str, Any]) -> Model:
    return train_bw(model, speech, Training(**_ML | changes), resources=ONE_THREAD)


def towards_monophones(model: Model, speech: Features) -> Model:
    prior = estimate_prior(model, speech, PriorEstimation(by=CONTEXT), resources=ONE_THREAD)
    settings = Adaptation(update=("all",), iterations=_PASSES)
    return train_map(model, speech, settings, prior=prior, resources=ONE_THREAD)


def as_in_train(model: Model, speech: Features) -> Model:
    """Decision trees and p.d.f. smoothing, which `train` uses in place of smoothing towards monophones."""
    tied = cluster(model, speech, Clustering(), resources=ONE_THREAD)
    return trained(tied, speech, {"pdf_smoothing": 5, "variance_floor": 0.02})


def choose_settings(record: Record, start: Model, speech: Split) -> None:
    decoder, chosen = Decoder(start, language=an4_grammar()), {}
    for system, candidates in _CANDIDATES.items():
        models = {json.dumps(each): partial(trained, start, speech.training, each) for each in candidates}
        chosen[system] = json.loads(record.best(system, models, decoder, speech.test))
    _CHOSEN.write_text(json.dumps(chosen))


def compare(record: Record, start: Model, training: Features, tests: list[tuple[Decoder, Features]]) -> None:
    settings = {"ml": {}, **json.loads(_CHOSEN.read_text())}
    # In case the floor that suits AN4 is too high for other speech.
    settings["half-clipped"] = {"variance_floor": settings["clipped"]["variance_floor"] / 2}
    systems = {name: partial(trained, start, training, changes) for name, changes in settings.items()}
    for system, train in (systems | {"context": partial(towards_monophones, start, training)}).items():
        model = train()
        for decoder, test in tests:
            record.score(system, "words", test, recognised(decoder, model, test))
    tied = as_in_train(start, training)
    for decoder, test in tests:
        own = Decoder(tied, decoder.settings, language=decoder.task.network)
        record.score("tied", "words", test, recognised(own, tied, test))


def main(part: str) -> None:
    record = Record("smoothing", part, of_speaker)
    if part == "librispeech":
        training = load_features("test-clean.map38.feats")
        start = commonest_triphones(load_model("test-clean.hmm"), training, 2421)
        tests = [(speaker_decoder(start, each.test), each.test) for each in librispeech_speakers().values()]
        compare(record, start, training, tests)
    else:
        speech = an4_fold(part)
        start = expand(load_model(f"{part}.hmm"), speech.training)
        if part == "an4-1":
            choose_settings(record, start, speech)
        else:
            compare(record, start, speech.training, [(Decoder(start, language=an4_grammar()), speech.test)])
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
