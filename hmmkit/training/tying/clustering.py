"""Tying the states of a context-dependent model into senones, bottom-up or by decision trees."""

import logging
import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError, UsageError
from hmmkit.language.phone_classes import PhoneClasses
from hmmkit.model.hmm_set import EDGE, UNSEEN, Hmm, Tying, Unit, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Pool, Sums
from hmmkit.model.trees import Tree
from hmmkit.parallel import ordered_map
from hmmkit.training.history import settings_facts
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import expected_counts
from hmmkit.training.tying.backoff import backoff_pools, with_fresh_backoffs
from hmmkit.training.tying.bottom_up import agglomerate
from hmmkit.training.tying.context_classes import FROM_DATA, context_classes, with_word_position
from hmmkit.training.tying.expansion import untied
from hmmkit.training.tying.top_down import MAX_COMPOSITE, Node, TreeBuilder, finished, prune

log = logging.getLogger(__name__)

_HEARD = 1.0  # frames; a unit with fewer, such as one of a variant that nobody said, counts as unseen
_Position = tuple[str, int]  # a phone and one of its states


@dataclass(frozen=True, kw_only=True)
class Clustering:
    """How to tie. `senones` counts those of silence, but not the monophones kept to back off to."""

    method: str = "tree"  # or "bottom-up"
    senones: int | None = None  # None: as many as suit the number of frames
    unseen: str | None = None  # backoff, mmcm or tree; None: the trees if there are any, else MMCM
    classes: PhoneClasses | str | None = field(default=None, repr=False)  # or "data"; None: shipped, or data
    same_phone: bool = True  # the paper's four constraints
    same_state: bool = True
    tie_centres: bool = False
    merge_below: float | None = None  # frames that one of two merging clusters must be under
    composite: int = 0  # leaves of the simple tree behind a composite question; 0: simple questions
    min_occupancy: float | None = None  # frames in a leaf; None: 50
    min_gain: float = 0.0  # nats that a split must gain
    keep_smoothing: bool = False  # compare the model's own distributions, not the data's raw counts
    single_gaussians: bool = False  # else mixtures keep their size

    def __post_init__(self) -> None:
        if self.method not in ("tree", "bottom-up") or self.unseen not in (None, *UNSEEN):
            raise UsageError(f"--method is tree or bottom-up, and --unseen one of {', '.join(UNSEEN)}")
        if isinstance(self.classes, str) and self.classes != FROM_DATA:
            raise UsageError(f"classes are '{FROM_DATA}', or what load_phone_classes returns")
        if self.composite and not 3 <= self.composite <= MAX_COMPOSITE:
            raise UsageError(f"--composite takes from 3 to {MAX_COMPOSITE} leaves, or 0 for simple questions")
        if self.method == "tree":
            if not (self.same_phone and self.same_state and self.merge_below is None):
                raise UsageError("--any-phone, --any-state and --merge-below need --method bottom-up")
        elif self.unseen == "tree" or self.composite or self.min_gain or self.min_occupancy is not None:
            raise UsageError("--unseen tree, --composite, --min-gain and --min-occupancy need --method tree")


def cluster(
    model: Model,
    features: Features,
    settings: Clustering | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Align the speech once, tie the states by what they took, and estimate the senones from it."""
    settings, resources, hmm_set = settings or Clustering(), resources or Resources(), model.hmm_set
    units = [unit for unit in hmm_set.hmms if not unit.is_monophone]
    if not units:
        raise InputError(f"{model.name}: has no phones in context to tie; run hmmkit expand first")
    tokens = hmm_set.tying.tokens if hmm_set.tying else dict.fromkeys(units, 1)
    apart = untied(model, hmm_set.hmms, tokens, hmm_set.context)
    with Runner(features, labels, resources) as runner:
        runner.log.check(statistics := runner.statistics(expected_counts, apart))
    sums = statistics.sums
    if settings.keep_smoothing:
        sums = apart.outputs.expected_sums(apart.outputs.occupancy(sums))
    tied = tie(apart, sums, settings, jobs=resources.jobs)
    _warn_if_missed(tied.outputs.senones - len(backoff_pools(tied.hmm_set)), settings)
    return tied.after("cluster", **settings_facts(settings), features=features.fingerprint)


def tie(model: Model, sums: Sums, settings: Clustering, *, jobs: int | None = None) -> Model:
    """Tie a model in which no senone is shared, as `expand` leaves it, given the sums of a pass."""
    states = _States(model, sums)
    outputs, hmms = model.outputs, model.hmm_set.hmms
    plain = [senone for unit, hmm in hmms.items() if unit.is_monophone for senone in hmm.senones]
    free = len(plain) - len(states.positions)
    wanted = settings.senones or max(suitable_senones(states.frames.sum()), len(plain))
    classes = context_classes(states.by_phone(), outputs, settings.classes)
    if model.hmm_set.context.word_position:
        classes = with_word_position(classes)
    trees: dict[str, tuple[Tree, ...]] = {}
    if settings.method == "tree":
        clusters, trees = _by_trees(states, classes, settings, wanted - free, len(plain), jobs)
    else:
        clusters = _bottom_up(states, settings, wanted - free, jobs)
    senones, backoffs = len(clusters) + free, len(states.positions)
    log.info(
        f"tied {sum(map(len, clusters))} states: {senones} senones, and {backoffs} of back-off monophones"
    )

    # The monophones' senones come first, then one for each cluster.
    members = [np.array([senone]) for senone in plain] + clusters
    numbers = {old: new for new, each in enumerate(members) for old in each.tolist()}
    tied = {
        unit: Hmm(hmm.topology, tuple(numbers[senone] for senone in hmm.senones))
        for unit, hmm in hmms.items()
        if unit.is_monophone or unit in states.tokens
    }
    asked = sorted({c.name for each in trees.values() for tree in each for c in tree.conditions()})
    unseen, questions = (
        settings.unseen or ("tree" if trees else "mmcm"),
        {n: classes.questions[n] for n in asked},
    )
    tying = Tying(states.tokens, unseen, classes.groups, questions, trees)
    starts = np.array([each[states.frames[each].argmax()] for each in members])
    outputs = outputs.pooled(
        sums, starts, {at: Pool(each, np.ones(len(each))) for at, each in enumerate(members)}
    )
    if settings.single_gaussians:
        outputs = outputs.unmixed()
    occupancy = np.array([states.frames[each].sum() for each in members])
    tied |= _diphones(states, tied, members)
    hmm_set = replace(model.hmm_set, hmms=tied, tying=tying)
    return with_fresh_backoffs(model.rebuilt(hmm_set, outputs, occupancy))


def suitable_senones(frames: float) -> int:
    """About 400 for an hour of speech, and ten times as many for a hundred."""
    return round(0.65 * math.sqrt(frames))


def with_unseen(model: Model, unseen: str) -> Model:
    """The same model, giving unseen triphones their senones by "backoff", "mmcm" or "tree"."""
    tying = model.hmm_set.tying
    if unseen not in UNSEEN:
        raise UsageError(f"no way '{unseen}' to model unseen triphones; choose among {', '.join(UNSEEN)}")
    if tying is None or not {"backoff": True, "mmcm": tying.groups, "tree": tying.trees}[unseen]:
        cure = "cluster --method tree" if unseen == "tree" else "cluster"
        raise InputError(f"{model.name}: lacks what '{unseen}' needs; make it with hmmkit expand and {cure}")
    hmm_set = replace(model.hmm_set, tying=replace(tying, unseen=unseen))
    return replace(model, hmm_set=hmm_set).after("unseen", unseen=unseen)


class _States:
    """The untied states that heard speech, each known by its senone."""

    def __init__(self, model: Model, sums: Sums) -> None:
        self.hmm_set, self.outputs = model.hmm_set, model.outputs
        self.summaries = model.outputs.summaries(sums)
        self.frames = self.summaries[:, 0]
        hmms, frames = self.hmm_set.hmms, self.frames.tolist()
        self.tokens = {
            unit: count
            for unit, count in (self.hmm_set.tying.tokens if self.hmm_set.tying else {}).items()
            if sum(frames[senone] for senone in hmms[unit].senones) >= _HEARD
        }
        if not self.tokens:
            raise InputError(f"{model.name}: the speech has none of its triphones; expand it on this speech")
        self.units: dict[str, list[Unit]] = defaultdict(list)
        for unit in self.tokens:
            self.units[unit.phone].append(unit)
        self.positions: dict[_Position, Array] = {
            (phone, state): senones
            for phone, units in self.units.items()
            for state, senones in enumerate(np.array([hmms[unit].senones for unit in units]).T)
        }

    def is_centre(self, position: _Position) -> bool:
        phone, state = position
        return state > 0 and 2 * state + 1 == len(self.hmm_set.hmms[monophone(phone)].senones)

    def by_phone(self) -> dict[str, Array]:
        """The summaries [states, F] of each phone that can be a neighbour."""
        context, found = self.hmm_set.context, {}
        for phone in sorted(self.hmm_set.phones - context.breaks - context.skipped):
            found[phone] = self.summaries[list(self.hmm_set.hmms[monophone(phone)].senones)]
        for (phone, state), senones in self.positions.items():
            found[phone][state] += self.summaries[senones].sum(axis=0)
        return found


def _by_trees(
    states: _States, classes: PhoneClasses, settings: Clustering, leaves: int, first: int, jobs: int | None
) -> tuple[list[Array], dict[str, tuple[Tree, ...]]]:
    """The states of each leaf, and each phone's trees with their leaves numbered from `first`."""

    def grow(position: _Position) -> Node:
        senones = states.positions[position]
        if settings.tie_centres and states.is_centre(position):
            return Node(np.arange(len(senones)))
        return TreeBuilder(
            states.summaries[senones],
            [(unit.left or EDGE, unit.right or EDGE) for unit in states.units[position[0]]],
            classes.questions,
            states.outputs,
            min_occupancy=50.0 if settings.min_occupancy is None else settings.min_occupancy,
            min_gain=settings.min_gain,
        ).grow(settings.composite)

    roots = list(ordered_map(grow, list(states.positions), jobs, "growing trees"))
    prune(roots, leaves)
    clusters: list[Array] = []
    trees: dict[str, tuple[Tree, ...]] = {}
    for ((phone, _), senones), root in zip(states.positions.items(), roots, strict=True):
        trees[phone] = (*trees.get(phone, ()), finished(root, first + len(clusters)))
        clusters += [senones[node.states] for node in root.walk() if not node.children]
    return clusters, trees


def _bottom_up(states: _States, settings: Clustering, count: int, jobs: int | None) -> list[Array]:
    """The states of each cluster."""
    summaries, centres = states.summaries, {}
    groups: dict[object, list[int]] = defaultdict(list)
    for (phone, state), senones in states.positions.items():
        if settings.tie_centres and states.is_centre((phone, state)):
            centres[int(senones[0])], senones = senones, senones[:1]  # the first stands for them all
        groups[settings.same_phone and phone, settings.same_state and state] += senones.tolist()
    if centres:
        summaries = summaries.copy()
        summaries[list(centres)] = [summaries[senones].sum(axis=0) for senones in centres.values()]
    below = np.inf if settings.merge_below is None else settings.merge_below
    rows = [np.array(group) for group in groups.values()]
    clusters = agglomerate(summaries, rows, states.outputs, count, below=below, jobs=jobs)
    return [np.concatenate([centres.get(senone, [senone]) for senone in each]) for each in clusters]


def _diphones(states: _States, tied: dict[Unit, Hmm], members: list[Array]) -> dict[Unit, Hmm]:
    """The diphones that MMCM falls back on, estimated from their triphones' frames.

    Each state is tied to the senone, among those triphones', where its frames add least entropy. So it
    follows all later training and takes no room.
    """
    triphones: dict[Unit, list[Unit]] = defaultdict(list)
    for unit in states.tokens:
        if unit.left is not None and unit.right is not None:
            triphones[unit._replace(right=None)].append(unit)
            triphones[unit._replace(left=None)].append(unit)
    summaries = np.array([states.summaries[each].sum(axis=0) for each in members])
    own = states.outputs.entropies(summaries)

    def nearest(units: list[Unit], state: int) -> int:
        senones = sorted({tied[unit].senones[state] for unit in units})
        if len(senones) == 1:
            return senones[0]
        pooled = states.summaries[[states.hmm_set.hmms[unit].senones[state] for unit in units]].sum(axis=0)
        frame = pooled / max(pooled[0], _HEARD)  # at one frame's weight, large senones are not at a loss
        return senones[(states.outputs.entropies(summaries[senones], frame) - own[senones]).argmin()]

    return {
        diphone: tied[units[0]]._replace(
            senones=tuple(nearest(units, state) for state in range(len(tied[units[0]].senones)))
        )
        for diphone, units in triphones.items()
        if diphone not in tied
    }


def _warn_if_missed(senones: int, settings: Clustering) -> None:
    if settings.senones is not None and senones > settings.senones:
        log.warning(f"the constraints allow no fewer than {senones} senones")
    elif settings.senones is not None and senones < settings.senones:
        cure = "; a lower --min-occupancy may give more" if settings.method == "tree" else ""
        log.warning(f"this speech supports only {senones} senones{cure}")
