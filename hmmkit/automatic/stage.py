"""A recipe is a list of stages, and one loop runs any recipe."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from hmmkit.data.features import Features
from hmmkit.model.model import Model
from hmmkit.progress import Task
from hmmkit.training.runner import Resources, staged, unsharded


@dataclass(frozen=True)
class Stage:
    """`step(model, speech, settings, resources=...)` gives the next model, as `train_bw` does."""

    name: str
    step: Callable[..., Model]
    speech: Features
    settings: Any
    weight: float = 1  # its usual share of the time, against those of the recipe's other stages
    passes: int = 1  # for the progress bar, if the step has several tasks
    sharded: bool = True  # whether batch jobs may do its passes, which does not pay for a small sample


def run_recipe(recipe: Sequence[Stage], resources: Resources, start: Model | None = None) -> Model:
    """A checkpoint keeps each stage's model. With no model to `start` from, the first stage must make one."""
    model = start
    with Task(parts=sum(stage.weight for stage in recipe)):
        for stage in recipe:
            batch_jobs = nullcontext() if stage.sharded else unsharded(resources)
            with Task(stage.name, weight=stage.weight, parts=stage.passes), batch_jobs:
                model = staged(
                    resources, stage.step, model, stage.speech, stage.settings, resources=resources
                )
    assert model is not None
    return model
