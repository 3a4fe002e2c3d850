"""The tokens and numbers of HTK's MMFs, in which text and binary may mix, and of its VQ tables."""

import re
import struct
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from hmmkit.data.text import decode_text
from hmmkit.errors import InputError
from hmmkit.formats.htk.escapes import unescape

CODES = {
    **{"BEGINHMM": 0, "ENDHMM": 2, "NUMMIXES": 3, "NUMSTATES": 4, "STREAMINFO": 5, "VECSIZE": 6},
    **{"NULLD": 7, "POISSOND": 8, "GAMMAD": 9, "GEND": 11, "STATE": 15, "TMIX": 16, "MIXTURE": 17},
    **{"STREAM": 18, "SWEIGHTS": 19, "MEAN": 20, "VARIANCE": 21, "INVCOVAR": 22, "GCONST": 24},
    **{"DURATION": 25, "TRANSP": 27, "DPROB": 28, "HMMSETID": 119, "XFORM": 23, "LINXFORM": 94},
    **{"OFFSET": 95, "BIAS": 96, "LOGDET": 97, "BLOCKINFO": 98, "BLOCK": 99, "MMFIDMASK": 104},
    **{"PREQUAL": 108, "INPUTXFORM": 109},
}
_KEYWORDS = {code: keyword for keyword, code in CODES.items()}
_TOKEN = re.compile(rb"\s*(?:<\s*(\w{1,40})\s*>|~([A-Za-z])|:(.)|(\S{1,20})|$)", re.DOTALL)
_NAME = re.compile(rb"""\s*(?:"((?:[^"\\\n]|\\.)+)"|'((?:[^'\\\n]|\\.)+)'|([^\s"<~]\S*))""")
_BINARY_KEYWORD = re.compile(rb":[\x00-\x08\x0e-\x1c]")
_WIDE_MARKS = (b"\xff\xfe", b"\xfe\xff")


class Scanner:
    """`token` is the next keyword (as "MEAN"), macro type (as "~h") or stray text; "" at the end."""

    def __init__(self, raw: bytes, path: Path, encoding: str | None) -> None:
        self.path, self._encoding = path, encoding
        self._is_text = raw.startswith(_WIDE_MARKS) or not _BINARY_KEYWORD.search(raw)
        self._data = decode_text(raw, str(path), encoding).encode() if self._is_text else raw
        self._at = self._start = 0
        self._binary = False  # whether the last keyword was, and so its numbers are
        self._next: re.Match[bytes] | None = None
        self._token = ""

    @property
    def token(self) -> str:
        if self._next is None:
            self._next = _TOKEN.match(self._data, self._at)
            assert self._next is not None
            keyword, macro, code, stray = self._next.groups()
            self._start = self._next.start(self._next.lastindex or 0)
            if keyword:
                self._token = keyword.decode().upper()
            elif macro:
                self._token = f"~{macro.decode().lower()}"
            elif code:
                self._token = _KEYWORDS.get(code[0], f"binary keyword {code[0]}")
            else:
                self._token = repr(stray)[1:] if stray else ""
        return self._token

    def take(self, token: str) -> bool:
        """Move past the next token if it is this one."""
        if self.token != token:
            return False
        assert self._next is not None
        self._at, self._binary, self._next = self._next.end(), self._next[3] is not None, None
        return True

    def integer(self, what: str, low: int, high: int, size: int = 2) -> int:
        """One that takes `size` bytes in binary."""
        if self._binary:
            value: int | None = int.from_bytes(self._bytes(size), "big", signed=True)
        else:
            field = b"".join(self._fields(1))
            value = int(field) if field.isdigit() and len(field) < 10 else None
        if value is None or not low <= value <= high:
            allowed = low if low == high else f"a whole number from {low} to {high}"
            raise self.error(f"{what} must be {allowed}" + ("" if value is None else f", not {value}"))
        return value

    def numbers(self, what: str, count: int) -> np.ndarray:
        """The next `count` numbers, as float64."""
        if self._binary:
            with np.errstate(invalid="ignore"):
                values = np.frombuffer(self._bytes(4 * count), ">f4").astype(float)
        else:
            if len(fields := self._fields(count)) != count:
                raise self.error(f"{what} has {len(fields)} numbers, not {count}; is the file whole?")
            try:
                values = np.array(list(map(float, fields)))
            except ValueError:
                raise self.error(f"{what} holds something that is not a number") from None
        if not np.abs(values).max() < np.finfo(np.float32).max:
            raise self.error(f"{what} holds NaN or infinity; train the model again")
        return values

    def runs(self, what: str, count: int, *, shorts: bool) -> np.ndarray:
        """The same where a number may have a repeat count, as in 0.1*3. In binary they may be `shorts`."""
        if self._binary:
            pairs = list(self._binary_runs(count, shorts))
        else:
            fields = re.sub(rb" ?\* ?", b"*", b" ".join(self._fields(3 * count))).split()
            try:
                parts = (field.partition(b"*") for field in fields)
                pairs = [(float(value), int(times) if star else 1) for value, star, times in parts]
            except ValueError:
                raise self.error(f"{what} holds something that is not a number") from None
        if (total := sum(times for _, times in pairs)) != count or min(times for _, times in pairs) < 1:
            raise self.error(f"{what} has {total} numbers, not the {count} of <NUMMIXES>; is the file whole?")
        return np.repeat([value for value, _ in pairs], [times for _, times in pairs])

    def _binary_runs(self, count: int, shorts: bool) -> Iterator[tuple[float, int]]:
        """A count follows a short whose top bit is set, and a float from which 2 was taken."""
        while count > 0:
            (value,) = struct.unpack(">h", self._bytes(2)) if shorts else struct.unpack(">f", self._bytes(4))
            times = self._bytes(1)[0] if value < 0 else 1
            yield value + (value < 0) * (0x8000 if shorts else 2), times
            count -= times

    def name(self) -> str:
        found = _NAME.match(self._data, self._at)
        if found is None:
            raise self.error("expected a name in double quotes")
        self._at, raw = found.end(), found[found.lastindex or 0]
        try:
            is_utf8 = self._is_text or raw.isascii()  # `decode_text` is too slow for every name
            written = raw.decode() if is_utf8 else decode_text(raw, str(self.path), self._encoding)
            return unescape(f'"{written}"', self._encoding)
        except ValueError as error:
            raise self.error(str(error)) from None

    def error(self, problem: str) -> InputError:
        """A problem at the last token or numbers that were looked at."""
        line = self._data.count(b"\n", 0, self._start) + 1
        place = f"{self.path}:{line}" if self._is_text else f"{self.path}: byte {self._start}"
        return InputError(f"{place}: {problem}")

    def _fields(self, most: int) -> list[bytes]:
        """The text before the next token, split at its spaces."""
        found = _fields_pattern(most).match(self._data, self._at)
        assert found is not None
        self._start, self._at = found.span(1)
        return found[1].split()

    def _bytes(self, count: int) -> bytes:
        if self._at + count > len(self._data):
            raise self.error("the file is truncated; copy it again")
        self._at += count
        return self._data[self._at - count : self._at]


@cache
def _fields_pattern(most: int) -> re.Pattern[bytes]:
    return re.compile(rb"\s*((?:\s*+[^\s<~:]++){0,%d}+)" % most)
