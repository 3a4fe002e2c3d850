"""What each optional part of a model depends on. A step that changes that refits the part, or drops it."""

from collections.abc import Collection
from typing import Literal, NamedTuple

# senones: what they stand for, or the frames that they score. outputs: their parameters.
# speech: the voices and microphones that the outputs were last fitted to.
Basis = Literal["senones", "outputs", "speech"]


class Part(NamedTuple):
    depends_on: tuple[Basis, ...]
    loss: str = ""  # the warning when it is dropped


PARTS = {
    "adaptive_outputs": Part(
        ("senones", "outputs"),
        "its speaker-adaptive outputs are dropped, since this step does not train them. "
        "Run hmmkit train-sat on the result or, for one speaker, use train-map --fmllr.",
    ),
    "corrective_counts": Part(("senones", "outputs")),
    "detector": Part(
        ("senones", "speech"),
        "its detector is dropped, since this step cannot refit it. "
        "spot and --reject auto will use a free loop of its senones, with a fixed threshold.",
    ),
    "boundary_model": Part(()),  # it has phones of its own, and places a new voice's boundaries as well
    "bigram": Part(()),
    "lm_weight": Part(("senones",)),
    "insertion_penalty": Part(("senones",)),
}


def dependent_parts(bases: Collection[Basis]) -> list[str]:
    return [name for name, part in PARTS.items() if any(basis in bases for basis in part.depends_on)]
