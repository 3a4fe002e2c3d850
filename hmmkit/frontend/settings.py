"""A front end's settings: how audio becomes feature vectors, and what each column holds."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from hmmkit.data.encoder_folders import without_path
from hmmkit.errors import InputError, refuse
from hmmkit.frontend.schema import (
    ENCODER_SETTINGS,
    EXTERNAL_SETTINGS,
    RARE_SETTINGS,
    SETTINGS,
    checked,
    schema_of,
)

ENCODER_SHIFT = 0.02  # seconds

Columns = tuple[int, ...]
_FIELD_OF_KEY = {"streams": "stream_members", "dimension": "width", "frame_shift": "shift"}


@dataclass(frozen=True)
class Delta:
    """A block of time derivatives, over `span` frames each side, of the statics or of an earlier block."""

    name: str
    of: str = "static"
    method: str = "regression"
    span: int = 2


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """The settings that docs/front-ends.md lists. Build one with `load_front_end` or `from_dict`."""

    name: str = field(default="", compare=False)
    kind: str = "mfcc"
    rate: int | None = None  # None: the corpus's, up to max_rate
    max_rate: int | None = 16000
    window: float = 0.025
    shift: float = 0.01
    taper: str = "hamming"
    preemphasis: float = 0.97
    remove_dc: bool = True
    noise_floor: float = 0.3
    spectral_floor: float | None = None
    low_frequency: float = 0.0
    high_frequency: float | None = None
    bands: int = 26
    htk_period: bool = False
    spectrum: str = "magnitude"
    smoothing: float = 0.003
    lpc_order: int = 12
    cepstra: int = 12
    lifter: int = 22
    energy: str = "none"
    raw_energy: bool = True
    energy_floor: float | None = None
    energy_scale: float = 1.0
    energy_peak: float = 0.0
    static_energy: bool = True
    deltas: tuple[Delta, ...] = ()
    average: int = 1
    normalise: str = "none"
    normalise_by: str = "utterance"
    normalise_energy: bool = True
    loud_range: float | None = None
    mean_share: float = 1.0
    compression: float = 0.33
    cepstral_scale: float = 1.0
    double_fft: bool = False
    band_warp: float = 1.0
    band_warp_low: float = 0.0
    band_warp_high: float = 0.0
    stream_members: tuple[tuple[str | int, ...], ...] = ()
    width: int = 0  # of external features, or of an encoder's layers
    htk_kind: str | None = None  # of external features
    encoder: str = ""  # a model hub's name, or a folder's name without its path
    revision: str | None = None
    checksum: str = ""
    layer: int = 0

    def __post_init__(self) -> None:
        if self.rate is not None:
            object.__setattr__(self, "max_rate", None)
        if not self.name:
            object.__setattr__(self, "name", self.htk_kind or self.encoder or self.kind)

    @classmethod
    def external(cls, dimension: int, frame_shift: float = 0.01, htk_kind: str | None = None) -> "FrontEnd":
        """The description of features that were made elsewhere."""
        return cls.from_dict(
            {"kind": "external", "dimension": dimension, "frame_shift": frame_shift, "htk_kind": htk_kind}
        )

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any], *, name: str = "", origin: str = "") -> "FrontEnd":
        """Check `settings` and build their front end. Problems are reported as those of `origin`."""
        origin = origin or name or "front end"
        if not isinstance(settings, Mapping):
            raise InputError(f"{origin}: the front end is not a table of settings")
        if settings.get("kind") == "external":
            values = checked({"dimension": None, **settings}, EXTERNAL_SETTINGS, lambda key: origin)
        elif settings.get("kind") == "encoder":
            required = dict.fromkeys(("encoder", "checksum", "width", "layer"))
            values = checked(required | without_path(settings, origin), ENCODER_SETTINGS, lambda key: origin)
        else:
            values = checked(settings, SETTINGS, lambda key: origin)
            values["deltas"] = tuple(Delta(**block) for block in values.get("deltas", ()))
        front_end = cls(name=name, **{_FIELD_OF_KEY.get(key, key): value for key, value in values.items()})
        refuse(f"{origin}: {problem}" for problem in front_end._conflicts())
        return front_end

    def to_dict(self) -> dict[str, Any]:
        """The settings, in JSON's types. Equal front ends give equal dictionaries, whatever their names."""
        settings = {key: getattr(self, _FIELD_OF_KEY.get(key, key)) for key in schema_of(self.kind)}
        settings["streams"] = [list(members) for members in self.stream_members]
        if "deltas" in settings:
            settings["deltas"] = [asdict(block) for block in self.deltas]
        unused = {key for key in RARE_SETTINGS if getattr(self, key) == getattr(FrontEnd, key)}
        return {key: value for key, value in settings.items() if key not in unused}

    def at_rate(self, rate: int) -> "FrontEnd":
        """This front end with its rate settled for audio at `rate`, if it was still open."""
        if self.rate is not None or self.kind == "external":
            return self
        settled = replace(self, rate=min(int(rate), self.max_rate or int(rate)))
        refuse(f"{self.name}: {problem}" for problem in settled._conflicts())
        return settled

    def samples_in(self, seconds: float) -> int:
        """The whole samples in a window or a shift."""
        assert self.rate is not None
        return math.floor(seconds * self.rate + 1e-6)

    @property
    def frame_shift(self) -> float:
        """Seconds between output frames."""
        if self.kind == "encoder":
            return ENCODER_SHIFT
        if self.rate is None:
            return self.shift * self.average
        if self.kind == "psf":  # python_speech_features rounds where HTK truncates
            return math.floor(self.shift * self.rate + 0.5) * self.average / self.rate
        return self.samples_in(self.shift) * self.average / self.rate

    @property
    def block_width(self) -> int:
        """Columns in a block of deltas: the spectral values and the energy."""
        spectral = self.bands if self.kind in ("fbank", "smoothed") else self.cepstra
        return spectral + {"none": 0, "both": 2}.get(self.energy, 1)

    @property
    def energy_column(self) -> int | None:
        """The energy's place in a block: last, but first in python_speech_features' order."""
        if self.energy == "none":
            return None
        return 0 if self.kind == "psf" else self.block_width - 1

    @cached_property
    def named_groups(self) -> dict[str, Columns]:
        """The columns of "static", "energy", and of NAME and "NAME-energy" for each block of deltas."""
        if self.kind == "external":
            return self._external_groups()
        if self.kind == "encoder":
            return {"static": tuple(range(self.width)), "energy": (self.width,)}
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

    def _external_groups(self) -> dict[str, Columns]:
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

    @property
    def groups(self) -> tuple[Columns, ...]:
        """Columns that are alike in scale: cepstra, energy, and the same for each block of deltas."""
        return tuple(self.named_groups.values())

    @property
    def dimension(self) -> int:
        return sum(map(len, self.groups))

    @property
    def static_dimension(self) -> int:
        """The leading columns that are not deltas."""
        return sum(len(self.named_groups.get(name, ())) for name in ("static", "energy"))

    @cached_property
    def streams(self) -> tuple[Columns, ...]:
        """The columns of each stream."""
        return tuple(
            tuple(c for m in members for c in (self.named_groups[m] if isinstance(m, str) else (m,)))
            for members in self.stream_members
        ) or (tuple(range(self.dimension)),)

    def _conflicts(self) -> list[str]:
        """Problems between settings that are each valid alone."""
        high = min(self.high_frequency or math.inf, (self.rate or math.inf) / 2)
        spread = (
            2 * max(1, self.band_warp) / (1 + self.band_warp) - 1
        )  # of the warp's knees about its cut-offs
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
            if delta.name in blocks or delta.name.endswith("energy"):
                problems.append(f"deltas: the name '{delta.name}' is taken")
            blocks.append(delta.name)
        members = [member for stream in self.stream_members for member in stream]
        if unknown := [m for m in members if isinstance(m, str) and m not in self.named_groups]:
            problems.append(f"streams: no group '{unknown[0]}'; there are {', '.join(self.named_groups)}")
        elif sorted(c for stream in self.streams for c in stream) != list(range(self.dimension)):
            problems.append(f"streams must hold each of these once: {', '.join(self.named_groups)}")
        return problems
