"""For recipes that time training alone, without the work that all methods share."""

from hmmkit.data.features import Features
from hmmkit.model.model import Model
from hmmkit.training.runner import Part, Resources, Runner


def warmed(model: Model, features: Features) -> Runner:
    """A runner whose frames are quantised and whose graphs are compiled."""
    runner = Runner(features, resources=Resources(jobs=1))
    runner.total(_warm, model)
    return runner


def _warm(part: Part, model: Model) -> list[None]:
    aligner = part.aligner(model)
    for batch in aligner.batches:
        aligner.observations(model, batch)
        for supervision in batch.supervisions:
            aligner.graph(supervision)
    return []
