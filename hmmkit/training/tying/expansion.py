"""From monophones to diphones or triphones: each unit that the transcripts hold gets senones of its own."""

import json
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError, UsageError
from hmmkit.failures import messages, report_skipped
from hmmkit.model.hmm_set import Context, Hmm, HmmSet, Tying, Unit, monophone
from hmmkit.model.model import Model
from hmmkit.progress import with_bar
from hmmkit.search.aligner import Aligner
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics

log = logging.getLogger(__name__)

CONTEXTS = {"triphone": (True, True), "left": (True, False), "right": (False, True)}
MAX_BYTES = 4 * 2**30  # of untied outputs; training needs about five times as much


def expand(
    model: Model,
    features: Features,
    *,
    context: str = "triphone",
    across_words: bool = False,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Give each phone in each context of the transcripts a copy of the senones that stood for it.

    Silence stays free of context, transitions stay shared by phone, and monophones stay to back off to.
    """
    if context not in CONTEXTS:
        raise UsageError(f"no context '{context}'; choose among {', '.join(CONTEXTS)}")
    old, (left, right) = model.hmm_set, CONTEXTS[context]
    if (old.context.left and not left) or (old.context.right and not right):
        raise UsageError(f"{model.name} has more context than '{context}'; expand its monophone model")
    breaks = old.context.breaks | {old.silence} if old.silence else old.context.breaks
    wanted = replace(old.context, left=left, right=right, across_words=across_words, breaks=breaks)
    tokens = _count_tokens(model, Runner(features, labels, resources), wanted)
    hmms = {unit: hmm for unit, hmm in old.hmms.items() if unit.is_monophone}
    for unit in tokens:
        known = Unit(
            unit.left if old.context.left else None, unit.phone, unit.right if old.context.right else None
        )
        if (hmm := old.resolve(known)) is None:
            raise InputError(f"{model.name} has no HMM to copy for {unit}; expand its monophone model")
        hmms[unit] = hmm
    expanded = untied(model, hmms, tokens, wanted)
    log.info(f"{len(tokens)} units in context, {expanded.outputs.senones} senones")
    return expanded.after("expand", context=context, across_words=across_words, features=features.fingerprint)


def untied(model: Model, hmms: Mapping[Unit, Hmm], tokens: Mapping[Unit, int], context: Context) -> Model:
    """A model of the units in `tokens`, and of monophones, with a copy of every senone in their `hmms`.

    A phone with no monophone gets a copy of its first unit. A senone's occupancy is shared out by tokens.
    """
    sources = {monophone(unit.phone): hmm for unit, hmm in reversed(list(hmms.items()))}
    sources = {unit: hmms.get(unit, sources[unit]) for unit in sorted(sources)}
    sources |= {unit: hmms[unit] for unit in tokens}
    copies: dict[Unit, Hmm] = {}
    originals: list[int] = []
    counts: list[float] = []
    for unit, (topology, senones) in sources.items():
        if len(senones) != len(sources[monophone(unit.phone)].senones):
            raise InputError(f"{model.name}: the HMMs of {unit.phone} differ in their number of states")
        copies[unit] = Hmm(topology, tuple(range(len(originals), len(originals) + len(senones))))
        originals += senones
        counts += [tokens.get(unit, 0)] * len(senones)
    _check_size(model, len(originals))
    taken = np.array(originals)
    totals = np.bincount(taken, counts)[taken]
    shares = np.where(totals > 0, counts / np.maximum(totals, 1), 1.0)
    hmm_set = replace(model.hmm_set, hmms=copies, context=context, tying=Tying(tokens))
    return model.rebuilt(hmm_set, model.outputs.take(taken), model.occupancy[taken] * shares)


def _check_size(model: Model, senones: int) -> None:
    stored = sum(tensor.nbytes for tensor in model.outputs.to_parts()[1].values())
    size = stored / model.outputs.senones * senones
    if size > MAX_BYTES:
        raise InputError(
            f"{model.name}: {senones:,} untied senones would take {size / 2**30:.0f} GB; "
            "start from a model with fewer components or codewords"
        )


@dataclass(frozen=True, eq=False)
class _UntiedHmmSet(HmmSet):
    """Gives each unit an HMM of its own, so that a graph keeps all its contexts apart. Not for search."""

    numbers: dict[Unit, int] = field(default_factory=dict)

    def resolve(self, unit: Unit) -> Hmm | None:
        hmm = self.hmms.get(monophone(unit.phone))
        number = self.numbers.setdefault(unit, len(self.numbers))
        return hmm and hmm._replace(senones=(number,) * len(hmm.senones))


def _count_tokens(model: Model, runner: Runner, context: Context) -> dict[Unit, int]:
    """How often the transcripts' graphs hold each unit in context, in any pronunciation, sorted by phone."""
    old = model.hmm_set
    plain = {monophone(unit.phone): hmm for unit, hmm in old.hmms.items()}
    every = _UntiedHmmSet(old.topologies, plain, old.silence, context)
    with runner:
        statistics = runner.statistics(_token_counts, replace(model, hmm_set=every, detector=None))
    report_skipped(statistics.skipped, strict=runner.resources.strict)
    tokens = {Unit(*json.loads(unit)): count for unit, count in statistics.tallies.items()}
    if not tokens:
        raise InputError(f"{runner.features.name}: no utterance is left to take contexts from")
    order = sorted(tokens, key=lambda unit: (unit.phone, unit.left or "", unit.right or ""))
    return {unit: tokens[unit] for unit in order}


def _token_counts(aligner: Aligner, model: Model) -> Statistics:
    supervisions = [each for batch in aligner.batches for each in batch.supervisions]
    repeats = Counter(each.unit or each.words for each in supervisions)
    tokens: Counter[Unit] = Counter()
    distinct = list({each.unit or each.words: each for each in supervisions}.items())
    for key, supervision in with_bar(distinct, "counting triphones"):
        for arc in aligner.graph(supervision).units:
            if arc.unit is not None and not arc.unit.is_monophone:
                tokens[arc.unit] += repeats[key]
    tallies = {json.dumps(unit): count for unit, count in tokens.items()}
    return Statistics({}, np.zeros(0), skipped=messages(aligner.skipped), tallies=tallies)
