"""Smoothing a model's outputs, as a step of its own or after each update of training."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.speakers import speaker_of
from hmmkit.errors import InputError, UsageError, suggestion
from hmmkit.failures import report_skipped
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.model import Model
from hmmkit.model.outputs import MIN_OCCUPANCY, Array
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import expected_counts
from hmmkit.training.tying.backoff import with_fresh_backoffs
from hmmkit.training.tying.cooccurrence import by_phone, deleted_interpolation, similar_states, smoothed

log = logging.getLogger(__name__)

COOCCURRENCE = ("csm", "phone-csm", "clustered-csm")
METHODS = ("floor", *COOCCURRENCE, "covariance")
SMOOTHING_FRAMES = 100.0  # a senone with so many frames takes half from its smoothed distribution


@dataclass(frozen=True, kw_only=True)
class Smoothing:
    """Which methods to apply. The floors, which are the model's own, hold whatever the methods are."""

    smooth: tuple[str, ...] = ()
    csm_weight: float | None = None  # the smoothed distribution's share; None: by each senone's frames
    csm_clusters: int | None = None  # None: 32
    sharpness: float | None = None  # the threshold on R; None: 1
    covariance_weight: float | None = None  # λ, the share of its own variance that it keeps; None: 0.7
    variance_floor: float | None = None  # of the overall variance; None keeps the model's
    probability_floor: float | None = None  # of a uniform probability; None keeps the model's

    def __post_init__(self) -> None:
        for name in self.smooth:
            if name not in METHODS:
                hint = suggestion(name, METHODS)
                raise UsageError(f"no smoothing '{name}'{hint}; choose among {', '.join(METHODS)}")
        if len(set(self.smooth) & set(COOCCURRENCE)) > 1:
            raise UsageError(f"choose one of {', '.join(COOCCURRENCE)}")
        for option, value, methods in (
            ("--csm-weight", self.csm_weight, COOCCURRENCE),
            ("--csm-clusters", self.csm_clusters, ("clustered-csm",)),
            ("--sharpness", self.sharpness, ("covariance",)),
            ("--covariance-weight", self.covariance_weight, ("covariance",)),
        ):
            if value is not None and not set(methods) & set(self.smooth):
                raise UsageError(f"{option} belongs to smoothing by {' or '.join(methods)}")

    @property
    def cooccurrence(self) -> str | None:
        return next((name for name in self.smooth if name in COOCCURRENCE), None)


def with_floors(model: Model, settings: Smoothing) -> Model:
    """The model under the settings' floors. Methods that do not suit its outputs are refused here."""
    if settings.cooccurrence:
        _over_codewords(model)
    if "covariance" in settings.smooth:
        model.outputs.with_smooth_covariances(1.0, 1.0)
    floors = {"variance": settings.variance_floor, "probability": settings.probability_floor}
    return replace(model, outputs=model.outputs.with_floors(**floors))


def smooth(
    model: Model,
    settings: Smoothing,
    features: Features | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Smooth a trained model. Given its training speech, CSM's weights come from deleted interpolation."""
    if features is not None and (not settings.cooccurrence or settings.csm_weight is not None):
        raise UsageError("speech serves only to estimate --csm-weight; leave it out")
    if settings.cooccurrence and features is None and model.occupancy.sum() < MIN_OCCUPANCY:
        raise InputError(f"{model.name}: has no counts to weigh its states by; run hmmkit train-bw first")
    if set(settings.smooth) <= {"floor"} and (settings.variance_floor or settings.probability_floor) is None:
        log.warning("the model keeps its floors; give --probability-floor or --variance-floor for others")
    model, weights = with_floors(model, settings).before_changing("outputs"), None
    if features is not None:
        weights = _held_out_weights(model, settings, features, labels, resources or Resources())
    model = with_smooth_covariances(with_smooth_distributions(model, settings, weights), settings)
    if set(settings.smooth) - {"floor"}:
        model = with_fresh_backoffs(model)
    facts = asdict(settings) | {"features": None if features is None else features.fingerprint}
    return model.after("smooth", **facts)


def with_smooth_distributions(model: Model, settings: Smoothing, weights: Array | None = None) -> Model:
    """Interpolate each distribution with its CSM form. A senone that took no frames stays as it is."""
    if not settings.cooccurrence:
        return model
    outputs = _over_codewords(model)
    if weights is None:
        weights = _usual_weights(model.occupancy, settings)
    mixed = _cooccurrence_smoothed(model, settings)
    mixed -= outputs.probabilities
    mixed *= np.where(model.occupancy >= MIN_OCCUPANCY, weights, 0)[:, None]
    mixed += outputs.probabilities
    return replace(model, outputs=replace(outputs, probabilities=mixed))


def with_smooth_covariances(model: Model, settings: Smoothing) -> Model:
    if "covariance" not in settings.smooth:
        return model
    sharpness = 1.0 if settings.sharpness is None else settings.sharpness
    weight = 0.7 if settings.covariance_weight is None else settings.covariance_weight
    return replace(model, outputs=model.outputs.with_smooth_covariances(sharpness, weight))


def _over_codewords(model: Model) -> DiscreteOutputs:
    return model.outputs.only(DiscreteOutputs, "co-occurrence smoothing")


def _usual_weights(occupancy: Array, settings: Smoothing) -> Array:
    if settings.csm_weight is not None:
        return np.full(len(occupancy), settings.csm_weight)
    return SMOOTHING_FRAMES / (SMOOTHING_FRAMES + np.maximum(occupancy, 0))


def _cooccurrence_smoothed(model: Model, settings: Smoothing) -> Array:
    outputs, occupancy = _over_codewords(model), np.maximum(model.occupancy, 0)
    if settings.cooccurrence == "clustered-csm":
        groups = similar_states(outputs, occupancy, settings.csm_clusters or 32)
    elif settings.cooccurrence == "phone-csm":
        groups = by_phone(model.hmm_set)
    else:
        groups = [np.arange(outputs.senones)]
    return smoothed(outputs, occupancy, groups)


def _held_out_weights(
    model: Model, settings: Smoothing, features: Features, labels: Labels | None, resources: Resources
) -> Array:
    """Deleted interpolation over two halves of the speakers or, if there is one, of the utterances."""
    outputs = _over_codewords(model)
    names = [speaker_of(utterance) for utterance in features.utterances]
    numbers = np.unique(names, return_inverse=True)[1] if len(set(names)) > 1 else np.arange(len(names))
    halves = []
    for half in (0, 1):
        chosen = np.flatnonzero(numbers % 2 == half).tolist()
        if chosen:
            with Runner(features.take(chosen), labels, resources) as runner:
                statistics = runner.statistics(expected_counts, model)
            report_skipped(statistics.skipped, strict=resources.strict)
        if not chosen or not statistics.utterances:
            raise InputError(
                f"{features.name}: too little speech to hold half out; give --csm-weight instead"
            )
        halves.append(statistics.sums)

    def folds() -> Iterator[tuple[Array, Array, Array, Array]]:
        for kept, held in (halves, halves[::-1]):
            part = replace(outputs, probabilities=outputs.normalised(kept["counts"]))
            trained = replace(model, outputs=part, occupancy=outputs.occupancy(kept))
            yield (
                trained.occupancy,
                part.probabilities,
                _cooccurrence_smoothed(trained, settings),
                held["counts"],
            )

    weights = deleted_interpolation(folds(), model.occupancy, _usual_weights(model.occupancy, settings))
    used = weights[model.occupancy >= MIN_OCCUPANCY]
    if len(used):
        log.info(
            f"deleted interpolation: the smoothed distributions weigh {used.min():.2f} to {used.max():.2f}"
        )
    return weights
