"""The next model from stored statistics: one round of ML, MAP or corrective training."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from hmmkit.adaptation.map import Adaptation
from hmmkit.adaptation.prior import Prior, read_prior, seed_prior
from hmmkit.data.container import container_kind
from hmmkit.errors import InputError, UsageError
from hmmkit.formats.load_model import load_model
from hmmkit.model.model import MapOrigin, Model, ScheduleState
from hmmkit.model.outputs import OUTPUT_PARAMETERS
from hmmkit.training.history import settings_facts
from hmmkit.training.pass_log import PassLog
from hmmkit.training.schedule import Progress, mixture_sizes
from hmmkit.training.settings import Training, likelihood_update, split_mixtures, with_floors
from hmmkit.training.statistics_file import StoredStatistics
from hmmkit.training.tying.backoff import with_adapted_backoffs, with_fresh_backoffs
from hmmkit.training.update import parameters_named, updated

log = logging.getLogger(__name__)


def likelihood_round(model: Model, stored: StoredStatistics, settings: Training) -> Model:
    """The ML update, and then any splitting of mixtures."""
    model, facts = _begun(model, stored)
    size = mixture_sizes(model, settings)[-1]
    model = likelihood_update(with_floors(model, settings), stored.statistics, settings)
    model = split_mixtures(model, size, settings.frames_per_component)
    return model.after("update", **settings.facts() | {"tolerance": None} | facts)


def scheduled_round(model: Model, stored: StoredStatistics | None, settings: Training) -> Model:
    """One iteration of `train_bw`'s loop or, with no statistics, its beginning. The model keeps the place."""
    facts = settings.facts()
    if stored is None:
        progress = Progress.begin(model, settings)
    elif model.schedule is None:
        raise InputError(
            f"{model.name}: is not part-way through a schedule; "
            f"begin one with: hmmkit update {model.name} --schedule ... -o FILE"
        )
    else:
        sizes, curve = model.schedule
        earlier = model.history[:-1]  # all the rounds are one step
        model = replace(model.before_changing("speech"), history=earlier)
        progress = Progress(model, settings, tuple(sizes), tuple(curve))
        progress = progress.advance(stored.statistics, PassLog(stored.name))
        facts |= dict(stored.settings) | {"features": stored.features}
    model = progress.model.after("update", **facts, curve=list(progress.curve))
    return replace(model, schedule=ScheduleState(progress.sizes, progress.curve) if progress.sizes else None)


def map_round(
    model: Model, stored: StoredStatistics, settings: Adaptation, prior: Prior | Model | None = None
) -> Model:
    """The prior must stay the same in every round: a `Prior`, or else the seed, which at first is `model`."""
    (model, facts), origin = _begun(model, stored), model.map_origin
    if prior is None and origin and origin.speech == stored.features:
        raise UsageError(
            f"{model.name} is already adapted to this speech, which would now count twice; "
            "give the first round's model, or its prior, as --prior"
        )
    source = prior or model
    if isinstance(source, Prior):
        source.check(model, settings.tau, iterating=True)
        counts, facts = source.counts, {"prior": source.fingerprint} | facts
    elif source.fingerprint in (model.fingerprint, origin and origin.prior):
        counts = seed_prior(source, settings.seed_weight)
        facts |= {"seed": source.fingerprint, "tau": settings.seed_weight}
    else:
        raise InputError(f"{source.name}: is not the seed from which {model.name} was adapted; give that")
    chosen = parameters_named(settings.update)
    model = updated(model.before_changing("outputs"), stored.statistics, chosen, counts)
    model = with_adapted_backoffs(model) if chosen & OUTPUT_PARAMETERS else model
    model = model.after("update", update=list(settings.update), **facts)
    return replace(model, map_origin=MapOrigin(source.fingerprint, stored.features))


def corrective_round(model: Model, stored: StoredStatistics, tau: float | None = None) -> Model:
    """With the settings that the statistics were accumulated under, or another `tau`."""
    from hmmkit.training.discriminative.corrective import corrective_update
    from hmmkit.training.discriminative.settings import Correction

    (model, facts), tallies = _begun(model, stored), stored.statistics.tallies
    facts |= {"method": stored.method, "curve": [facts["curve"][0] | tallies]}
    facts |= {} if tau is None else {"tau": tau}
    plain = settings_facts(Correction()).keys() - {"beam"}
    settings = Correction(**{name: value for name, value in facts.items() if name in plain})
    log.info(", ".join(f"{n} {name.replace('_', ' ')}" for name, n in tallies.items()))
    model = replace(model.before_changing("outputs"), corrective_counts=model.corrective_counts)
    return with_fresh_backoffs(corrective_update(model, stored.statistics, settings)).after("update", **facts)


def read_prior_or_seed(path: Path, encoding: str | None = None) -> Prior | Model:
    is_prior = path.suffix == ".prior" or container_kind(path) == "prior"
    return read_prior(path) if is_prior else load_model(path, encoding=encoding)


def _begun(model: Model, stored: StoredStatistics) -> tuple[Model, dict[str, Any]]:
    """The model less the parts that statistics cannot refit, and the pass's facts for its history.

    It still answers to the name that the statistics know it by.
    """
    model = model.before_changing("speech").known_as(model.fingerprint)
    point = PassLog(stored.name).note(stored.statistics, 1, model.outputs.components)
    return model, {**stored.settings, "features": stored.features, "curve": [point]}
