"""HTK's parameter files: plain, compressed (_C) and checksummed (_K), in either byte order."""

import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmkit.data.audio_paths import FEATURE_SUFFIXES
from hmmkit.errors import InputError
from hmmkit.formats.htk.kinds import QUALIFIERS, TICKS, kind_code, kind_name
from hmmkit.frontend.settings import MAX_DIMENSION

_HEADER = "iiHH"  # samples, period, bytes in a sample, kind
_HEADER_BYTES = 12
_SCALE_SAMPLES = 4  # a compressed file counts its two float vectors as samples
_CHECKSUM_MODULUS = 36897
_LARGEST_SHORT = 32767
_UNSUPPORTED = {"WAVEFORM": "audio", "IREFC": "integer coefficients"}


class Parameters(NamedTuple):
    frames: np.ndarray  # float32 [T, D]
    frame_shift: float
    kind: str | None = None


class Header(NamedTuple):
    order: str
    samples: int
    period: int
    sample_bytes: int
    code: int

    @property
    def kind(self) -> str:
        return kind_name(self.code) or ""


def read_header(path: Path) -> Header | None:
    """The header, if it is one that accounts for exactly the file's size."""
    with open(path, "rb") as file:
        start, size = file.read(_HEADER_BYTES), file.seek(0, 2)
    for order in "><" if len(start) == _HEADER_BYTES else "":
        header = Header(order, *struct.unpack(order + _HEADER, start))
        claimed = header.samples * header.sample_bytes + 2 * bool(header.code & QUALIFIERS["K"])
        if header.kind and header.period > 0 <= header.samples and _HEADER_BYTES + claimed == size:
            return header
    return None


def holds_features(path: Path) -> bool:
    """Whether a file is features, by its extension. HTK's have any, so a header that fits comes first."""
    with suppress(OSError, ValueError):  # reading it names the fault
        if path.is_file() and (header := read_header(path)):
            return header.kind != "WAVEFORM"
    return path.suffix.lower() in (*FEATURE_SUFFIXES, ".npz", ".ark")


def read_parameters(path: Path) -> Parameters:
    """A file's frames, expanded if they are compressed, and verified if they have a checksum."""
    header = read_header(path)
    if header is None:
        raise InputError(
            f"{path}: as HTK's features, it is truncated: its header does not fit its size. "
            "If it is NumPy's, name it .npy; if it is audio, or Kaldi's or Sphinx's features, give only audio"
        )
    if held := _UNSUPPORTED.get(header.kind.partition("_")[0], "codebook indices" * ("_V" in header.kind)):
        raise InputError(f"{path}: holds {held} ({header.kind}), which are not supported as features")
    compressed = header.code & QUALIFIERS["C"]
    numbers = _stored_type(header.kind)
    dimension, odd = divmod(header.sample_bytes, 2 if compressed else np.dtype(numbers).itemsize)
    if odd or not 0 < dimension <= MAX_DIMENSION or (compressed and header.samples < _SCALE_SAMPLES):
        raise InputError(f"{path}: its header claims frames of {header.sample_bytes} bytes; make it again")
    body, order = path.read_bytes()[_HEADER_BYTES:], header.order
    if header.code & QUALIFIERS["K"]:
        body, (stored,) = body[:-2], struct.unpack(order + "H", body[-2:])
        if _checksum(body, order) != stored:
            raise InputError(f"{path}: was altered or damaged (wrong checksum); copy or make it again")
    with np.errstate(all="ignore"):  # whoever takes the frames refuses NaN
        if compressed:
            scale, offset = np.frombuffer(body, order + "f4", 2 * dimension).reshape(2, dimension)
            shorts = np.frombuffer(body[8 * dimension :], order + "i2")
            frames = (shorts.reshape(-1, dimension) + offset) / scale
        else:
            frames = np.frombuffer(body, order + numbers).reshape(-1, dimension)
        return Parameters(frames.astype(np.float32), header.period / TICKS, header.kind)


def format_parameters(frames: np.ndarray, frame_shift: float, kind: str, *, compress: bool = False) -> bytes:
    """A big-endian file. A compressed one has a checksum too, as HCopy's have by default."""
    period = round(frame_shift * TICKS)
    if not 0 < period < 2**31:
        raise InputError(f"HTK's header cannot hold a frame shift of {frame_shift:g} s; use --to npy")
    samples, code = len(frames), kind_code(kind)
    if not compress or kind == "DISCRETE":
        stored = frames.astype(">" + _stored_type(kind))
        sample_bytes = stored.itemsize * frames.shape[1]
        return struct.pack(">" + _HEADER, samples, period, sample_bytes, code) + stored.tobytes()
    low, high = frames.min(axis=0).astype(float), frames.max(axis=0).astype(float)
    scale = (2 * _LARGEST_SHORT / np.maximum(high - low, 1e-6 * np.maximum(np.abs(high), 1))).astype(">f4")
    offset = (scale * (high + low) / 2).astype(">f4")
    shorts = np.rint(frames.astype(float) * scale - offset).clip(-_LARGEST_SHORT, _LARGEST_SHORT)
    body = scale.tobytes() + offset.tobytes() + shorts.astype(">i2").tobytes()
    code |= QUALIFIERS["C"] | QUALIFIERS["K"]
    header = struct.pack(">" + _HEADER, samples + _SCALE_SAMPLES, period, 2 * frames.shape[1], code)
    return header + body + struct.pack(">H", _checksum(body, ">"))


def _stored_type(kind: str) -> str:
    return "i2" if kind == "DISCRETE" else "f4"


def as_kind(parameters: Parameters, target: str, spans: tuple[int, ...] = ()) -> Parameters:
    """Static features with the _D, _A, _T, _Z and _N of `target`, as HTK's tools add them on loading.

    `spans` are the regressions' half-widths, 2 where not given. Other kinds are left as they are.
    """
    base, *have = (parameters.kind or "").split("_")
    target_base, *want = target.split("_")
    added, frames = set(want) - set(have), parameters.frames
    blocks = 1 + sum(qualifier in have for qualifier in "DAT")
    possible = base == target_base and set(have) <= set(want) and added <= set("DATZN") and "N" not in have
    if not (added and possible and len(frames) and frames.shape[1] % blocks == 0):
        return parameters
    with np.errstate(all="ignore"):
        parts = np.hsplit(frames.astype(float), blocks)
        if "Z" in added:
            centred = parts[0][:, : -1 if "E" in have else None]
            centred -= centred.mean(axis=0)
        while len(parts) <= sum(qualifier in want for qualifier in "DAT"):
            parts.append(_regression(parts[-1], (*spans, 2, 2, 2)[len(parts) - 1]))
        if "N" in added:
            parts[0] = parts[0][:, :-1]
        return Parameters(np.hstack(parts).astype(np.float32), parameters.frame_shift, target)


def _regression(frames: np.ndarray, span: int) -> np.ndarray:
    """d_t = Σ θ (c_{t+θ} − c_{t−θ}) / 2 Σ θ², with the first and last frames repeated."""
    padded, count = np.pad(frames, ((span, span), (0, 0)), mode="edge"), len(frames)
    steps = range(1, span + 1)
    total = sum(step * (padded[span + step :][:count] - padded[span - step :][:count]) for step in steps)
    return np.asarray(total) / (2 * sum(step * step for step in steps))


def _checksum(body: bytes, order: str) -> int:
    """The 16-bit words after the header, as the digits of one number, modulo a constant."""
    digits = np.frombuffer(body, order + "u2").astype(">u2")
    return int.from_bytes(digits.tobytes(), "big") % _CHECKSUM_MODULUS
