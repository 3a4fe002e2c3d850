"""A model as HTK's files: an MMF and, beside it, its model list, dictionary and configurations."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from hmmkit.data.atomic import atomic_path
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.htk.escapes import escape
from hmmkit.formats.htk.hcopy import format_hcopy, has_hcopy
from hmmkit.formats.htk.mmf import DEFUNCT_WEIGHT, Component, Definition, MacroFile, format_mmf
from hmmkit.formats.lexicon_text import format_htk_dictionary
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.silence import SHORT_PAUSE
from hmmkit.model.hmm_set import EDGE, Hmm, HmmSet, Unit
from hmmkit.model.model import Model
from hmmkit.model.topology import NO_OUTPUT, Topology

log = logging.getLogger(__name__)


def export_model(model: Model, path: str | Path, *, binary: bool = False) -> None:
    """Write PATH, PATH.list, PATH.dict, PATH.hvite.cfg and, if HCopy can do its work, PATH.hcopy.cfg."""
    refuse(f"{model.name}: cannot be written for HTK: {problem}" for problem in _obstacles(model))
    hmm_set = model.hmm_set
    logical = _logical_models(hmm_set, model.lexicon, model.name)
    physical: dict[Hmm, str] = {}
    for name, hmm in logical.items():
        physical.setdefault(hmm, name)
    hmms = _macro_file(model, physical)
    tied = {name: physical[hmm] for name, hmm in logical.items()}
    pause = None
    if hmm_set.silence is not None and not hmm_set.context.across_words:
        pause = next(name for n in range(len(tied) + 1) if (name := SHORT_PAUSE + "_" * n) not in tied)
        hmms.hmms[pause], tied[pause] = _skippable(hmms.hmms[tied[hmm_set.silence]]), pause
    lines = (" ".join(escape(name, ascii_only=True) for name in dict.fromkeys(pair)) for pair in tied.items())
    context = hmm_set.context
    flags = {"FORCECXTEXP": context.left or context.right, "ALLOWXWRDEXP": context.across_words}
    texts = {
        "list": "\n".join(lines) + "\n",
        "dict": format_htk_dictionary(_with_silences(model.lexicon, hmm_set.silence, pause)),
        "hvite.cfg": "".join(f"{name} = {'T' if on else 'F'}\n" for name, on in flags.items()),
        "hcopy.cfg": format_hcopy(model.front_end) if has_hcopy(model.front_end) else "",
    }
    with ExitStack() as outputs:
        with open(outputs.enter_context(atomic_path(path)), "wb") as file:
            file.writelines(format_mmf(hmms, binary=binary))
        for suffix, text in texts.items():
            if text:
                outputs.enter_context(atomic_path(f"{path}.{suffix}")).write_bytes(text.encode())
    for suffix in (suffix for suffix, text in texts.items() if not text):
        Path(f"{path}.{suffix}").unlink(missing_ok=True)  # an earlier export's would be taken for this one's
    log.info("Wrote %s", ", ".join([str(path), *(f"{path}.{suffix}" for suffix in texts if texts[suffix])]))
    if not texts["hcopy.cfg"] and model.front_end.kind != "external":
        log.info("HCopy cannot compute these features; write them with: hmmkit convert FEATS --to htk -o DIR")


def _obstacles(model: Model) -> Iterator[str]:
    if model.outputs.mixtures is None:
        yield f"its outputs are {model.outputs.kind}; train one with Gaussian mixtures"
    if model.front_end.kind == "encoder":
        yield "its front end is a pretrained encoder, which HTK lacks; train one on cepstra"
    elif model.projection is not None:
        yield "it has a projection (LDA or MLLT); export a model from before that step"
    if model.adaptive_outputs is not None:
        yield "it adapts to its speaker (fMLLR); export a model from before that step"
    hmm_set = model.hmm_set
    if hmm_set.context.word_position:
        yield "its phones depend on their position in the word; train one step by step"
    on_arcs = {n for n, topology in enumerate(hmm_set.topologies) if _state_outputs(topology) is None}
    if phones := sorted({unit.phone for unit, hmm in hmm_set.hmms.items() if hmm.topology in on_arcs}):
        yield f"{listed(phones, 5)} have outputs on arcs or empty transitions; choose another --topology"
    marked = sorted(phone for phone in hmm_set.phones if "-" in phone or "+" in phone)
    if marked and (hmm_set.context.left or hmm_set.context.right):
        yield f"HTK would read the - or + in the phones {listed(marked, 5)} as context; rename them"


def _state_outputs(topology: Topology) -> list[int] | None:
    """The output of each state, or None if the topology is not one of HTK's."""
    outputs = {arc.target: arc.output for arc in topology.transitions}
    on_states = all(outputs[arc.target] == arc.output for arc in topology.transitions)
    distinct = len({arc[:2] for arc in topology.transitions}) == len(topology.transitions)
    states = [outputs.get(state, NO_OUTPUT) for state in range(1, topology.exit)]
    fits = on_states and distinct and outputs[topology.exit] == NO_OUTPUT and NO_OUTPUT not in states
    return states if fits else None


def _logical_models(hmm_set: HmmSet, lexicon: Lexicon, model: str) -> dict[str, Hmm]:
    """By HTK's name, the HMM of each unit that was trained or that the lexicon can ask for."""
    context = hmm_set.context
    prons = {pron.phones for prons in lexicon.entries.values() for pron in prons}
    needed = {unit for phones in prons for unit in context.units(phones)}
    edges = [EDGE]
    if context.across_words:
        edges += sorted(context.breaks)
        seen = [
            run for pron in prons if (run := [context.seen_as(p) for p in pron if p not in context.skipped])
        ]
        lefts, rights = ({EDGE, *(run[end] for run in seen)} for end in (-1, 0))
        needed |= {
            context.unit(left or EDGE, unit.phone, right or EDGE)
            for unit in needed
            for left in (lefts if unit.left == EDGE else [unit.left])
            for right in (rights if unit.right == EDGE else [unit.right])
        }
    elif missing := sorted(str(unit) for unit in needed if hmm_set.resolve(unit) is None):
        raise InputError(f"{model}: has no HMM for {listed(missing)}; change the lexicon, or train them")
    logical: dict[str, Hmm] = {}
    # HTK has one name for a phone in any context and a phone alone in its word. The lexicon's need wins.
    for unit in sorted({*hmm_set.hmms, *needed}, key=lambda unit: (unit in needed, str(unit))):
        if hmm := hmm_set.resolve(unit):
            logical |= dict.fromkeys(_names(unit, edges), hmm)
    return dict(sorted(logical.items()))


def _names(unit: Unit, edges: list[str]) -> Iterator[str]:
    """HTK's names for a unit. An edge is no context at all or, across words, a silence."""
    lefts, rights = (edges if side == EDGE else [side] for side in (unit.left, unit.right))
    for left, right in product(lefts, rights):
        yield (f"{left}-" if left else "") + unit.phone + (f"+{right}" if right else "")


def _macro_file(model: Model, physical: dict[Hmm, str]) -> MacroFile:
    outputs, hmm_set = model.outputs.mixtures, model.hmm_set
    assert outputs is not None
    weights = np.where(outputs.weights > 0, np.maximum(outputs.weights, 1.001 * DEFUNCT_WEIGHT), 0)
    components = list(map(Component, weights, outputs.means, outputs.variances))
    states = [components[start:end] for start, end in pairwise(outputs.first)]
    matrices = [np.zeros((topology.exit + 1,) * 2) for topology in hmm_set.topologies]
    arcs = ((m, arc) for m, t in zip(matrices, hmm_set.topologies, strict=True) for arc in t.transitions)
    for (matrix, arc), probability in zip(arcs, model.transitions, strict=True):
        matrix[arc.source, arc.target] = probability
    orders = [_state_outputs(topology) or [] for topology in hmm_set.topologies]
    hmms = {
        name: Definition([states[senones[output]] for output in orders[topology]], matrices[topology])
        for (topology, senones), name in physical.items()
    }
    return MacroFile(htk_kind(model.front_end) or "USER", outputs.dimension, hmms, outputs.floor)


def _skippable(silence: Definition) -> Definition:
    """A tee model with the silence's states, skipped half of the time as optional silence is."""
    transitions = silence.transitions.copy()
    transitions[0] /= 2
    transitions[0, -1] += 0.5
    return Definition(silence.states, transitions)


def _with_silences(lexicon: Lexicon, silence: str | None, pause: str | None) -> Lexicon:
    """Optional silence spelled out, so that a network needs no words for it.

    A word may start with silence. It ends with the tee model `pause` or, where context crosses words and a
    silence must break it, with or without silence. A path then scores as it does here, plus log 2.
    """
    if silence is None:
        return lexicon
    endings, share = ([(pause,)], 1.0) if pause else ([(), (silence,)], 0.5)
    entries = {
        word: tuple(
            pron._replace(phones=(*before, *pron.phones, *after), probability=share * pron.probability)
            for pron, before, after in product(prons, [(), (silence,)], endings)
        )
        for word, prons in lexicon.entries.items()
    }
    return Lexicon(entries)
