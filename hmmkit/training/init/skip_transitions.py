"""Transitions from a segmentation: where segments are empty, the HMMs gain skips."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.topology import NO_OUTPUT, Topology, on_states
from hmmkit.training.init.linear import StateSegments, transition_counts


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
