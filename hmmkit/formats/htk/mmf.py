"""HTK's master macro files (MMFs): sets of HMMs whose states are mixtures of diagonal Gaussians.

Parts that a macro shares are one object, so identity tells what is tied.
"""

import struct
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmmkit.errors import InputError
from hmmkit.formats.htk.escapes import escape
from hmmkit.formats.htk.kinds import is_kind, kind_code, kind_name
from hmmkit.formats.htk.mmf_scanner import CODES, Scanner
from hmmkit.frontend.schema import MAX_DIMENSION
from hmmkit.model.gaussian import MAX_COMPONENTS
from hmmkit.model.topology import MAX_STATES

DEFUNCT_WEIGHT = 1e-5  # HTK's tools pass over a component that weighs no more
_FLOOR = "varFloor1"
_UNSUPPORTED = {
    token: feature
    for feature, tokens in {
        "full covariances": ("FULLC", "LLTC", "XFORMC", "INVCOVAR", "LLTCOVAR", "XFORM", "~i", "~c", "~x"),
        "inverted variances": ("INVDIAGC",),
        "duration models": ("POISSOND", "GAMMAD", "GEND", "DURATION", "~d"),
        "tied mixtures": ("TMIX",),
        "discrete outputs": ("DPROB",),
        "input transforms": ("INPUTXFORM", "PROJSIZE", "~j"),
        "adaptation and semi-tied transforms": ("PARENTXFORM", "~a", "~f", "~g", "~y"),
        "regression classes": ("RCLASS", "~b", "~r"),
        "multi-space distributions": ("MSDINFO", "~p"),
    }.items()
    for token in tokens
}


class Component(NamedTuple):
    weight: float
    mean: np.ndarray
    variance: np.ndarray


State = list[Component]


class Definition(NamedTuple):
    """One physical HMM."""

    states: list[State]  # the emitting ones
    transitions: np.ndarray  # [N, N], with the entry and the exit


@dataclass
class MacroFile:
    """What one or more MMFs define."""

    kind: str = ""  # of the features, such as MFCC_0_D_A
    dimension: int = 0
    hmms: dict[str, Definition] = field(default_factory=dict)
    floor: np.ndarray | None = None  # the least variances


def read_mmf(paths: Sequence[Path], encoding: str | None = None) -> MacroFile:
    """Read files as HTK reads several -H options: later ones may use the macros of earlier ones."""
    found = MacroFile()
    macros: dict[tuple[str, str], Any] = {}
    for path in paths:
        _Parser(Scanner(path, encoding), found, macros).read()
    if not found.hmms:
        raise InputError(f"{paths[-1]}: defines no HMM; give the file with the ~h definitions, often hmmdefs")
    if not found.kind:
        raise InputError(f"{paths[0]}: names no parameter kind; add one to its ~o line, such as <USER>")
    found.floor = macros.get(("~v", _FLOOR))
    return found


class _Parser:
    """Recursive descent, with a method for each rule of the HTK Book's "HMM Definition Language"."""

    def __init__(self, scanner: Scanner, found: MacroFile, macros: dict[tuple[str, str], Any]) -> None:
        self._scan, self._set, self._macros = scanner, found, macros
        self._rules: dict[str, Callable[[], Any]] = {
            "~s": self._state,
            "~m": self._gaussian,
            "~u": lambda: self._vector("MEAN"),
            "~v": self._variance,
            "~t": self._transitions,
            "~w": self._stream_weights,
        }

    def read(self) -> None:
        scan = self._scan
        while token := scan.token:
            if scan.take("~o"):
                self._options()
            elif token in ("~h", "BEGINHMM"):
                name = scan.name() if scan.take("~h") else scan.path.name
                if name in self._set.hmms:
                    raise scan.error(f"the HMM '{name}' is defined twice; keep one")
                self._set.hmms[name] = self._hmm()
            elif token in self._rules and scan.take(token):
                name = scan.name()
                if (token, name) in self._macros:
                    raise scan.error(f'{token} "{name}" is defined twice; keep one')
                self._macros[token, name] = self._rules[token]()
            else:
                raise self._unexpected('a macro such as ~h "name"')

    def _unexpected(self, wanted: str) -> InputError:
        token = self._scan.token
        shown = f"<{token}>" if token[:1].isupper() else token or "the end of the file"
        if token in _UNSUPPORTED:
            return self._unsupported(f"{_UNSUPPORTED[token]} ({shown})")
        return self._scan.error(f"expected {wanted}, not {shown}")

    def _unsupported(self, feature: str) -> InputError:
        return self._scan.error(
            f"{feature} are not supported; hmmkit imports one stream of diagonal Gaussian mixtures"
        )

    def _expect(self, keyword: str) -> None:
        if not self._scan.take(keyword):
            raise self._unexpected(f"<{keyword}>")

    def _part(self, macro: str) -> Any:
        """What a macro of this type holds: by its name, or written out."""
        if not self._scan.take(macro):
            return self._rules[macro]()
        name = self._scan.name()
        if (macro, name) not in self._macros:
            raise self._scan.error(
                f'{macro} "{name}" is not defined above; if another file defines it, name that one first: '
                f"hmmkit convert macros {self._scan.path} -o MODEL.hmm"
            )
        return self._macros[macro, name]

    def _options(self) -> None:
        scan = self._scan
        while token := scan.token:
            if scan.take("STREAMINFO"):
                if (streams := scan.integer("the number of streams", 1, 32767)) > 1:
                    raise self._unsupported(f"several streams (<STREAMINFO> {streams})")
                self._size("<STREAMINFO>")
            elif scan.take("VECSIZE"):
                self._size("<VECSIZE>")
            elif scan.take("HMMSETID"):
                scan.name()
            elif is_kind(token) and scan.take(token):
                kind = kind_name(kind_code(token)) or ""
                if kind.startswith("DISCRETE") or "_V" in kind:
                    raise self._unsupported(f"discrete outputs (<{token}>)")
                if self._set.kind not in ("", kind):
                    raise scan.error(f"<{token}> differs from the earlier <{self._set.kind}>")
                self._set.kind = kind
            elif not (scan.take("NULLD") or scan.take("DIAGC")):
                return

    def _size(self, what: str) -> int:
        known = self._set.dimension
        self._set.dimension = self._scan.integer(f"the size of {what}", known or 1, known or MAX_DIMENSION)
        return self._set.dimension

    def _hmm(self) -> Definition:
        scan = self._scan
        self._expect("BEGINHMM")
        self._options()
        self._expect("NUMSTATES")
        size = scan.integer("<NUMSTATES>", 3, MAX_STATES + 2)
        states: dict[int, State] = {}
        while len(states) < size - 2:
            self._expect("STATE")
            number = scan.integer("<STATE>", 2, size - 1)
            if number in states:
                raise scan.error(f"state {number} is defined twice; keep one")
            states[number] = self._part("~s")
        transitions = self._part("~t")
        if len(transitions) != size:
            raise scan.error(f"the transitions are for {len(transitions)} states, but <NUMSTATES> is {size}")
        self._expect("ENDHMM")
        return Definition([states[number] for number in sorted(states)], transitions)

    def _state(self) -> State:
        scan = self._scan
        size = scan.integer("<NUMMIXES>", 1, MAX_COMPONENTS) if scan.take("NUMMIXES") else 1
        if scan.token in ("~w", "SWEIGHTS"):
            self._part("~w")
        if scan.take("STREAM"):
            scan.integer("<STREAM>", 1, 1)
        if scan.token != "MIXTURE":
            return [Component(1.0, *self._part("~m"))]
        components: dict[int, Component] = {}  # HTK leaves out those whose weight has vanished
        while scan.take("MIXTURE"):
            number = scan.integer("<MIXTURE>", 1, size)
            weight = float(scan.numbers("<MIXTURE>'s weight", 1)[0])
            if number in components or not 0 <= weight <= 1.001:
                raise scan.error("each <MIXTURE> needs a number of its own and a weight from 0 to 1")
            components[number] = Component(weight, *self._part("~m"))
        state = [each for _, each in sorted(components.items()) if each.weight > DEFUNCT_WEIGHT]
        if not state:
            raise scan.error("all the weights of a mixture are 0")
        return state

    def _stream_weights(self) -> None:
        self._expect("SWEIGHTS")
        if self._scan.numbers("<SWEIGHTS>", self._scan.integer("the size of <SWEIGHTS>", 1, 1))[0] != 1:
            raise self._unsupported("stream weights (<SWEIGHTS>)")

    def _gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self._part("~u"), self._part("~v")
        if self._scan.take("GCONST"):  # it follows from the variances
            self._scan.numbers("<GCONST>", 1)
        return mean, variance

    def _vector(self, keyword: str) -> np.ndarray:
        self._expect(keyword)
        return self._scan.numbers(f"<{keyword}>", self._size(f"<{keyword}>"))

    def _variance(self) -> np.ndarray:
        variance = self._vector("VARIANCE")
        if variance.min() < np.finfo(np.float32).tiny:
            raise self._scan.error("a variance is not positive; train the model with a variance floor")
        return variance

    def _transitions(self) -> np.ndarray:
        self._expect("TRANSP")
        size = self._scan.integer("the size of <TRANSP>", 3, MAX_STATES + 2)
        matrix = self._scan.numbers("<TRANSP>", size * size).reshape(size, size)
        if matrix.min() < 0 or np.abs(matrix[:-1].sum(axis=1) - 1).max() > 0.02:
            raise self._scan.error("each row of <TRANSP> but the last must hold probabilities that sum to 1")
        return np.minimum(matrix, 1)


def format_mmf(hmms: MacroFile, *, binary: bool = False) -> Iterator[bytes]:
    """The pieces of an MMF, with a macro for each state and matrix that is used more than once."""
    writer = _Writer(binary)
    yield b"~o\n" + writer.line("STREAMINFO", 1, hmms.dimension) + writer.line("VECSIZE", hmms.dimension)
    yield writer.line("NULLD") + f"<{hmms.kind}><DIAGC>\n".encode()
    if hmms.floor is not None:
        yield _macro("~v", _FLOOR) + writer.array("VARIANCE", hmms.floor)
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


class _Writer(NamedTuple):
    binary: bool

    def line(self, keyword: str, *values: float) -> bytes:
        if self.binary:
            packed = (struct.pack(">h" if isinstance(value, int) else ">f", value) for value in values)
            return b":" + bytes([CODES[keyword]]) + b"".join(packed)
        fields = (str(value) if isinstance(value, int) else f"{value:.8e}" for value in values)
        return " ".join([f"<{keyword}>", *fields]).encode() + b"\n"

    def array(self, keyword: str, values: np.ndarray) -> bytes:
        if self.binary:
            return self.line(keyword, len(values)) + values.astype(">f4").tobytes()
        rows = (" %.8e" * len(row) % tuple(row) + "\n" for row in np.atleast_2d(values).tolist())
        return self.line(keyword, len(values)) + "".join(rows).encode()

    def state(self, state: State) -> bytes:
        mixed = len(state) > 1
        pieces = [self.line("NUMMIXES", len(state))] if mixed else []
        for number, (weight, mean, variance) in enumerate(state, 1):
            pieces += [self.line("MIXTURE", number, float(weight))] if mixed else []
            pieces += [self.array("MEAN", mean), self.array("VARIANCE", variance)]
            pieces.append(self.line("GCONST", float(np.log(2 * np.pi * variance).sum())))
        return b"".join(pieces)
