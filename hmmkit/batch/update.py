"""The next model from stored statistics: one round of ML, MAP or corrective training."""

import logging
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

from hmmkit.adaptation.prior import Prior, seed_prior
from hmmkit.errors import InputError, UsageError
from hmmkit.model.model import Model
from hmmkit.training.schedule import Progress, mixture_sizes
from hmmkit.training.settings import Training, likelihood_update, split_mixtures, with_floors
from hmmkit.training.statistics_file import StoredStatistics
from hmmkit.training.trainer import PassLog

log = logging.getLogger(__name__)

_SIZES_LEFT = "sizes_left"  # in the last step of a model that is part-way through a schedule


def ml_round(model: Model, stored: StoredStatistics, settings: Training | None = None) -> Model:
    """The ML update. Then the mixtures are split, if the settings ask for larger ones."""
    settings = settings or Training()
    size = mixture_sizes(model, settings)[-1]
    point = _noted(stored, 1, model.outputs.components)
    model = likelihood_update(with_floors(model, settings), stored.statistics, settings)
    model = split_mixtures(model, size, settings.frames_per_component)
    facts = settings.facts() | {"tolerance": None} | dict(stored.settings)
    return model.after("update", **facts, features=stored.features, curve=[point])


def scheduled_round(model: Model, stored: StoredStatistics | None, settings: Training) -> tuple[Model, bool]:
    """One round of what `train_bw` or `train_skm` would do, and whether another must follow.

    Without statistics the schedule begins. Between rounds, the model's history holds how far it has come.
    """
    facts = settings.facts()
    if stored is None:
        progress = Progress.begin(model, settings)
    else:
        step = model.history[-1] if model.history else {}
        if not step.get(_SIZES_LEFT):
            raise InputError(
                f"{model.name}: is not part-way through a schedule; "
                f"begin one with: hmmkit update {model.name} --schedule ... -o FILE"
            )
        progress = Progress(model, tuple(step[_SIZES_LEFT]), tuple(step["curve"]))
        point = _noted(stored, len(progress.curve) + 1, progress.sizes[0])
        model = likelihood_update(replace(model, history=model.history[:-1]), stored.statistics, settings)
        progress = progress.after(point, model, settings)
        facts |= dict(stored.settings) | {"features": stored.features}
    facts |= {"curve": list(progress.curve), _SIZES_LEFT: list(progress.sizes) or None}
    return progress.model.after("update", **facts), bool(progress.sizes)


def map_round(
    model: Model,
    stored: StoredStatistics,
    *,
    tau: float | None = None,
    prior: Prior | Model | None = None,
    update: Iterable[str] = (),
) -> Model:
    """The MAP update. The prior must stay the same in every round: a `Prior`, or else the seed model.

    In the first round the seed is `model` itself, and need not be given.
    """
    from hmmkit.adaptation.map import ADAPTED, TAU, map_update

    step = model.history[-1] if model.history else {}
    if prior is None and step.keys() & {"seed", "prior"} and step.get("features") == stored.features:
        raise UsageError(
            f"{model.name} is already adapted to this speech, which would now count twice; "
            "give the first round's model, or its prior, as --prior"
        )
    facts = {"update": list(update or ADAPTED), **stored.settings}
    if isinstance(prior, Prior):
        facts["prior"] = prior.fingerprint
    else:
        seed, weight = prior or model, TAU if tau is None else tau
        if seed.fingerprint not in (model.fingerprint, step.get("seed")):
            raise InputError(f"{seed.name}: is not the seed from which {model.name} was adapted; give that")
        facts |= {"seed": seed.fingerprint, "tau": weight}
        sums, transitions = seed_prior(seed, weight)
        assert sums is not None and transitions is not None
        prior, tau = Prior(sums, transitions, model.fingerprint), None
    point = _noted(stored, 1, model.outputs.components)
    adapted = map_update(model, stored.statistics, tau=tau, prior=prior, update=update or ADAPTED)
    return adapted.after("update", **facts, features=stored.features, curve=[point])


def corrective_round(model: Model, stored: StoredStatistics, *, tau: float | None = None) -> Model:
    """The corrective update, with the settings that the statistics were accumulated under."""
    from hmmkit.training.discriminative.corrective import corrective_update
    from hmmkit.training.discriminative.settings import Correction

    facts: dict[str, Any] = {**stored.settings, "method": stored.method}
    if tau is not None:
        facts["tau"] = tau
    plain = {each.name for each in fields(Correction) if each.repr} - {"beam"}
    settings = Correction(**{name: value for name, value in facts.items() if name in plain})
    point = _noted(stored, 1, model.outputs.components) | dict(stored.statistics.tallies)
    log.info(
        ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in stored.statistics.tallies.items())
    )
    corrected = corrective_update(model, stored.statistics, settings)
    return corrected.after("update", **facts, features=stored.features, curve=[point])


def _noted(stored: StoredStatistics, iteration: int, components: int) -> dict[str, Any]:
    return PassLog(stored.name).note(stored.statistics, iteration, components)
