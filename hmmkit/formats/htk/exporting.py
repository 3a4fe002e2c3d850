"""A model as HTK's files: an MMF and, beside it, its model list, dictionary and configurations."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import count, filterfalse, product
from pathlib import Path

import numpy as np

from hmmkit.data.atomic import atomic_path
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.htk.escapes import escape
from hmmkit.formats.htk.hcopy import format_hcopy
from hmmkit.formats.htk.mmf import Definition, State
from hmmkit.formats.htk.mmf_outputs import exported_outputs, output_obstacles
from hmmkit.formats.htk.mmf_writer import format_mmf
from hmmkit.formats.htk.scp import htk_paths
from hmmkit.formats.lexicon_text import format_htk_dictionary
from hmmkit.formats.registry import FORMATS
from hmmkit.frontend.parameter_kind import unlike_hcopy
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.silence import SHORT_PAUSE
from hmmkit.model.hmm_set import EDGE, Context, Hmm, HmmSet, Unit, across_boundary
from hmmkit.model.model import Model
from hmmkit.model.topology import NO_OUTPUT, Topology

log = logging.getLogger(__name__)


def export_model(model: Model, path: str | Path, *, binary: bool = False) -> None:
    """Write PATH, PATH.list, PATH.dict and PATH.hvite.cfg, and any PATH.vq and PATH.hcopy.cfg."""
    refuse(f"{model.name}: cannot be written for HTK: {problem}" for problem in _obstacles(model))
    hmm_set, lexicon = _without_word_position(model.hmm_set, model.lexicon)
    logical = _logical_models(hmm_set, lexicon, model.name)
    physical: dict[Hmm, str] = {}
    for name, hmm in logical.items():
        physical.setdefault(hmm, name)
    hmms, states, table = exported_outputs(model)
    hmms.hmms = _definitions(model, physical, states)
    tied = {name: physical[hmm] for name, hmm in logical.items()}
    pause = None
    if hmm_set.silence is not None and not hmm_set.context.across_words:
        pause = next(name for n in range(len(tied) + 1) if (name := SHORT_PAUSE + "_" * n) not in tied)
        hmms.hmms[pause], tied[pause] = _skippable(hmms.hmms[tied[hmm_set.silence]]), pause
    lines = (" ".join(escape(name, ascii_only=True) for name in dict.fromkeys(pair)) for pair in tied.items())
    context = hmm_set.context
    flags = {"FORCECXTEXP": context.left or context.right, "ALLOWXWRDEXP": context.across_words}
    settings = {name: "T" if on else "F" for name, on in flags.items()}
    tied_list, dictionary, hvite_config, vq_table, hcopy_config = FORMATS["mmf"].side_files(Path(path))
    if table:
        [vq] = htk_paths([vq_table], hvite_config)
        settings |= {"TARGETKIND": hmms.kind, "VQTABLE": f'"{vq}"'}
    splice = model.projection.context if model.projection else 0
    texts = {
        tied_list: "\n".join(lines) + "\n",
        dictionary: format_htk_dictionary(_with_silences(lexicon, hmm_set, pause)),
        hvite_config: "".join(f"{name} = {value}\n" for name, value in settings.items()),
        vq_table: table,
        hcopy_config: "" if splice or unlike_hcopy(model.front_end) else format_hcopy(model.front_end),
    }
    with ExitStack() as outputs:
        with open(outputs.enter_context(atomic_path(path)), "wb") as file:
            file.writelines(format_mmf(hmms, binary=binary))
        for side_file in filter(texts.get, texts):
            outputs.enter_context(atomic_path(side_file)).write_bytes(texts[side_file].encode())
    for side_file in filterfalse(texts.get, texts):
        side_file.unlink(missing_ok=True)  # an earlier export's would be taken for this one's
    log.info("Wrote %s", ", ".join(map(str, [path, *filter(texts.get, texts)])))
    command = "hmmkit convert FEATS --to htk" + f" --splice {splice}" * bool(splice) + " -o DIR"
    if splice or (not texts[hcopy_config] and model.front_end.reads_audio):
        log.info("HCopy cannot compute these features; write them with: %s", command)
    if model.adaptive_outputs is not None:
        log.warning("%s: only its speaker-independent Gaussians are written, not those for fMLLR", model.name)


def _obstacles(model: Model) -> Iterator[str]:
    yield from output_obstacles(model)
    if model.front_end.pretrained:
        yield "its front end is a pretrained encoder, which HTK lacks; train one on cepstra"
    hmm_set = model.hmm_set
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


def _definitions(model: Model, physical: dict[Hmm, str], states: Sequence[State]) -> dict[str, Definition]:
    hmm_set = model.hmm_set
    matrices = [np.zeros((topology.exit + 1,) * 2) for topology in hmm_set.topologies]
    arcs = ((m, arc) for m, t in zip(matrices, hmm_set.topologies, strict=True) for arc in t.transitions)
    for (matrix, arc), probability in zip(arcs, model.transitions, strict=True):
        matrix[arc.source, arc.target] = probability
    orders = [_state_outputs(topology) or [] for topology in hmm_set.topologies]
    return {
        name: Definition([states[senones[output]] for output in orders[topology]], matrices[topology])
        for (topology, senones), name in physical.items()
    }


def _skippable(silence: Definition) -> Definition:
    """A tee model with the silence's states, skipped half of the time as optional silence is."""
    transitions = silence.transitions.copy()
    transitions[0] /= 2
    transitions[0, -1] += 0.5
    return Definition(silence.states, transitions)


def _with_silences(lexicon: Lexicon, hmm_set: HmmSet, pause: str | None) -> Lexicon:
    """Optional silence spelled out, so that a network needs no words for it.

    A word may start with silence. It ends with the tee model `pause` or, where context crosses words and a
    silence must break it, with or without silence. A path then scores as it does here, plus log 2.
    """
    if (silence := hmm_set.silence) is None:
        return lexicon
    chance = hmm_set.silence_probability or 0.5
    endings = [((pause,), 1.0)] if pause else [((), 1 - chance), ((silence,), chance)]
    entries = {
        word: tuple(
            pron._replace(phones=(*before, *pron.phones, *after), probability=share * pron.probability)
            for pron, before, (after, share) in product(prons, [(), (silence,)], endings)
        )
        for word, prons in lexicon.entries.items()
    }
    return Lexicon(entries)


def _logical_models(hmm_set: HmmSet, lexicon: Lexicon, model: str) -> dict[str, Hmm]:
    """By HTK's name, the HMM of each unit that was trained or that the lexicon can ask for."""
    context = hmm_set.context
    needed, edges = _needed(context, lexicon), [EDGE]
    if context.across_words:
        edges += sorted(context.breaks)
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


def _needed(context: Context, lexicon: Lexicon) -> set[Unit]:
    """The units that the lexicon's words can ask for, in any order."""
    prons = {pron.phones for prons in lexicon.entries.values() for pron in prons}
    inside = {unit for phones in prons for unit in context.units(phones)}
    if not context.across_words:
        return inside
    seen = [run for pron in prons if (run := [context.seen_as(p) for p in pron if p not in context.skipped])]
    lefts, rights = ({EDGE, *(run[end] for run in seen)} for end in (-1, 0))
    return inside | {
        context.unit(left or EDGE, unit.phone, right or EDGE)
        for unit in inside
        for left in (lefts if unit.left == EDGE else [unit.left])
        for right in (rights if unit.right == EDGE else [unit.right])
    }


def _without_word_position(hmm_set: HmmSet, lexicon: Lexicon) -> tuple[HmmSet, Lexicon]:
    """The same HMMs, chosen by phones alone, as HTK's are: one that begins a word is renamed, as to a_B."""
    context = hmm_set.context
    if not context.word_position:
        return hmm_set, lexicon
    suffixes = ("_B" * times for times in count(1))
    suffix = next(each for each in suffixes if not any(phone.endswith(each) for phone in hmm_set.phones))
    initials = {phone: phone + suffix for phone in hmm_set.phones - hmm_set.pauses}

    def marked(pron: Pronunciation) -> Pronunciation:
        return pron._replace(phones=(*(initials.get(p, p) for p in pron.phones[:1]), *pron.phones[1:]))

    def original(unit: Unit) -> Unit:
        left, phone, right = (name and name.removesuffix(suffix) for name in unit)
        if left and phone != unit.phone:
            left = across_boundary(left)
        return Unit(left, phone or "", across_boundary(right) if right and right != unit.right else right)

    renamed, plain = lexicon.mapped(marked), replace(context, word_position=False)
    units = [*(unit for unit in hmm_set.hmms if unit.phone in hmm_set.pauses), *_needed(plain, renamed)]
    hmms = {unit: hmm for unit in units if (hmm := hmm_set.resolve(original(unit)))}
    return replace(hmm_set, hmms=hmms, context=plain, tying=None), renamed
