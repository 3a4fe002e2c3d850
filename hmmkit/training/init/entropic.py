"""Entropic segmentation (Peinado et al.): boundaries move so as to lower the entropy H(V|S)."""

import logging
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import UsageError
from hmmkit.model.conditional_entropy import FrozenCounts, freeze
from hmmkit.model.model import Model
from hmmkit.model.outputs import Occupancy, Sums
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.training.init.flat import Structure, flat_model
from hmmkit.training.init.linear import Segmentation, segment_linearly
from hmmkit.training.init.skip_transitions import with_skips
from hmmkit.training.runner import Resources
from hmmkit.training.statistics import Statistics
from hmmkit.training.trainer import PassLog
from hmmkit.training.update import updated

log = logging.getLogger(__name__)

MAX_ITERATIONS = 200


@dataclass(frozen=True, kw_only=True)
class Entropic:
    """How boundaries move, and for how long."""

    method: Literal["sent1", "sent2"] = "sent2"  # by the exact change in entropy, or by its first order
    delta: int = 1  # the most frames that a boundary moves in one iteration
    threshold: float = 0.001  # stop when the entropy falls by less than this fraction
    iterations: int | None = None  # or after exactly this many


class Segmented(NamedTuple):
    """A segmentation of each of an aligner's batches, and the outputs' sums over it."""

    segmentations: list[Segmentation]
    sums: Sums


class EntropicResult(NamedTuple):
    """The new model, and how its speech was divided at first and at last."""

    model: Model
    aligner: Aligner
    linear: Segmented
    final: Segmented


def init_entropic(
    features: Features,
    structure: Structure | None = None,
    settings: Entropic | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """A new model from the entropic segmentation."""
    return segment_entropically(features, structure, settings, labels=labels, resources=resources).model


def segment_entropically(
    features: Features,
    structure: Structure | None = None,
    settings: Entropic | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> EntropicResult:
    """The same, with the segmentations."""
    structure, settings, resources = (
        structure or Structure(),
        settings or Entropic(),
        resources or Resources(),
    )
    if settings.method not in ("sent1", "sent2") or settings.delta < 1 or not settings.threshold >= 0:
        raise UsageError("the method is sent1 or sent2, delta is at least 1 and the threshold at least 0")
    flat = flat_model(features, structure, labels)
    aligner = Aligner(flat, features, labels, jobs=resources.jobs)
    used = sum(len(batch.utterances) for batch in aligner.batches)
    speech = Statistics({}, flat.transitions, utterances=used, skipped=aligner.skipped)
    PassLog(features.name, resources.strict).check(speech)
    log.info(f"{used} utterances used, {len(aligner.skipped)} skipped")
    linear = linear_start(aligner, flat)
    final, curve = minimise_entropy(aligner, flat, linear, settings)
    facts = structure.facts() | asdict(settings) | {"features": features.fingerprint, "curve": curve}
    return EntropicResult(estimated(flat, final).after("init-entropic", **facts), aligner, linear, final)


def linear_start(aligner: Aligner, model: Model) -> Segmented:
    """The linear segmentation, counted."""

    def work(batch: Batch) -> tuple[Segmentation, Any]:
        segmentation = segment_linearly(aligner, model, batch)
        return segmentation, model.outputs.share(aligner.observations(model, batch), segmentation.occupancy())

    start = Segmented([], model.outputs.zero_sums())
    for segmentation, shares in aligner.map_batches(work, "segmenting"):
        start.segmentations.append(segmentation)
        model.outputs.add(start.sums, shares)
    return start


def minimise_entropy(
    aligner: Aligner, model: Model, start: Segmented, settings: Entropic
) -> tuple[Segmented, list[dict[str, Any]]]:
    """Move and recount until the entropy stops falling. Gives the result, and each iteration's entropy.

    All boundaries move at once, so together they may overshoot and swing to and fro. An iteration that
    raises the entropy is therefore undone, and is the last.
    """
    exact = settings.method == "sent1"
    current, frozen = start, freeze(model.outputs, start.sums, exact=exact)
    curve = [_point(0, frozen, 0)]
    for iteration in range(1, 1 + (MAX_ITERATIONS if settings.iterations is None else settings.iterations)):
        following, moved = _moved(aligner, model, current, frozen, settings.delta)
        before, frozen = frozen, freeze(model.outputs, following.sums, exact=exact)
        gain = before.entropy - frozen.entropy
        if settings.iterations is None and gain < 0:
            log.info(f"stopped: another iteration would raise the entropy by {-gain:.2g}")
            return current, curve
        current = following
        curve.append(_point(iteration, frozen, moved))
        if settings.iterations is None and gain <= settings.threshold * before.scale:
            log.info(f"converged: the last iteration gained {gain:.2g} a frame")
            return current, curve
    if settings.iterations is None:
        log.info(f"stopped after {MAX_ITERATIONS} iterations without converging")
    return current, curve


def estimated(model: Model, segmented: Segmented) -> Model:
    """The outputs, skips and transition probabilities that a segmentation gives a flat model."""
    model, transitions = with_skips(model, segmented.segmentations)
    return updated(model, Statistics(segmented.sums, transitions))


def _moved(
    aligner: Aligner, model: Model, current: Segmented, frozen: FrozenCounts, delta: int
) -> tuple[Segmented, int]:
    """One iteration, and how many frames changed state. Only those are recounted."""

    def work(batch: Batch) -> tuple[Segmentation, Any, int]:
        old, observations = current.segmentations[batch.number], aligner.observations(model, batch)
        new = old._replace(starts=old.starts.copy(), ends=old.ends.copy())
        reach = min(delta, batch.supervisions[-1].end)
        changes = frozen.criterion(observations).move(new.first, new.starts, new.ends, new.senones, reach)
        return new, model.outputs.share(observations, Occupancy(*changes)), len(changes[0]) // 2

    following = Segmented([], {name: value.copy() for name, value in current.sums.items()})
    moved = 0
    for segmentation, shares, count in aligner.map_batches(work):
        following.segmentations.append(segmentation)
        model.outputs.add(following.sums, shares)
        moved += count
    return following, moved


def _point(iteration: int, frozen: FrozenCounts, moved: int) -> dict[str, Any]:
    log.info(f"iteration {iteration}: H(V|S) {frozen.entropy:.5f} nats a frame; {moved} frames changed state")
    return {"iteration": iteration, "entropy": frozen.entropy, "moved": moved}
