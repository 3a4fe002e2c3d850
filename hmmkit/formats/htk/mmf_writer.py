"""Writing HTK's master macro files (MMFs), as text or binary."""

import struct
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hmmkit.formats.htk.escapes import escape
from hmmkit.formats.htk.mmf import DPROB_SCALE, FLOOR, MAX_SHORT, Gaussian, MacroFile, State
from hmmkit.formats.htk.mmf_scanner import CODES


def format_mmf(hmms: MacroFile, *, binary: bool = False) -> Iterator[bytes]:
    """The pieces of an MMF, with a macro for each state and matrix that is used more than once."""
    writer = _Writer(binary, tied=bool(hmms.pools))
    yield b"~o\n" + writer.line("STREAMINFO", len(hmms.widths), *hmms.widths)
    yield writer.line("VECSIZE", sum(hmms.widths)) + writer.line("NULLD")
    yield f"<{hmms.kind}>{'' if hmms.is_discrete else '<DIAGC>'}\n".encode()
    if hmms.transform is not None:
        yield writer.transform(hmms.transform.matrix, hmms.kind.removesuffix("_V"))
    for stream, floor in hmms.floors.items():
        yield _macro("~v", f"{FLOOR}{stream + 1}") + writer.array("VARIANCE", floor)
    for stream, pool in enumerate(hmms.pools):
        for number, gaussian in enumerate(pool, 1):
            yield _macro("~m", f"{_pool_name(stream)}{number}") + writer.gaussian(gaussian)
    uses = Counter(id(part) for hmm in hmms.hmms.values() for part in (*hmm.states, hmm.transitions))
    shared: dict[int, bytes] = {}
    for name, (states, transitions) in hmms.hmms.items():
        if uses[id(transitions)] > 1 and id(transitions) not in shared:
            shared[id(transitions)] = _macro("~t", f"T_{name}")
            yield shared[id(transitions)] + writer.array("TRANSP", transitions)
        for number, state in enumerate(states, 2):
            if uses[id(state)] > 1 and id(state) not in shared:
                shared[id(state)] = _macro("~s", f"S_{name}_{number}")
                yield shared[id(state)] + writer.state(state)
    for name, (states, transitions) in hmms.hmms.items():
        yield _macro("~h", name) + writer.line("BEGINHMM") + writer.line("NUMSTATES", len(transitions))
        for number, state in enumerate(states, 2):
            yield writer.line("STATE", number) + (shared.get(id(state)) or writer.state(state))
        yield (shared.get(id(transitions)) or writer.array("TRANSP", transitions)) + writer.line("ENDHMM")


def _macro(kind: str, name: str) -> bytes:
    quoted = "".join(escape(letter, ascii_only=True) for letter in name)
    return f'{kind} "{quoted}"\n'.encode()


def _pool_name(stream: int) -> str:
    return f"TM_{stream + 1}_"


class _Writer(NamedTuple):
    binary: bool
    tied: bool  # whether tables of weights are for tied mixtures

    def line(self, keyword: str, *values: float, whole: str = ">h") -> bytes:
        if self.binary:
            packed = (struct.pack(whole if isinstance(value, int) else ">f", value) for value in values)
            return b":" + bytes([CODES[keyword]]) + b"".join(packed)
        fields = (str(value) if isinstance(value, int) else f"{value:.8e}" for value in values)
        return " ".join([f"<{keyword}>", *fields]).encode() + b"\n"

    def array(self, keyword: str, values: np.ndarray) -> bytes:
        return self.line(keyword, len(values)) + self.numbers(values)

    def numbers(self, values: np.ndarray, *, shorts: bool = False) -> bytes:
        if self.binary:
            return values.astype(">i2" if shorts else ">f4").tobytes()
        form = " %d" if shorts else " %.8e"
        return "".join(form * len(row) % tuple(row) + "\n" for row in np.atleast_2d(values).tolist()).encode()

    def transform(self, matrix: np.ndarray, kind: str) -> bytes:
        sizes = (("VECSIZE", len(matrix)), ("BLOCKINFO", 1, len(matrix)), ("BLOCK", 1))
        return b"".join(
            [
                self.line("INPUTXFORM") + self.line("MMFIDMASK") + f" * <{kind}>\n".encode(),
                self.line("LINXFORM"),
                *(self.line(*each, whole=">i") for each in sizes),
                self.line("XFORM", *matrix.shape) + self.numbers(matrix),
            ]
        )

    def gaussian(self, gaussian: Gaussian) -> bytes:
        mean, variance = gaussian
        constant = self.line("GCONST", float(np.log(2 * np.pi * variance).sum()))
        return self.array("MEAN", mean) + self.array("VARIANCE", variance) + constant

    def tables(self, tables: tuple[np.ndarray, ...]) -> Iterator[bytes]:
        yield self.line("NUMMIXES", *map(len, tables))
        for stream, weights in enumerate(tables):
            yield self.line("STREAM", stream + 1) if len(tables) > 1 else b""
            if self.tied:
                yield self.line("TMIX") + f' "{_pool_name(stream)}"'.encode() + self.numbers(weights)
            else:
                logs = np.minimum(np.rint(-DPROB_SCALE * np.log(weights)), MAX_SHORT)
                yield self.line("DPROB") + self.numbers(logs, shorts=True)

    def state(self, state: State) -> bytes:
        if isinstance(state, tuple):
            return b"".join(self.tables(state))
        mixed = len(state) > 1
        pieces = [self.line("NUMMIXES", len(state))] if mixed else []
        for number, (weight, mean, variance) in enumerate(state, 1):
            pieces += [self.line("MIXTURE", number, float(weight))] if mixed else []
            pieces.append(self.gaussian((mean, variance)))
        return b"".join(pieces)
