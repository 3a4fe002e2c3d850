"""Entropic segmentation (Peinado et al.): boundaries move so as to lower the entropy H(V|S)."""

import logging
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import UsageError
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, FrozenCounts, Occupancy
from hmmkit.model.topology import NO_OUTPUT, Topology, on_states
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.supervision.own_language import with_own_language
from hmmkit.training.init.flat import Structure, flat_model
from hmmkit.training.init.linear import StateSegments, linear_counts, transition_counts
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics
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


class EntropicResult(NamedTuple):
    """The new model, and how its speech was divided at first and at last."""

    model: Model
    runner: Runner
    linear: Statistics  # `local` holds the segmentation
    final: Statistics


def init_entropic(
    features: Features,
    structure: Structure | None = None,
    settings: Entropic | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """A new model from the entropic segmentation."""
    runner = Runner(features, labels, resources)
    return segment_entropically(runner, structure or Structure(), settings or Entropic()).model


def segment_entropically(runner: Runner, structure: Structure, settings: Entropic) -> EntropicResult:
    """The same, with the segmentations."""
    features, labels = runner.features, runner.labels
    if settings.method not in ("sent1", "sent2") or settings.delta < 1 or not settings.threshold >= 0:
        raise UsageError("the method is sent1 or sent2, delta is at least 1 and the threshold at least 0")
    flat = flat_model(features, structure, labels, guess=not runner.resources.strict)
    with runner:
        runner.log.check(linear := runner.statistics(linear_counts, flat, keep=True))
        log.info(linear.usage)
        final, curve = minimise_entropy(runner, flat, linear, settings)
    facts = structure.facts() | asdict(settings) | {"features": features.fingerprint, "curve": curve}
    model = with_own_language(estimated(flat, final), features, labels)
    return EntropicResult(model.after("init-entropic", **facts), runner, linear, final)


def minimise_entropy(
    runner: Runner, model: Model, start: Statistics, settings: Entropic
) -> tuple[Statistics, list[dict[str, Any]]]:
    """Move and recount until the entropy stops falling. Gives the result, and each iteration's entropy.

    All boundaries move at once, so together they may overshoot and swing to and fro. An iteration that
    raises the entropy is therefore undone, and is the last.
    """
    exact = settings.method == "sent1"
    current, frozen = start, model.outputs.conditional_entropy(start.sums, exact=exact)
    curve = [_point(0, frozen, 0)]
    for iteration in range(1, 1 + (MAX_ITERATIONS if settings.iterations is None else settings.iterations)):
        following = runner.statistics(_moved, model, current=current, frozen=frozen, delta=settings.delta)
        before, frozen = frozen, model.outputs.conditional_entropy(following.sums, exact=exact)
        gain = before.entropy - frozen.entropy
        if settings.iterations is None and gain < 0:
            log.info(f"stopped: another iteration would raise the entropy by {-gain:.2g}")
            return current, curve
        current = following
        curve.append(_point(iteration, frozen, following.tallies["moved"]))
        if settings.iterations is None and gain <= settings.threshold * before.scale:
            log.info(f"converged: the last iteration gained {gain:.2g} a frame")
            return current, curve
    if settings.iterations is None:
        log.info(f"stopped after {MAX_ITERATIONS} iterations without converging")
    return current, curve


def estimated(model: Model, segmented: Statistics) -> Model:
    """The outputs, skips and transition probabilities that a segmentation gives a flat model."""
    model, transitions = with_skips(model, joined(segmented))
    return updated(model, Statistics(segmented.sums, transitions))


def joined(segmented: Statistics) -> StateSegments:
    """All the batches' segments as one supervision. Only their lengths and senones still mean anything."""
    starts, ends, senones = (
        np.concatenate([array for key, array in sorted(segmented.local.items()) if key.endswith(name)])
        for name in StateSegments._fields[1:]
    )
    return StateSegments(np.array([0, len(starts)]), starts, ends, senones)


def _moved(
    aligner: Aligner, model: Model, *, current: Statistics, frozen: FrozenCounts, delta: int
) -> Statistics:
    """One iteration: only frames that change state are recounted. One part carries the old sums."""

    def work(batch: Batch) -> tuple[dict[str, Array], Any, int]:
        new = StateSegments.recalled(current.local, aligner, batch)
        observations = aligner.observations(model, batch)
        reach = min(delta, batch.supervisions[-1].end)
        changes = frozen.criterion(observations).move(*new, reach)
        shares = model.outputs.share(observations, Occupancy(*changes))
        return new.stored(aligner, batch), shares, len(changes[0]) // 2

    sums, segmentations, moved = model.outputs.zero_sums(), {}, 0
    if min(current.local).startswith(aligner.features.fingerprint[:16]):
        sums = {name: value.copy() for name, value in current.sums.items()}
    for stored, shares, count in aligner.map_batches(work, "segmenting"):
        segmentations.update(stored)
        model.outputs.add(sums, shares)
        moved += count
    return Statistics(sums, np.zeros(len(model.transitions)), tallies={"moved": moved}, local=segmentations)


def _point(iteration: int, frozen: FrozenCounts, moved: int) -> dict[str, Any]:
    log.info(f"iteration {iteration}: H(V|S) {frozen.entropy:.5f} nats a frame; {moved} frames changed state")
    return {"iteration": iteration, "entropy": frozen.entropy, "moved": moved}


def with_skips(model: Model, segmentation: StateSegments) -> tuple[Model, Array]:
    """A new model's HMMs with every jump that the segments make, and a count for each of its transitions.

    Silence, and HMMs with outputs on their arcs, keep their shape and take only their durations. An HMM that
    is left out whole gains no transition for that.
    """
    hmm_set = model.hmm_set
    jumps, durations = _jumps(model, segmentation), transition_counts(model, segmentation)
    topologies, probabilities, counts = [], [], []
    owners = {hmm.topology: (unit, hmm) for unit, hmm in hmm_set.hmms.items()}
    for number, topology in enumerate(hmm_set.topologies):
        unit, hmm = owners[number]
        own = slice(*hmm_set.first_transitions[number : number + 2])
        if unit.phone == hmm_set.silence or not _has_outputs_on_states(topology):
            topologies.append(topology)
            probabilities += list(model.transitions[own])
            counts += list(durations[own])
            continue
        seen = jumps[hmm.senones[0]]
        weights = {arc[:2]: p for arc, p in zip(topology.transitions, model.transitions[own], strict=True)}
        for source, target in weights:
            if source == target:  # keeps a loop open where every segment is one frame long
                leaving = sum(count for pair, count in seen.items() if pair[0] == source != pair[1])
                seen[source, source] = max(seen[source, source], 0.1 * leaving)
        # A state that the topology does not let repeat stays that way.
        skips = {pair: 0.0 for pair in seen if pair[0] != pair[1]}
        widened, initial = on_states(topology.outputs, skips | weights)
        topologies.append(widened)
        probabilities += initial
        counts += [seen[arc[:2]] for arc in widened.transitions]
    hmm_set = replace(hmm_set, topologies=tuple(topologies))
    return replace(model, hmm_set=hmm_set, transitions=np.array(probabilities)), np.array(counts, float)


def _has_outputs_on_states(topology: Topology) -> bool:
    return topology.exit == topology.outputs + 1 and all(
        arc.output == (NO_OUTPUT if arc.target == topology.exit else arc.target - 1)
        for arc in topology.transitions
    )


def _jumps(model: Model, segmentation: StateSegments) -> dict[int, dict[tuple[int, int], float]]:
    """For each HMM, known by its first senone: how often a path went from one node to another."""
    first_of, state_of, exit_of = np.zeros((3, model.hmm_set.senones), int)
    for hmm in model.hmm_set.hmms.values():
        senones = list(hmm.senones)
        first_of[senones], exit_of[senones] = senones[0], len(senones) + 1
        state_of[senones] = range(1, len(senones) + 1)
    lengths = segmentation.ends - segmentation.starts
    uses = np.cumsum(state_of[segmentation.senones] == 1)[lengths > 0]
    visited, lengths = segmentation.senones[lengths > 0], lengths[lengths > 0]
    states, opens = state_of[visited], np.diff(uses, prepend=0) > 0
    nodes = int(exit_of.max()) + 1
    arrivals = np.bincount(visited * nodes + np.where(opens, 0, np.roll(states, 1)))
    repeats = np.bincount(visited, lengths - 1, len(state_of))
    departures = np.bincount(visited[np.roll(opens, -1)], minlength=len(state_of))
    jumps: dict[int, dict[tuple[int, int], float]] = defaultdict(lambda: defaultdict(float))
    for key in np.flatnonzero(arrivals).tolist():
        senone, source = divmod(key, nodes)
        found, state = jumps[int(first_of[senone])], int(state_of[senone])
        found[source, state], found[state, state] = arrivals[key], repeats[senone]
        if departures[senone]:
            found[state, int(exit_of[senone])] = departures[senone]
    return jumps
