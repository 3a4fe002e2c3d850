"""A model from HTK's files: MMFs, and perhaps a model list, a dictionary and an HCopy configuration."""

import logging
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmkit.data.container import container_kind
from hmmkit.data.text import read_lines, read_text
from hmmkit.errors import InputError, UsageError, listed, refuse
from hmmkit.formats.htk.configuration import parse_configuration
from hmmkit.formats.htk.contexts import split_context
from hmmkit.formats.htk.escapes import unescape
from hmmkit.formats.htk.mmf import MacroFile, State, read_mmf
from hmmkit.formats.htk.mmf_outputs import NO_TABLE, imported_outputs
from hmmkit.formats.htk.vq_table import read_vq_table
from hmmkit.formats.load_front_end import front_end_for_kind
from hmmkit.formats.registry import FORMATS
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import Lexicon, Pronunciation, whole_word_lexicon
from hmmkit.language.silence import is_silence
from hmmkit.model.hmm_set import EDGE, Context, Hmm, HmmSet, Unit, monophone
from hmmkit.model.model import Model
from hmmkit.model.projection import Projection
from hmmkit.model.topology import NO_OUTPUT, Topology, Transition
from hmmkit.supervision.silence_marks import with_usual_silence
from hmmkit.supervision.vocabulary import fitted_lexicon, spoken_words

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class HtkImport:
    """The options of `hmmkit convert` for MMFs. Without `config` the model takes features, and no audio."""

    tied_list: Path | None = None
    lexicon: str | Path | None = None
    config: str | Path | None = None
    overrides: Sequence[str] = ()
    frame_shift: float | None = None
    across_words: bool = False
    codebook: Path | None = None
    encoding: str | None = None


class SideFiles(NamedTuple):
    tied_list: Path | None
    dictionary: Path | None
    hvite_config: Path | None
    vq_table: Path | None
    hcopy_config: Path | None


def files_beside(mmf: Path) -> SideFiles:
    """Those that an export has put beside an MMF. They stand in for options."""
    return SideFiles(*(path if path.is_file() else None for path in FORMATS["mmf"].side_files(mmf)))


def import_model(paths: Sequence[Path], settings: HtkImport, lexicon: Lexicon | None) -> Model:
    """The model that HVite would use. Without a lexicon each HMM is a word, unless it has contexts."""
    mmf, beside, encoding = paths[-1], files_beside(paths[-1]), settings.encoding
    name, found = str(mmf), read_mmf(paths, encoding)
    if settings.codebook and not found.is_discrete:
        raise UsageError(f"--codebook is for discrete models, and {mmf} has Gaussians")
    tied_list, config = settings.tied_list or beside.tied_list, settings.config or beside.hcopy_config
    crossing = (_setting(each, "ALLOWXWRDEXP", encoding) for each in (config, beside.hvite_config))
    across_words = settings.across_words or any(flag.upper() in ("T", "TRUE") for flag in crossing)
    physical = _read_list(tied_list, found, name, encoding) if tied_list else {n: n for n in found.hmms}
    if unlisted := sorted(found.hmms.keys() - physical.values()):
        log.warning("%s: left out, as %s does not name them: %s", name, tied_list, listed(unlisted))
    topologies, transitions, states, hmms = _numbered(found, dict.fromkeys(physical.values()), name)
    tees = {each for each, own in physical.items() if not topologies[hmms[own].topology].min_frames}
    units, context = _units(physical, tees, lexicon, across_words)
    dependent = context.left or context.right
    if dependent and tied_list is None:
        log.info("%s: has models in context; if a list ties more to them, convert it with --tied-list", name)
    codebook = found.is_discrete and (settings.codebook or beside.vq_table or _vq_table_of(config, encoding))
    table = read_vq_table(codebook, encoding) if codebook else None
    kind = found.kind.removesuffix("_V")
    if table and kind == "DISCRETE":
        kind, found.widths = table.kind, table.widths
    projection = _projection(found, kind, name)
    dimension = projection.columns if projection else sum(found.widths)
    if not config:
        front_end = FrontEnd.external(dimension, settings.frame_shift or 0.01, kind)
    elif kind == "DISCRETE":
        raise InputError(f"{name}: {NO_TABLE}")
    else:
        front_end = front_end_for_kind(config, kind, settings.overrides, encoding)
        _check_front_end(front_end, kind, dimension, name)
    model = Model(
        front_end=front_end,
        lexicon=Lexicon({}) if lexicon or dependent else whole_word_lexicon(physical.keys() - tees),
        hmm_set=HmmSet(topologies, {u: hmms[physical[each]] for u, each in units.items()}, None, context),
        transitions=transitions,
        outputs=imported_outputs(found, states, kind, front_end, table, name),
        occupancy=np.zeros(len(states)),
        projection=projection,
        name=name,
    )
    model = with_lexicon(model, lexicon) if lexicon else model
    # Without a dictionary the words may be phones, which no pause should part.
    marked = with_usual_silence(model.hmm_set, model.lexicon, pauses=lexicon is not None)
    return replace(model.after("convert", source="HTK"), lexicon=marked)


def _setting(config: str | Path | None, name: str, encoding: str | None) -> str:
    """Its value, if `config` is an HTK configuration that has one."""
    if not (config and os.path.isfile(config)) or container_kind(config):
        return ""
    parsed = parse_configuration(read_text(config, encoding), Path(config), encoding)
    return next((each.value for each in reversed(parsed.settings) if each.name == name), "")


def _vq_table_of(config: str | Path | None, encoding: str | None) -> Path | None:
    """HTK finds VQTABLE from where it is run. A published one lies beside its configuration."""
    if not (config and (named := _setting(config, "VQTABLE", encoding))):
        return None
    table, folder = Path(named), Path(config).parent
    return next(filter(os.path.isfile, (table, folder / table, folder / table.name)), table)


def _read_list(path: Path, found: MacroFile, mmf: str, encoding: str | None) -> dict[str, str]:
    """The physical name for each logical one."""
    physical: dict[str, str] = {}
    problems = []
    for number, line in read_lines(path, encoding):
        try:
            names = [unescape(name, encoding) for name in line.split()]
            if len(names) > 2:
                raise ValueError("expected a model's name, and perhaps the name of the one it is tied to")
            if names[-1] not in found.hmms:
                raise ValueError(f"{mmf} has no HMM '{names[-1]}'; give the list that was saved with it")
            if physical.setdefault(names[0], names[-1]) != names[-1]:
                raise ValueError(f"'{names[0]}' is already tied to '{physical[names[0]]}'; keep one line")
        except ValueError as error:
            problems.append(f"{path}:{number}: {error}")
    refuse(problems[:50] + [f"{path}: and {len(problems) - 50} more"] * (len(problems) > 50))
    if not physical:
        raise InputError(f"{path}: is empty; list a model on each line")
    return physical


def _numbered(
    found: MacroFile, names: Collection[str], mmf: str
) -> tuple[tuple[Topology, ...], np.ndarray, list[State], dict[str, Hmm]]:
    """Topologies, their probabilities, senones and HMMs. Parts that are one object get one number."""
    topologies: list[Topology] = []
    probabilities, problems = [], []
    matrices: dict[int, int] = {}
    senones: dict[int, tuple[int, State]] = {}
    hmms = {}
    for name in names:
        states, matrix = found.hmms[name]
        if id(matrix) not in matrices:
            matrices[id(matrix)] = len(topologies)
            try:
                topologies.append(_topology(matrix))
            except ValueError as error:
                problems.append(f"{mmf}: the transitions of '{name}' cannot be used: {error}")
            probabilities.append(matrix[:-1][matrix[:-1] > 0])
        numbers = (senones.setdefault(id(state), (len(senones), state))[0] for state in states)
        hmms[name] = Hmm(matrices[id(matrix)], tuple(numbers))
    refuse(problems)
    return tuple(topologies), np.concatenate(probabilities), [state for _, state in senones.values()], hmms


def _topology(matrix: np.ndarray) -> Topology:
    last = len(matrix) - 1
    if unreached := [state + 1 for state in range(1, last + 1) if not matrix[:-1, state].any()]:
        raise ValueError(f"none leads to state {unreached[0]}")
    pairs = np.argwhere(matrix[:-1] > 0).tolist()
    return Topology(tuple(Transition(i, j, NO_OUTPUT if j == last else j - 1) for i, j in pairs))


def _units(
    names: Collection[str], tees: Collection[str], lexicon: Lexicon | None, across_words: bool
) -> tuple[dict[Unit, str], Context]:
    """The logical model for each unit, by HVite's rules of context expansion."""
    parts = {name: Unit(*split_context(name)) for name in names}
    in_context = {name: unit for name, unit in parts.items() if unit.left or unit.right}
    # Words such as "twenty-one", and a dictionary that is spelled with whole triphones, have no context.
    if lexicon is not None:
        spelled = set(lexicon.phones)
        centres = {unit.phone for unit in in_context.values()}
        literal = not spelled.isdisjoint(in_context) or spelled.isdisjoint(centres)
    else:
        literal = not any(unit.right for unit in in_context.values()) and 2 * len(in_context) <= len(names)
    in_context = {} if literal else in_context
    units = {monophone(name): name for name in names if name not in in_context}
    free = {unit.phone for unit in units} - {unit.phone for unit in in_context.values()}
    neighbours = {side for unit in in_context.values() for side in (unit.left, unit.right)}
    silences = sorted(phone for phone in free if is_silence(phone) and phone not in tees)
    edge = next((phone for phone in silences if phone in neighbours), None)
    context = Context(
        left=any(unit.left for unit in in_context.values()),
        right=any(unit.right for unit in in_context.values()),
        across_words=bool(in_context) and (across_words or edge is not None),
        breaks=frozenset(phone for phone in silences if phone == edge or phone not in neighbours),
        skipped=frozenset(free.intersection(tees) - neighbours),
    )
    # Across words, "sil-a+b" and "a+b" stand for the same unit, and the first is the one that was trained.
    for name in sorted(in_context, key=lambda name: (edge or EDGE) in in_context[name]):
        left, phone, right = in_context[name]
        units[context.unit(context.seen_as(left or EDGE), phone, context.seen_as(right or EDGE))] = name
    return units, context


def _projection(found: MacroFile, kind: str, mmf: str) -> Projection | None:
    """The input transform. One of the statics alone is the same as that transform of each block."""
    if found.transform is None:
        return None
    (matrix, statics), qualifiers = found.transform, set(kind.split("_"))
    if statics is not None:
        added = qualifiers - set(statics.split("_"))
        if "N" in qualifiers or ("Z" in added and "E" in qualifiers):
            raise InputError(f"{mmf}: a <PREQUAL> transform is not supported with _N, or with _E and _Z")
        matrix = np.kron(np.eye(1 + len(added & set("DAT"))), matrix)
    if len(matrix) != sum(found.widths):
        raise InputError(f"{mmf}: its input transform gives {len(matrix)} values, not {sum(found.widths)}")
    return Projection(matrix.shape[1], 0, np.column_stack([matrix, np.zeros(len(matrix))]))


def _check_front_end(given: FrontEnd, kind: str, dimension: int, mmf: str) -> None:
    own = htk_kind(given) or "USER"
    if not (kind == "USER" or set(own.split("_")) == set(kind.split("_"))) or given.dimension != dimension:
        raise InputError(
            f"{mmf}: is for {dimension} values of {kind}, but the front end '{given.name}' gives "
            f"{given.dimension} of {own}; give HCopy's configuration, with TARGETKIND = {kind}"
        )


def with_lexicon(model: Model, lexicon: Lexicon) -> Model:
    """The model with the lexicon spelled in its phones, less the pronunciations that lack an HMM."""
    hmm_set, lexicon = model.hmm_set, fitted_lexicon(model, lexicon)
    context = hmm_set.context
    word_internal = (context.left or context.right) and not context.across_words

    def lacking(pron: Pronunciation) -> list[str]:
        if not hmm_set.phones.issuperset(pron.phones):
            return [phone for phone in pron.phones if phone not in hmm_set.phones]
        units = context.units(pron.phones) if word_internal else ()
        return [str(unit) for unit in units if hmm_set.resolve(unit) is None]

    faults = [
        (word, pron, lacks)
        for word, prons in lexicon.entries.items()
        for pron in prons
        if (lacks := lacking(pron))
    ]
    if not faults:
        return replace(model, lexicon=lexicon)
    unusable = {pron for _, pron, _ in faults}
    usable = lexicon.filtered(lambda pron: pron not in unusable)
    word, pron, lacks = faults[0]
    missing = dict.fromkeys(name for *_, names in faults for name in names)
    cure = "spell them with its phones" if lacks[0] in pron.phones else "give a --tied-list that has it"
    problem = f"{pron.origin or model.name}: '{word}' needs {lacks[0]}, which {model.name} lacks"
    if not spoken_words(usable):
        raise InputError(f"{problem}, and no word is left; {cure}")
    words = listed(dict.fromkeys(word for word, *_ in faults))
    log.warning("%s; left out the pronunciations with %s, of %s", problem, listed(missing, 10), words)
    return replace(model, lexicon=usable)
