"""A front end's settings: how audio becomes feature vectors, and what each column holds.

Each kind has a class, whose fields are the settings that docs/front-ends.md lists. They are declared in the
order in which files store them, on which checksums depend.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import MISSING, Field, asdict, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np

from hmmkit.data.config import Allowed, Schema, between, checked
from hmmkit.data.container import well_formed
from hmmkit.data.encoder_folders import without_path
from hmmkit.errors import refuse
from hmmkit.frontend.audio_files.source import MAX_RATE, MIN_RATE

MAX_DIMENSION = 4096
# Stored only where they differ from their defaults, so that front ends without them keep their bytes.
RARE_SETTINGS = (
    *("compression", "cepstral_scale", "double_fft"),
    *("band_warp", "band_warp_low", "band_warp_high"),
)

Columns = tuple[int, ...]
Rate = Annotated[int, between(MIN_RATE, MAX_RATE, "Hz")]
Frequency = Annotated[float, between(0, MAX_RATE / 2, "Hz")]
Seconds = Annotated[float, between(0.001, 1, "seconds")]
Decibels = Annotated[float, between(0, 1000, "dB")]
Share = Annotated[float, between(0, 1)]
Scale = Annotated[float, between(0.001, 1000)]
Streams = Annotated[
    tuple[tuple[str | int, ...], ...],
    Allowed('lists of groups or columns, such as [["static", "energy"], ["delta"]]'),
]


@dataclass(frozen=True)
class Delta:
    """A block of time derivatives, over `span` frames each side, of the statics or of an earlier block."""

    name: str
    of: str = "static"
    method: Literal["regression", "difference"] = "regression"
    span: Annotated[int, between(1, 100)] = 2


_A_DELTA = '{ name = "delta", of = "static", method = "regression", span = 2 }'
Deltas = Annotated[tuple[Delta, ...], Allowed(f"a list such as [{_A_DELTA}]")]


@dataclass(frozen=True, kw_only=True)
class FrontEnd(ABC):
    """What every kind of front end says of its features. Build one with `load_front_end`."""

    reads_audio: ClassVar[bool] = True
    # A pretrained network's frames are wide, have columns of one scale, and have each heard the others.
    pretrained: ClassVar[bool] = False

    name: str = field(default="", compare=False)
    kind: str
    rate: int | None = None  # None: the corpus's, up to max_rate
    max_rate: int | None = None
    stream_members: Streams = ()

    def __post_init__(self) -> None:
        if self.rate is not None:
            object.__setattr__(self, "max_rate", None)

    @staticmethod
    def external(dimension: int, frame_shift: float = 0.01, htk_kind: str | None = None) -> "FrontEnd":
        """The description of features that were made elsewhere."""
        return FrontEnd.from_settings(
            {"kind": "external", "dimension": dimension, "frame_shift": frame_shift, "htk_kind": htk_kind}
        )

    @staticmethod
    def from_settings(
        settings: Mapping[str, Any], *, name: str = "", origin: str = "front end"
    ) -> "FrontEnd":
        """Check a user's `settings` and build their front end. Problems are reported as those of `origin`."""
        keys = _fields_by_key(_class_of(settings))
        required = {key: None for key, each in keys.items() if each.default is MISSING}
        values = checked({**required, **settings}, schema_of(settings), origin)
        return FrontEnd.from_dict({key: _stored(values[key]) for key in values}, name=name, origin=origin)

    @staticmethod
    def from_dict(stored: Mapping[str, Any], *, name: str = "", origin: str = "front end") -> "FrontEnd":
        """The inverse of `to_dict`. Each value was checked before it was stored, under a checksum."""
        with well_formed(origin):
            cls, stored = _class_of(stored), without_path(stored, origin)
            keys = _fields_by_key(cls)
            name = name or stored.get("htk_kind") or stored.get("encoder") or stored.get("kind", "mfcc")
            front_end = cls(name=name, **{keys[key].name: _restored(stored[key]) for key in stored})
            refuse(f"{origin}: {problem}" for problem in front_end._conflicts())
        return front_end

    def to_dict(self) -> dict[str, Any]:
        """The settings, in JSON's types. Equal front ends give equal dictionaries, whatever their names."""
        return {
            key: _stored(getattr(self, each.name))
            for key, each in _fields_by_key(type(self)).items()
            if key not in RARE_SETTINGS or getattr(self, key) != each.default
        }

    def at_rate(self, rate: int) -> Self:
        """This front end with its rate settled for audio at `rate`, if it was still open."""
        if self.rate is not None or not self.reads_audio:
            return self
        settled = replace(self, rate=min(int(rate), self.max_rate or int(rate)))
        refuse(f"{self.name}: {problem}" for problem in settled._conflicts())
        return settled

    @property
    @abstractmethod
    def frame_shift(self) -> float:
        """Seconds between output frames."""

    @property
    @abstractmethod
    def description(self) -> str:
        """A few words for a log."""

    @cached_property
    @abstractmethod
    def named_groups(self) -> dict[str, Columns]:
        """The columns of "static", "energy", and of NAME and "NAME-energy" for each block of deltas."""

    @property
    def groups(self) -> tuple[Columns, ...]:
        """Columns that are alike in scale: cepstra, energy, and the same for each block of deltas."""
        return tuple(self.named_groups.values())

    @cached_property
    def streams(self) -> tuple[Columns, ...]:
        """The columns of each stream."""
        return tuple(
            tuple(c for m in members for c in (self.named_groups[m] if isinstance(m, str) else (m,)))
            for members in self.stream_members
        ) or (tuple(range(self.dimension)),)

    @property
    def dimension(self) -> int:
        return sum(map(len, self.groups))

    @property
    def static_dimension(self) -> int:
        """The leading columns that are not deltas."""
        return sum(len(self.named_groups.get(name, ())) for name in ("static", "energy"))

    @property
    def projected_columns(self) -> int:
        """The leading columns that LDA, PCA and the detector take."""
        return self.static_dimension

    @property
    def cepstral_columns(self) -> Columns:
        """The energy's column and then the cepstra's, or none unless the frames are known to have both."""
        return ()

    @property
    def regression_spans(self) -> tuple[int, ...] | None:
        """The span of each block of deltas, as far as it is known. None if any is not by regression."""
        return ()

    @property
    def frame_offset(self) -> float:
        """How many seconds later a frame begins if it lies around the centre of its analysis window."""
        return 0.0

    @property
    def top_frequency(self) -> float:
        """The highest that it listens to, in Hz."""
        return (self.rate or math.inf) / 2

    @property
    def normalises_by_speaker(self) -> bool:
        return False

    @property
    def feature_space(self) -> object:
        """Equal for front ends whose frames one background model can serve."""
        return self.to_dict()

    def loudness(self, frames: np.ndarray) -> np.ndarray | None:
        """Something [T] that rises with the level of each of the frames [T, D], if they keep any."""
        energy = self.named_groups.get("energy")
        return frames[:, energy[0]] if energy else None

    def _conflicts(self) -> list[str]:
        """Problems between settings that are each valid alone."""
        members, groups = [m for stream in self.stream_members for m in stream], ", ".join(self.named_groups)
        if unknown := [m for m in members if isinstance(m, str) and m not in self.named_groups]:
            return [f"streams: no group '{unknown[0]}'; there are {groups}"]
        columns = sorted(column for stream in self.streams for column in stream)
        if columns != list(range(self.dimension)) or not all(self.streams):
            return [f"streams must hold each of these once, and none may be empty: {groups}"]
        return []


@dataclass(frozen=True, kw_only=True)
class CepstralFrontEnd(FrontEnd):
    """Cepstra or filter banks of short windows, with their energy, deltas and CMVN."""

    kind: Literal["mfcc", "fbank", "lpcc", "plp", "smoothed", "psf"] = "mfcc"
    rate: Rate | None = None
    max_rate: Rate | None = 16000
    window: Seconds = 0.025
    shift: Seconds = 0.01
    taper: Literal["hamming", "rectangular"] = "hamming"
    preemphasis: Share = 0.97
    remove_dc: bool = True
    noise_floor: Annotated[float, between(0, 1000)] = 0.3
    spectral_floor: Decibels | None = None
    low_frequency: Frequency = 0.0
    high_frequency: Annotated[float, between(100, MAX_RATE / 2, "Hz")] | None = None
    bands: Annotated[int, between(2, 256)] = 26
    htk_period: bool = False
    spectrum: Literal["magnitude", "power"] = "magnitude"
    smoothing: Annotated[float, between(0.0005, 0.02, "seconds")] = 0.003
    lpc_order: Annotated[int, between(1, 64)] = 12
    cepstra: Annotated[int, between(1, 256)] = 12
    lifter: Annotated[int, between(0, 1000)] = 22
    energy: Literal["none", "c0", "log", "both"] = "none"
    raw_energy: bool = True
    energy_floor: Decibels | None = None
    energy_scale: Scale = 1.0
    energy_peak: Annotated[float, between(-1000, 1000)] = 0.0
    static_energy: bool = True
    deltas: Deltas = ()
    average: Annotated[int, between(1, 16, "frames")] = 1
    normalise: Literal["none", "mean", "mean-variance"] = "none"
    normalise_by: Literal["utterance", "speaker"] = "utterance"
    normalise_energy: bool = True
    loud_range: Decibels | None = None
    mean_share: Share = 1.0
    stream_members: Streams = field(default=(), metadata={"key": "streams"})
    compression: Annotated[float, between(0.01, 1)] = 0.33
    cepstral_scale: Scale = 1.0
    double_fft: bool = False
    band_warp: Annotated[float, between(0.5, 2)] = 1.0
    band_warp_low: Frequency = 0.0
    band_warp_high: Frequency = 0.0

    def samples_in(self, seconds: float) -> int:
        """The whole samples in a window or a shift."""
        assert self.rate is not None
        return math.floor(seconds * self.rate + 1e-6)

    def taper_of(self, length: int) -> np.ndarray:
        return np.hamming(length) if self.taper == "hamming" else np.ones(length)

    @property
    def frame_shift(self) -> float:
        if self.rate is None:
            return self.shift * self.average
        if self.kind == "psf":  # python_speech_features rounds where HTK truncates
            return math.floor(self.shift * self.rate + 0.5) * self.average / self.rate
        return self.samples_in(self.shift) * self.average / self.rate

    @property
    def description(self) -> str:
        removed = self.mean_share * (self.normalise != "none")
        return f"{self.kind} at {self.rate} Hz with {removed:.0%} of the mean removed (energy: {self.energy})"

    @property
    def is_filter_bank(self) -> bool:
        return self.kind in ("fbank", "smoothed")

    @property
    def block_width(self) -> int:
        """Columns in a block of deltas: the spectral values and the energy."""
        spectral = self.bands if self.is_filter_bank else self.cepstra
        return spectral + {"none": 0, "both": 2}.get(self.energy, 1)

    @property
    def energy_column(self) -> int | None:
        """The energy's place in a block: last, but first in python_speech_features' order."""
        if self.energy == "none":
            return None
        return 0 if self.kind == "psf" else self.block_width - 1

    @cached_property
    def named_groups(self) -> dict[str, Columns]:
        labels = []
        for block in ("static", *(delta.name for delta in self.deltas)):
            for column in range(self.block_width):
                if column != self.energy_column:
                    labels.append(block)
                elif block != "static":
                    labels.append(f"{block}-energy")
                elif self.static_energy:
                    labels.append("energy")
        return {name: tuple(i for i, label in enumerate(labels) if label == name) for name in labels}

    @property
    def cepstral_columns(self) -> Columns:
        groups = self.named_groups
        return () if self.is_filter_bank or "energy" not in groups else groups["energy"] + groups["static"]

    @property
    def regression_spans(self) -> tuple[int, ...] | None:
        regression = all(delta.method == "regression" for delta in self.deltas)
        return tuple(delta.span for delta in self.deltas) if regression else None

    @property
    def frame_offset(self) -> float:
        return round(max(0, self.window - self.shift) / 2, 7)

    @property
    def top_frequency(self) -> float:
        return min(self.high_frequency or math.inf, super().top_frequency)

    @property
    def normalises_by_speaker(self) -> bool:
        return self.normalise_by == "speaker" and self.normalise != "none"

    def loudness(self, frames: np.ndarray) -> np.ndarray | None:
        if self.is_filter_bank and "energy" not in self.named_groups:
            return frames[:, : self.static_dimension].mean(axis=1)
        return super().loudness(frames)

    def _conflicts(self) -> list[str]:
        high = self.top_frequency
        # How far the warp's knees lie from its cut-offs.
        spread = 2 * max(1, self.band_warp) / (1 + self.band_warp) - 1
        knees = (self.band_warp_low * (1 - spread), self.band_warp_high * (1 + spread))
        in_band = (
            self.low_frequency < knees[0] and self.band_warp_low <= self.band_warp_high and knees[1] < high
        )
        rules = [
            (self.low_frequency >= high, f"low_frequency must be below the top of the band, {high:g} Hz"),
            (self.kind in ("mfcc", "psf") and self.cepstra > self.bands, "cepstra must not exceed bands"),
            (self.kind == "psf" and self.cepstra == self.bands, "psf needs more bands than cepstra"),
            (self.kind == "lpcc" and self.energy in ("c0", "both"), 'lpcc has no c0: use energy = "log"'),
            (self.kind == "plp" and self.lpc_order > 2 * self.bands, "lpc_order must not exceed twice bands"),
            (
                self.kind not in ("mfcc", "plp") and self.cepstral_scale != 1,
                "cepstral_scale is for mfcc and plp",
            ),
            (
                self.kind in ("lpcc", "psf") and (self.double_fft or self.band_warp != 1),
                f"{self.kind} has no double_fft or band_warp",
            ),
            (
                self.band_warp != 1 and not in_band,
                "band_warp needs band_warp_low and band_warp_high, in order and well inside the band",
            ),
            (self.kind == "psf" and self.energy == "both", 'psf has one energy: use "log" or "c0"'),
            (self.kind == "psf" and self.spectral_floor is not None, "psf has no spectral_floor"),
            (not (self.static_energy or self.deltas), "static_energy = false needs deltas"),
            (len(self.deltas) > 8, "deltas may have at most 8 blocks"),
        ]
        problems = [problem for broken, problem in rules if broken]
        if self.rate is not None:
            shortest = max(8, self.lpc_order + 1 if self.kind == "lpcc" else 0)
            if not (shortest <= self.samples_in(self.window) <= 16384 and self.samples_in(self.shift) >= 1):
                problems.append(
                    f"at {self.rate} Hz the window must hold {shortest} to 16384 samples "
                    "and the shift at least one"
                )
        blocks = ["static"]
        for delta in self.deltas:
            if delta.of not in blocks:
                problems.append(f"deltas: '{delta.name}' is of '{delta.of}', which is not an earlier block")
            if delta.name in ("", *blocks) or delta.name.endswith("energy"):
                problems.append(f"deltas: the name '{delta.name}' is taken or empty")
            blocks.append(delta.name)
        return problems + super()._conflicts()


@dataclass(frozen=True, kw_only=True)
class EncoderFrontEnd(FrontEnd):
    """One layer of a pretrained encoder, and then the log energy."""

    pretrained = True

    kind: Literal["encoder"] = "encoder"
    encoder: str  # a model hub's name, or a folder's name without its path
    revision: str | None = None
    checksum: str
    width: Annotated[int, between(8, MAX_DIMENSION - 1)]
    layer: Annotated[int, between(1, 256)]
    rate: Rate | None = None
    max_rate: Rate | None = 16000
    mean_share: Share = 1.0
    stream_members: Streams = field(default=(), metadata={"key": "streams"})

    @property
    def frame_shift(self) -> float:
        return 0.02

    @property
    def description(self) -> str:
        return f"layer {self.layer} of {self.encoder}"

    @cached_property
    def named_groups(self) -> dict[str, Columns]:
        return {"static": tuple(range(self.width)), "energy": (self.width,)}

    @property
    def projected_columns(self) -> int:
        return self.width

    @property
    def feature_space(self) -> object:
        """It has heard every bandwidth, and goes by its weights, wherever they came from."""
        return self.checksum, self.layer, self.mean_share


@dataclass(frozen=True, kw_only=True)
class ExternalFrontEnd(FrontEnd):
    """Features that another tool made."""

    reads_audio = False

    kind: Literal["external"] = "external"
    width: Annotated[int, between(1, MAX_DIMENSION)] = field(metadata={"key": "dimension"})
    shift: Annotated[float, between(1e-7, 1e6, "seconds")] = field(
        default=0.01, metadata={"key": "frame_shift"}
    )
    htk_kind: str | None = None
    stream_members: Streams = field(default=(), metadata={"key": "streams"})

    @property
    def frame_shift(self) -> float:
        return self.shift

    @property
    def description(self) -> str:
        return "the given features"

    @cached_property
    def named_groups(self) -> dict[str, Columns]:
        qualifiers = (self.htk_kind or "").split("_")[1:]
        names = [
            name for q, name in zip("DAT", ("delta", "acceleration", "third"), strict=True) if q in qualifiers
        ]
        block = (self.width + ("N" in qualifiers)) // (1 + len(names))
        static = self.width - block * len(names)
        groups = {"static": tuple(range(static))}
        groups |= {
            name: tuple(range(static + i * block, static + (i + 1) * block)) for i, name in enumerate(names)
        }
        return {name: columns for name, columns in groups.items() if columns}

    def loudness(self, frames: np.ndarray) -> np.ndarray | None:
        base, *qualifiers = (self.htk_kind or "").upper().split("_")
        if base == "FBANK":
            return frames[:, : self.static_dimension].mean(axis=1)
        has_energy = {"0", "E"} & set(qualifiers) and "N" not in qualifiers
        return frames[:, self.static_dimension - 1] if has_energy else None


def schema_of(settings: Mapping[str, Any]) -> Schema:
    """The keys that a front end of the kind in `settings` has, with their types."""
    return {key: each.type for key, each in _fields_by_key(_class_of(settings)).items()}


def _class_of(settings: Mapping[str, Any]) -> type[FrontEnd]:
    others = (cls for cls in (EncoderFrontEnd, ExternalFrontEnd) if cls.kind == settings.get("kind"))
    return next(others, CepstralFrontEnd)


def _fields_by_key(cls: type[FrontEnd]) -> dict[str, Field[Any]]:
    """The fields that a class itself declares. A field's key is its name, unless a property has that."""
    own = (cls.__dataclass_fields__[name] for name in cls.__annotations__)
    return {each.metadata.get("key", each.name): each for each in own}


def _stored(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_stored(each) for each in value]
    return asdict(value) if isinstance(value, Delta) else value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_restored, value))
    return Delta(**value) if isinstance(value, dict) else value
