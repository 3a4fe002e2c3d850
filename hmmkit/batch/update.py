"""The next model from stored statistics: one iteration of ML, MAP or corrective training."""

import logging
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from hmmkit.adaptation.map import ADAPTED, TAU, map_update
from hmmkit.adaptation.prior import Prior, read_prior
from hmmkit.data.container import container_kind
from hmmkit.errors import InputError, UsageError
from hmmkit.formats.load_model import load_model
from hmmkit.model.model import Model
from hmmkit.training.pass_log import PassLog
from hmmkit.training.schedule import Progress, mixture_sizes
from hmmkit.training.settings import Training, likelihood_update, split_mixtures, with_floors
from hmmkit.training.statistics_file import StoredStatistics
from hmmkit.training.tying.backoff import with_fresh_backoffs

log = logging.getLogger(__name__)

SIZES_LEFT = "sizes_left"  # in the last step of a model that is part-way through a schedule


def update_method(stored: StoredStatistics | None, *, schedule: bool, bayesian: bool) -> str:
    """Which update these statistics and options call for: corrective, schedule, map or ml."""
    if stored is not None and stored.method != "ml":
        return "corrective"
    return "schedule" if stored is None or schedule else "map" if bayesian else "ml"


def update_model(
    model: Model,
    stored: StoredStatistics | None,
    settings: Training,
    *,
    schedule: bool = False,
    tau: float | None = None,
    prior: Prior | Model | None = None,
    parameters: Sequence[str] = (),
) -> Model:
    """Apply the update of the trainer that `update_method` picks. `parameters` are those that MAP changes."""
    method = update_method(stored, schedule=schedule, bayesian=tau is not None or prior is not None)
    if stored is None:
        return _scheduled(model, stored, settings)
    # Statistics cannot refit the other parts. The model still answers to the name that they know it by.
    model = model.before_changing("speech").known_as(model.fingerprint)
    if method == "schedule":
        return _scheduled(model, stored, settings)
    point = PassLog(stored.name).note(stored.statistics, 1, model.outputs.components)
    if method == "corrective":
        point |= stored.statistics.tallies
        model, facts = _corrected(model, stored, tau)
    elif method == "map":
        model, facts = _adapted(model, stored, tau, prior, list(parameters or ADAPTED))
    else:
        size, facts = mixture_sizes(model, settings)[-1], settings.facts() | {"tolerance": None}
        model = likelihood_update(with_floors(model, settings), stored.statistics, settings)
        model = split_mixtures(model, size, settings.frames_per_component)
    given = {} if method == "corrective" else stored.settings
    return model.after("update", **{**facts, **given}, features=stored.features, curve=[point])


def read_prior_or_seed(path: Path, encoding: str | None = None) -> Prior | Model:
    is_prior = path.suffix == ".prior" or container_kind(path) == "prior"
    return read_prior(path) if is_prior else load_model(path, encoding=encoding)


def _scheduled(model: Model, stored: StoredStatistics | None, settings: Training) -> Model:
    """One iteration of `train_bw`'s loop, or its beginning. The model's history keeps the place."""
    facts, step = settings.facts(), model.history[-1] if model.history else {}
    if stored is None:
        progress = Progress.begin(model, settings)
    elif not step.get(SIZES_LEFT):
        raise InputError(
            f"{model.name}: is not part-way through a schedule; "
            f"begin one with: hmmkit update {model.name} --schedule ... -o FILE"
        )
    else:
        earlier = replace(model, history=model.history[:-1])
        progress = Progress(earlier, settings, tuple(step[SIZES_LEFT]), tuple(step["curve"]))
        progress = progress.advance(stored.statistics, PassLog(stored.name))
        facts |= dict(stored.settings) | {"features": stored.features}
    facts |= {"curve": list(progress.curve), SIZES_LEFT: list(progress.sizes) or None}
    return progress.model.after("update", **facts)


def _adapted(
    model: Model, stored: StoredStatistics, tau: float | None, prior: Prior | Model | None, update: list[str]
) -> tuple[Model, dict[str, Any]]:
    """The prior must stay the same in every iteration: a `Prior`, or else the seed, at first `model`."""
    step = model.history[-1] if model.history else {}
    if prior is None and step.keys() & {"seed", "prior"} and step.get("features") == stored.features:
        raise UsageError(
            f"{model.name} is already adapted to this speech, which would now count twice; "
            "give the first round's model, or its prior, as --prior"
        )
    facts: dict[str, Any] = {"update": update}
    if isinstance(prior, Prior):
        facts["prior"] = prior.fingerprint
    else:
        seed, weight = prior or model, TAU if tau is None else tau
        if seed.fingerprint not in (model.fingerprint, step.get("seed")):
            raise InputError(f"{seed.name}: is not the seed from which {model.name} was adapted; give that")
        facts |= {"seed": seed.fingerprint, "tau": weight}
        sums, transitions = seed.outputs.pseudo_counts(weight), weight * seed.transitions
        prior, tau = Prior(sums, transitions, model.fingerprint), None
    return map_update(model, stored.statistics, tau=tau, prior=prior, update=update), facts


def _corrected(model: Model, stored: StoredStatistics, tau: float | None) -> tuple[Model, dict[str, Any]]:
    """With the settings that the statistics were accumulated under."""
    from hmmkit.training.discriminative.corrective import corrective_update
    from hmmkit.training.discriminative.settings import Correction

    facts: dict[str, Any] = {**stored.settings, "method": stored.method} | (
        {} if tau is None else {"tau": tau}
    )
    plain = {each.name for each in fields(Correction) if each.repr} - {"beam"}
    settings = Correction(**{name: value for name, value in facts.items() if name in plain})
    log.info(", ".join(f"{n} {name.replace('_', ' ')}" for name, n in stored.statistics.tallies.items()))
    model = replace(model.before_changing("outputs"), corrective_counts=model.corrective_counts)
    corrected = corrective_update(model, stored.statistics, settings)
    return with_fresh_backoffs(corrected), facts
