"""Gauvain and Lee: smoothing cross-word triphones that have too many Gaussians for their speech.

usage: python -m claims.smoothing librispeech|an4-FOLD

The part an4-1 is no test. It chooses the other parts' settings, so it runs first.
"""

import json
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from claims.corpora import ONE_THREAD, Split, an4_fold, an4_grammar, librispeech_grammar, librispeech_speakers
from claims.records import Record, of_speaker, recognised
from hmmkit import (
    Adaptation,
    Decoder,
    Features,
    Model,
    Training,
    load_features,
    load_model,
    train_bw,
    train_map,
)
from hmmkit.adaptation.empirical_bayes import CONTEXT, PriorEstimation, estimate_prior
from hmmkit.data.features import join_features
from hmmkit.training.tying.expansion import expand, untied

_CHOSEN = Path("smoothing.json")
_PASSES = 4
_ML = {"iterations": _PASSES, "variance_floor": 1e-4}
_CANDIDATES: dict[str, list[dict[str, Any]]] = {
    "clipped": [{"variance_floor": floor} for floor in (0.03, 0.1, 0.2, 0.4)],
    "pdf": [{"pdf_smoothing": tau} for tau in (1, 3, 10, 30)],
    "covariance": [
        {"smooth": ("covariance",), "sharpness": sharpness, "covariance_weight": weight}
        for sharpness in (0.1, 1)
        for weight in (0.2, 0.5)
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


def main(part: str) -> None:
    record = Record("smoothing", part, of_speaker)
    if part == "librispeech":
        test = join_features([each.test for each in librispeech_speakers().values()])
        speech, grammar = Split(load_features("test-clean.map38.feats"), test), librispeech_grammar(test)
        start = commonest_triphones(load_model("test-clean.hmm"), speech.training, 2421)
    else:
        speech, grammar = an4_fold(part), an4_grammar()
        start = commonest_triphones(load_model(f"{part}.hmm"), speech.training, 213)
    decoder, train = Decoder(start, language=grammar), partial(trained, start, speech.training)
    if part == "an4-1":
        chosen = {
            system: record.best(
                system, {json.dumps(each): partial(train, each) for each in own}, decoder, speech.test
            )
            for system, own in _CANDIDATES.items()
        }
        _CHOSEN.write_text(json.dumps({system: json.loads(each) for system, each in chosen.items()}))
    else:
        for system, changes in {"ml": {}, **json.loads(_CHOSEN.read_text())}.items():
            record.score(system, "words", speech.test, recognised(decoder, train(changes), speech.test))
        model = towards_monophones(start, speech.training)
        record.score("context", "words", speech.test, recognised(decoder, model, speech.test))
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
