"""HTK's master macro files (MMFs): HMMs with diagonal Gaussian, tied-mixture or discrete outputs.

Parts that a macro shares are one object, so identity tells what is tied.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.text import MAX_TEXT_BYTES
from hmmkit.errors import InputError
from hmmkit.formats.htk.kinds import is_kind, kind_code, kind_name
from hmmkit.formats.htk.mmf_scanner import Scanner
from hmmkit.frontend.settings import MAX_DIMENSION
from hmmkit.model.gaussian import MAX_COMPONENTS
from hmmkit.model.topology import MAX_STATES

DEFUNCT_WEIGHT = 1e-5  # HTK's tools pass over a component that weighs no more
DPROB_SCALE = 2371.8  # a discrete probability is stored as its logarithm, times minus this
MAX_SHORT = 32767
MAX_STREAMS = 4
FLOOR = "varFloor"  # and the stream's number
_MAX_WEIGHTS = 1 << 27  # of codewords, in all states
_UNSUPPORTED = {
    token: feature
    for feature, tokens in {
        "full covariances": ("FULLC", "LLTC", "XFORMC", "INVCOVAR", "LLTCOVAR", "XFORM", "~i", "~c", "~x"),
        "inverted variances": ("INVDIAGC",),
        "duration models": ("POISSOND", "GAMMAD", "GEND", "DURATION", "~d"),
        "adaptation and semi-tied transforms": ("PARENTXFORM", "PROJSIZE", "~a", "~f", "~g", "~y"),
        "regression classes": ("RCLASS", "~b", "~r"),
        "multi-space distributions": ("MSDINFO", "~p"),
    }.items()
    for token in tokens
}


class Component(NamedTuple):
    weight: float
    mean: np.ndarray
    variance: np.ndarray


Gaussian = tuple[np.ndarray, np.ndarray]  # the mean and the variances
State = list[Component] | tuple[np.ndarray, ...]  # a mixture, or the probabilities of each stream's codewords


class Transform(NamedTuple):
    """An input transform."""

    matrix: np.ndarray
    statics: str | None = None  # their kind, if it comes before the deltas (<PREQUAL>)


class Definition(NamedTuple):
    """One physical HMM."""

    states: list[State]  # the emitting ones
    transitions: np.ndarray  # [N, N], with the entry and the exit


@dataclass
class MacroFile:
    """What one or more MMFs define."""

    kind: str = ""  # of the features, such as MFCC_0_D_A
    widths: tuple[int, ...] = ()  # of the streams
    hmms: dict[str, Definition] = field(default_factory=dict)
    floors: dict[int, np.ndarray] = field(default_factory=dict)  # the least variances, by stream from 0
    pools: list[list[Gaussian]] = field(default_factory=list)  # of tied mixtures, for each stream
    transform: Transform | None = None

    @property
    def is_discrete(self) -> bool:
        return self.kind.startswith("DISCRETE") or self.kind.endswith("_V")


def read_mmf(paths: Sequence[Path], encoding: str | None = None) -> MacroFile:
    """Read files as HTK reads several -H options: later ones may use the macros of earlier ones."""
    found = MacroFile()
    parser = _Parser(found)
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: is larger than the {MAX_TEXT_BYTES >> 20} MB that an MMF may have")
        parser.read(Scanner(path.read_bytes(), path, encoding))
    if not found.hmms:
        raise InputError(f"{paths[-1]}: defines no HMM; give the file with the ~h definitions, often hmmdefs")
    if not found.kind:
        raise InputError(f"{paths[0]}: names no parameter kind; add one to its ~o line, such as <USER>")
    if found.is_discrete != (parser.form[0] == "DPROB"):
        raise InputError(f"{paths[0]}: <DPROB> goes with the kind DISCRETE or _V, and only with those")
    for stream, width in enumerate(found.widths):
        if len(floor := parser.macros.get(("~v", f"{FLOOR}{stream + 1}"), ())) == width:
            found.floors[stream] = floor
    return found


class _Parser:
    """Recursive descent, with a method for each rule of the HTK Book's "HMM Definition Language"."""

    _scan: Scanner

    def __init__(self, found: MacroFile) -> None:
        self._set, self._weights = found, 0
        self.macros: dict[tuple[str, str], Any] = {}
        self.form: tuple[object, ...] = ()  # of every state: its keyword, and its codebooks' sizes and names
        self._rules: dict[str, Callable[[], Any]] = {
            "~s": self._state,
            "~m": self._gaussian,
            "~u": lambda: self._vector("MEAN"),
            "~v": self._variance,
            "~t": self._transitions,
            "~w": self._stream_weights,
            "~j": self._transform,
        }

    def read(self, scan: Scanner) -> None:
        self._scan = scan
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
                if (token, name) in self.macros:
                    raise scan.error(f'{token} "{name}" is defined twice; keep one')
                self.macros[token, name] = self._rules[token]()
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
            f"{feature} are not supported; hmmkit imports diagonal Gaussians and discrete outputs"
        )

    def _expect(self, keyword: str) -> None:
        if not self._scan.take(keyword):
            raise self._unexpected(f"<{keyword}>")

    def _part(self, macro: str) -> Any:
        """What a macro of this type holds: by its name, or written out."""
        if not self._scan.take(macro):
            return self._rules[macro]()
        name = self._scan.name()
        if (macro, name) not in self.macros:
            raise self._scan.error(
                f'{macro} "{name}" is not defined above; if another file defines it, name that one first: '
                f"hmmkit convert macros {self._scan.path} -o MODEL.hmm"
            )
        return self.macros[macro, name]

    def _options(self) -> None:
        scan, found = self._scan, self._set
        size = 0
        while token := scan.token:
            if scan.take("STREAMINFO"):
                streams = range(scan.integer("the number of streams", 1, MAX_STREAMS))
                widths = tuple(scan.integer("a stream's width", 1, MAX_DIMENSION) for _ in streams)
                if found.widths not in ((), widths):
                    raise scan.error("<STREAMINFO> differs from the sizes above")
                found.widths = widths
            elif scan.take("VECSIZE"):
                size = scan.integer("the size of <VECSIZE>", 1, MAX_DIMENSION)
            elif scan.take("HMMSETID"):
                scan.name()
            elif scan.take("INPUTXFORM"):
                found.transform = self._part("~j")
            elif kind := self._kind():
                if found.kind not in ("", kind):
                    raise scan.error(f"<{token}> differs from the earlier <{found.kind}>")
                found.kind = kind
            elif not (scan.take("NULLD") or scan.take("DIAGC")):
                break
        if size and not found.widths:
            found.widths = (size,)
        if size and size != sum(found.widths):
            raise scan.error(f"the size of <VECSIZE> must be {sum(found.widths)}, not {size}")

    def _kind(self) -> str | None:
        token = self._scan.token
        return kind_name(kind_code(token)) if is_kind(token) and self._scan.take(token) else None

    def _transform(self) -> Transform:
        scan = self._scan
        self._expect("MMFIDMASK")
        scan.name()
        if not (kind := self._kind()):
            raise self._unexpected("a parameter kind such as <MFCC_0_D_A>")
        statics = kind if scan.take("PREQUAL") else None
        self._expect("LINXFORM")
        self._expect("VECSIZE")
        scan.integer("the size of <VECSIZE>", 1, MAX_DIMENSION, 4)  # after HLDA, it is still the input's
        if scan.take("OFFSET"):  # HTK's tools apply neither this to their input
            self._expect("BIAS")
            scan.numbers("<BIAS>", scan.integer("the size of <BIAS>", 1, MAX_DIMENSION))
        if scan.take("LOGDET"):  # nor this to their scores
            scan.numbers("<LOGDET>", 1)
        self._expect("BLOCKINFO")
        scan.integer("as in HTK, an input transform's number of blocks", 1, 1, 4)
        scan.integer("the size of its block", 1, MAX_DIMENSION, 4)
        self._expect("BLOCK")
        scan.integer("<BLOCK>", 1, 1, 4)
        self._expect("XFORM")
        rows, columns = (scan.integer("a size of <XFORM>", 1, MAX_DIMENSION) for _ in range(2))
        return Transform(scan.numbers("<XFORM>", rows * columns).reshape(rows, columns), statics)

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
        streams = len(self._set.widths) or 1
        sized = scan.take("NUMMIXES")
        sizes = [scan.integer("<NUMMIXES>", 1, MAX_SHORT) if sized else 1 for _ in range(streams)]
        if scan.token in ("~w", "SWEIGHTS"):
            self._part("~w")
        stream = self._stream_number()
        if (keyword := scan.token) in ("TMIX", "DPROB"):
            return self._tables(keyword, sizes, stream)
        if streams > 1:
            raise self._unsupported("several streams of Gaussian mixtures")
        self._agree("MIXTURE")
        if sizes[0] > MAX_COMPONENTS:
            raise scan.error(f"<NUMMIXES> must be at most {MAX_COMPONENTS}")
        return self._mixture(sizes[0])

    def _stream_number(self) -> int:
        """From 0."""
        last = len(self._set.widths) or 1
        return self._scan.integer("<STREAM>", 1, last) - 1 if self._scan.take("STREAM") else 0

    def _agree(self, *form: object) -> None:
        if self.form not in ((), form):
            raise self._scan.error("every state must have the same kind of outputs, and the same codebooks")
        self.form = form

    def _tables(self, keyword: str, sizes: list[int], stream: int) -> State:
        """Each stream's probabilities, of codewords or of the Gaussians of a pool."""
        scan, tied = self._scan, keyword == "TMIX"
        self._weights += sum(sizes)
        if self._weights > _MAX_WEIGHTS:
            raise scan.error(
                f"the states have more than the {_MAX_WEIGHTS:,} probabilities that they may have"
            )
        tables: dict[int, np.ndarray] = {}
        names = [""] * len(sizes)
        while len(tables) < len(sizes):
            if tables and (stream := self._stream_number()) in tables:
                raise scan.error(f"a state needs each of its {len(sizes)} streams once, under its <STREAM>")
            self._expect(keyword)
            names[stream] = scan.name() if tied else ""
            values = scan.runs(f"<{keyword}>", sizes[stream], shorts=not tied)
            if valid := bool(((values >= 0) & (values <= MAX_SHORT)).all()):
                tables[stream] = values if tied else np.exp(-values / DPROB_SCALE)
            if not valid or abs(tables[stream].sum() - 1) > 0.04:
                raise scan.error(f"<{keyword}> must hold probabilities that sum to 1")
        self._agree(keyword, sizes, names)
        if not self._set.widths:
            self._set.widths = (1,)
        if tied and not self._set.pools:
            self._set.pools = list(map(self._pool, names, sizes, self._set.widths))
        return tuple(tables[stream] for stream in sorted(tables))

    def _pool(self, name: str, size: int, width: int) -> list[Gaussian]:
        for member in (names := [f"{name}{number + 1}" for number in range(size)]):
            if [len(part) for part in self.macros.get(("~m", member), ())] != [width, width]:
                raise self._scan.error(f'<TMIX> needs a Gaussian ~m "{member}" of {width} values above')
        return [self.macros["~m", member] for member in names]

    def _mixture(self, size: int) -> State:
        scan = self._scan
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
        count = self._scan.integer("the size of <SWEIGHTS>", 1, MAX_STREAMS)
        if (self._scan.numbers("<SWEIGHTS>", count) != 1).any():
            raise self._unsupported("stream weights (<SWEIGHTS>)")

    def _gaussian(self) -> Gaussian:
        mean, variance = self._part("~u"), self._part("~v")
        if self._scan.take("GCONST"):  # it follows from the variances
            self._scan.numbers("<GCONST>", 1)
        return mean, variance

    def _vector(self, keyword: str) -> np.ndarray:
        self._expect(keyword)
        widths = self._set.widths
        bounds = widths * 2 if len(widths) == 1 else (1, MAX_DIMENSION)  # `_pool` checks those of streams
        size = self._scan.integer(f"the size of <{keyword}>", bounds[0], bounds[1])
        self._set.widths = widths or (size,)
        return self._scan.numbers(f"<{keyword}>", size)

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
