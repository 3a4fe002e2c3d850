"""HTK's Standard Lattice Format (SLF), as a lattice with times and acoustic scores."""

import math
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import PurePosixPath

import numpy as np

from hmmkit.errors import InputError
from hmmkit.formats.htk.escapes import escape, unescape
from hmmkit.formats.htk.slf import SlfFile, number_in, read_slf_file
from hmmkit.language.silence import SILENCE_IN_WORD_LABELS
from hmmkit.search._lattice import NO_WORD
from hmmkit.search.lattice import Lattice, Word
from hmmkit.search.vocabulary import SENTENCE_MARKS

_SILENT = SENTENCE_MARKS | SILENCE_IN_WORD_LABELS | {"!SENT_START", "!SENT_END"}


def format_lattice(lattice: Lattice) -> str:
    """Words go on links, with their posteriors. `O=` says what a word prints, where that is not plain."""
    names = [
        f"W={escape(name, ascii_only=True)}" + (f" O={_quoted(printed)}" if printed != _usual(name) else "")
        for name, printed in lattice.words
    ] + ["W=!NULL"]
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={_quoted(lattice.utterance)}",
        f"lmscale={float(lattice.lm_weight)!r} wdpenalty={0.0 - float(lattice.insertion_penalty)!r}",
        f"N={len(lattice.times)} L={len(lattice.word)}",
    ]
    lines += [f"I={node} t={round(time, 7)}" for node, time in enumerate(lattice.times.tolist())]
    columns = (lattice.source, lattice.target, lattice.word, lattice.acoustic, lattice.language)
    rows = zip(*(column.tolist() for column in (*columns, lattice.posteriors())), strict=True)
    lines += [
        f"J={link} S={source} E={target} {names[word]} a={acoustic:.4f} l={language:.6f} p={posterior:.4g}"
        for link, (source, target, word, acoustic, language, posterior) in enumerate(rows)
    ]
    return "\n".join(lines) + "\n"


def parse_lattice(text: str, name: str, stem: str, encoding: str | None = None) -> Lattice:
    """The lattice in the file `name`. `stem`, its name less the extension, is its id if it states none."""
    file = read_slf_file(text, name, encoding)
    start, end = file.terminals()
    try:
        return _lattice(file, _utterance(file, stem), start, end)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _lattice(file: SlfFile, utterance: str, start: int, end: int) -> Lattice:
    if not file.links:
        return Lattice.empty(utterance)
    if not file.link_fields:
        raise ValueError("has no acoustic scores (a=), so it is a grammar; give it to decode --grammar")
    acoustic_scale, pronunciation_scale, time_scale, lm_weight = (
        _finite(file.header, key, 1.0) for key in ("acscale", "prscale", "tscale", "lmscale")
    )
    words: dict[Word, int] = {}

    def place(name: str | None, fields: dict[str, str]) -> int:
        if name is None:
            return NO_WORD
        printed = _unquoted(fields["O"], file.encoding) if "O" in fields else _usual(name)
        return words.setdefault(Word(name, printed), len(words))

    # Node -1 leads to the start, whose own word needs a link. A word on a link overrides that of its end.
    rows = [(-1, start, place(file.nodes.get(start), {}), 0.0, 0.0)]
    for number, (source, target, word, language) in sorted(file.links.items()):
        fields = file.link_fields.get(number, {})
        acoustic, pronunciation = (file.logarithm(fields, key) for key in "ar")
        if source != end and min(acoustic, pronunciation, language) > -math.inf:
            score = acoustic_scale * acoustic + pronunciation_scale * pronunciation
            rows.append((source, target, place(word or file.nodes.get(target), fields), score, language))
    nodes = _in_order([row[:2] for row in rows], end)
    times = [_finite(file.node_fields.get(start if n < 0 else n, {}), "t", math.nan) for n in nodes]
    sources, targets, *others = zip(*rows, strict=True)
    lattice = Lattice(
        utterance,
        tuple(words),
        time_scale * np.array(times),
        np.array([nodes[node] for node in sources], np.int32),
        np.array([nodes[node] for node in targets], np.int32),
        np.array(others[0], np.int32),
        np.array(others[1]),
        np.array(others[2]),
        lm_weight,
        0.0 - _finite(file.header, "wdpenalty", 0.0) * math.log(file.base or math.e),
    )
    if not len((lattice := lattice.take(np.arange(len(rows))).pruned()).word):
        raise ValueError("no path leads from its start to its end; make it again")
    return lattice


def _in_order(links: list[tuple[int, int]], end: int) -> dict[int, int]:
    """A number for each node, such that links lead upwards from node -1, and the end comes last."""
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for source, target in links:
        sorter.add(target, source)
    try:
        inner = [node for node in sorter.static_order() if node not in (-1, end)]
    except CycleError as error:
        raise ValueError(f"node {error.args[1][0]} is on a loop, which a lattice may not have") from None
    return {node: number for number, node in enumerate([-1, *inner, end])}


def _utterance(file: SlfFile, stem: str) -> str:
    """HTK states the path of the features there, whose extension is no part of the id."""
    stated = _unquoted(file.header.get("UTTERANCE", ""), file.encoding)
    path = PurePosixPath(stated)
    if path.suffix and path.stem == PurePosixPath(stem).name:
        return stated.removesuffix(path.suffix)
    return stated or stem


def _finite(fields: dict[str, str], key: str, default: float) -> float:
    if key not in fields:
        return default
    if (value := number_in(fields, key)) == -math.inf:
        raise ValueError(f"{key}={fields[key][:40]} must be a finite number")
    return value


def _usual(name: str) -> str:
    return "" if name in _SILENT else name


def _quoted(text: str) -> str:
    if text.split() == [text]:
        return escape(text, ascii_only=True)
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _unquoted(value: str, encoding: str | None) -> str:
    if len(value) > 1 and value[0] == value[-1] == '"' and (len(value) == 2 or len(value.split()) > 1):
        return re.sub(r"\\(.)", r"\1", value[1:-1])
    return unescape(value, encoding)
