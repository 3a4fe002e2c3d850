"""Repeat each fold's training inside one process, and print the CPU seconds of each system.

usage: time_training.py FEATURES FOLD_FOLDER...

Start-up, reading, quantisation and graph compilation are left out for all systems alike. Each makes as many
passes as its saved model did, and must arrive at that model. `after_linear` also leaves out the linear
segmentation, which all begin with.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from time import process_time

import numpy as np
from warm_runner import warmed

from hmmkit.data.features import Features
from hmmkit.formats.load_features import load_features
from hmmkit.model.model import Model, read_model
from hmmkit.training.init.entropic import Entropic, estimated, minimise_entropy
from hmmkit.training.init.flat import Structure, flat_model
from hmmkit.training.init.linear import linear_counts
from hmmkit.training.runner import Runner
from hmmkit.training.statistics import expected_counts
from hmmkit.training.update import updated

SEGMENTERS = ("sl+vt", "sent1", "sent2")
seconds: dict[str, float] = dict.fromkeys(("sl", *SEGMENTERS, *(f"{name}+bw" for name in SEGMENTERS)), 0.0)
passes: Counter[str] = Counter()


@contextmanager
def timed(step: str) -> Iterator[None]:
    start = process_time()
    yield
    seconds[step] += process_time() - start


def checked(step: str, model: Model, saved: Model) -> None:
    ours, theirs = (each.outputs.to_parts()[1]["probabilities"] for each in (model, saved))
    if not np.allclose(ours, theirs, atol=1e-4):
        sys.exit(f"Error: {saved.name} is not what {step} gives here; run the recipe again from stage 3")


def reestimated(step: str, model: Model, runner: Runner, saved: Model, *, segmental: bool) -> Model:
    count = len(saved.history[-1]["curve"])
    with timed(step):
        for _ in range(count):
            model = updated(model, runner.statistics(expected_counts, model, segmental=segmental))
    passes[step] += count
    checked(step, model, saved)
    return model


def time_fold(features: Features, folder: Path) -> None:
    saved = {step: read_model(folder / f"{step}.hmm") for step in seconds}
    shaped = Structure(states=saved["sl"].history[0]["states"], silence=bool(saved["sl"].hmm_set.silence))
    flat = flat_model(features, replace(shaped, codebook=saved["sl"].outputs.observer))
    runner = warmed(flat, features)
    with timed("sl"):
        linear = runner.statistics(linear_counts, flat, keep=True)
    with timed("sl+vt"):
        start = updated(flat, linear)
    models = {"sl+vt": reestimated("sl+vt", start, runner, saved["sl+vt"], segmental=True)}
    for method in ("sent1", "sent2"):
        with timed(method):
            final, curve = minimise_entropy(runner, flat, linear, Entropic(method=method))
            models[method] = estimated(flat, final)
        passes[method] += len(curve) - 1
        checked(method, models[method], saved[method])
    for name, model in models.items():
        reestimated(f"{name}+bw", model, warmed(model, features), saved[f"{name}+bw"], segmental=False)


def main() -> None:
    for folder in map(Path, sys.argv[2:]):
        time_fold(load_features(sys.argv[1], where=[f"fold!={folder.name}"]), folder)
    print("system\tseconds\tafter_linear\tpasses")
    for system in list(seconds)[1:]:
        own = sum(seconds[step] for step in {system, system.removesuffix("+bw")})
        print(f"{system}\t{seconds['sl'] + own:.3f}\t{own:.3f}\t{passes[system]}")


if __name__ == "__main__":
    main()
