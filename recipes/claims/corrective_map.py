"""Gauvain and Lee: corrective training of monophones under a word-pair grammar.

usage: python -m claims.corrective_map an4-FOLD
"""

import sys

from claims.corpora import ONE_THREAD, an4_fold, an4_grammar
from claims.records import Record, of_speaker, recognised
from hmmkit import Correction, Decoder, correct, load_model

_SYSTEMS = {"ct": {}, "ict": {"ict": True}, "ct-on-errors": {"margin": 0}}


def main(part: str) -> None:
    record, speech, grammar = Record("corrective_map", part, of_speaker), an4_fold(part), an4_grammar()
    models = {"ml": load_model(f"{part}.hmm")}
    for system, changes in _SYSTEMS.items():
        settings = Correction(method="map", language=grammar, **changes)
        with record.timed("", system):
            models[system] = correct(models["ml"], speech.training, settings, resources=ONE_THREAD)
    decoder = Decoder(models["ml"], language=grammar)
    for system, model in models.items():
        record.score(system, "words", speech.test, recognised(decoder, model, speech.test))
        record.score(system, "training", speech.training, recognised(decoder, model, speech.training))
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
