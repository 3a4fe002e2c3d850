"""MAP estimation (Gauvain and Lee): re-estimation under a prior that stays fixed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import UsageError
from hmmkit.model.model import Model
from hmmkit.training.prior import Prior, seed_prior
from hmmkit.training.settings import Training
from hmmkit.training.statistics import Statistics
from hmmkit.training.trainer import Resources, reestimate
from hmmkit.training.update import parameters_named, updated

TAU = 10.0
ADAPTED = ("means", "weights")


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """What to adapt, how far and for how long."""

    tau: float | None = None  # the seed model's weight in frames, where no prior is given; None: TAU
    segmental: bool = False  # count along the best path alone
    update: tuple[str, ...] = ADAPTED
    iterations: int | None = None  # None: until convergence


def map_update(
    model: Model,
    statistics: Statistics,
    *,
    tau: float | None = None,
    prior: Prior | None = None,
    update: Iterable[str] = ADAPTED,
) -> Model:
    """One MAP step for the parameters that `update` names. `model` is the prior's mode, or fits `prior`."""
    counts = _chosen_prior(model, tau, prior).counts
    return replace(updated(model, statistics, parameters_named(update), counts), adaptive_outputs=None)


def train_map(
    model: Model,
    features: Features,
    settings: Adaptation | None = None,
    *,
    prior: Prior | None = None,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Adapt a model to some speech, by forward-backward or segmental MAP."""
    settings = settings or Adaptation()
    counts = _chosen_prior(model, settings.tau, prior).counts
    chosen = parameters_named(settings.update)
    return reestimate(
        "train-map",
        replace(model, adaptive_outputs=None),
        features,
        Training(iterations=settings.iterations, update=settings.update),
        labels=labels,
        resources=resources,
        segmental=settings.segmental,
        update=lambda current, statistics, _: updated(current, statistics, chosen, counts),
    )


def _chosen_prior(model: Model, tau: float | None, prior: Prior | None) -> Prior:
    if prior is None:
        return seed_prior(model, TAU if tau is None else tau)
    if tau is not None:
        raise UsageError("give --tau or --prior, not both: a prior has its own tau")
    prior.check(model)
    return prior
