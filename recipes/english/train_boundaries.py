"""Add a boundary model, from the clean speech alone. The copies would blur it, and `align` adapts it instead.

usage: train_boundaries.py MODEL TABLE OUTPUT
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import hmmkit
from hmmkit.automatic.boundary_model import Boundaries, with_boundary_model

SECONDS = 10_000


def main(source: str, table: str, output: str) -> None:
    model, resources = hmmkit.load_model(source), hmmkit.Resources(jobs=int(os.environ.get("JOBS", 1)))
    speech = hmmkit.load_features(table, model=model, jobs=resources.jobs)
    structure = hmmkit.Structure(lexicon=model.lexicon)
    with_boundary_model(model, speech, structure, Boundaries(seconds=SECONDS), resources).save(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
