"""The values that each front-end setting may take."""

from collections.abc import Callable, Mapping
from typing import Any

from hmmkit.errors import refuse, suggestion
from hmmkit.frontend.audio_files.source import MAX_RATE, MIN_RATE

MAX_DIMENSION = 4096
Check = Callable[[Any], Any]  # returns the value in its stored form, or raises ValueError("must be ...")


def number(low: float, high: float, *, whole: bool = False, unit: str = "") -> Check:
    def check(value: Any) -> float:
        numeric = isinstance(value, int | float) and not isinstance(value, bool)
        if not (numeric and low <= value <= high and (not whole or value == int(value))):
            kind = "a whole number" if whole else "a number"
            raise ValueError(f"must be {kind} from {low:g} to {high:g} {unit}".rstrip())
        return int(value) if whole else float(value)

    return check


def optional(check: Check) -> Check:
    """TOML has no null, so "none" stands for it."""
    return lambda value: None if value in (None, "none", "off", "corpus") else check(value)


def choice(*choices: str) -> Check:
    def check(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return value

    return check


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def _word(value: Any) -> str:
    if not (isinstance(value, str) and value):
        raise ValueError("must be a name")
    return value


_DELTA = {
    "name": _word,
    "of": _word,
    "method": choice("regression", "difference"),
    "span": number(1, 100, whole=True, unit="frames"),
}


def _deltas(value: Any) -> list[dict[str, Any]]:
    if not (isinstance(value, list | tuple) and all(isinstance(b, dict) and "name" in b for b in value)):
        raise ValueError('must be a list such as [{ name = "delta", span = 2 }]')
    if len(value) > 8:
        raise ValueError("must be at most 8 blocks")
    try:
        return [{key: checked_setting(key, item, _DELTA) for key, item in block.items()} for block in value]
    except ValueError as error:
        raise ValueError(f"must be valid blocks ({error})") from None


def _streams(value: Any) -> tuple[tuple[str | int, ...], ...]:
    if not isinstance(value, list | tuple) or not all(
        isinstance(stream, list | tuple) and stream and all(type(member) in (str, int) for member in stream)
        for stream in value
    ):
        raise ValueError('must be lists of groups or columns, such as [["static", "energy"], ["delta"]]')
    return tuple(map(tuple, value))


_RATE = optional(number(MIN_RATE, MAX_RATE, whole=True, unit="Hz"))
_DECIBELS = optional(number(0, 1000, unit="dB"))
# Stored only where they differ from their defaults, so that front ends without them keep their bytes.
RARE_SETTINGS: dict[str, Check] = {
    "compression": number(0.01, 1),
    "cepstral_scale": number(0.001, 1000),
    "double_fft": _flag,
    "band_warp": number(0.5, 2),
    "band_warp_low": number(0, MAX_RATE / 2, unit="Hz"),
    "band_warp_high": number(0, MAX_RATE / 2, unit="Hz"),
}
SETTINGS: dict[str, Check] = {
    "kind": choice("mfcc", "fbank", "lpcc", "plp", "smoothed", "psf"),
    "rate": _RATE,
    "max_rate": _RATE,
    "window": number(0.001, 1, unit="seconds"),
    "shift": number(0.001, 1, unit="seconds"),
    "taper": choice("hamming", "rectangular"),
    "preemphasis": number(0, 1),
    "remove_dc": _flag,
    "noise_floor": number(0, 1000),
    "spectral_floor": _DECIBELS,
    "low_frequency": number(0, MAX_RATE / 2, unit="Hz"),
    "high_frequency": optional(number(100, MAX_RATE / 2, unit="Hz")),
    "bands": number(2, 256, whole=True),
    "htk_period": _flag,
    "spectrum": choice("magnitude", "power"),
    "smoothing": number(0.0005, 0.02, unit="seconds"),
    "lpc_order": number(1, 64, whole=True),
    "cepstra": number(1, 256, whole=True),
    "lifter": number(0, 1000, whole=True),
    "energy": choice("none", "c0", "log", "both"),
    "raw_energy": _flag,
    "energy_floor": _DECIBELS,
    "energy_scale": number(0.001, 1000),
    "energy_peak": number(-1000, 1000),
    "static_energy": _flag,
    "deltas": _deltas,
    "average": number(1, 16, whole=True, unit="frames"),
    "normalise": choice("none", "mean", "mean-variance"),
    "normalise_by": choice("utterance", "speaker"),
    "normalise_energy": _flag,
    "loud_range": _DECIBELS,
    "mean_share": number(0, 1),
    "streams": _streams,
    **RARE_SETTINGS,
}
EXTERNAL_SETTINGS: dict[str, Check] = {
    "kind": choice("external"),
    "dimension": number(1, MAX_DIMENSION, whole=True),
    "frame_shift": number(1e-7, 1e6, unit="seconds"),
    "htk_kind": optional(_word),
    "streams": _streams,
}
ENCODER_SETTINGS: dict[str, Check] = {
    "kind": choice("encoder"),
    "encoder": _word,
    "revision": optional(_word),
    "checksum": _word,
    "width": number(8, MAX_DIMENSION - 1, whole=True),
    "layer": number(1, 256, whole=True),
    **{key: SETTINGS[key] for key in ("rate", "max_rate", "mean_share", "streams")},
}


def schema_of(kind: object) -> dict[str, Check]:
    """The settings that a front end of this kind has."""
    return EXTERNAL_SETTINGS if kind == "external" else ENCODER_SETTINGS if kind == "encoder" else SETTINGS


def checked_setting(key: str, value: Any, schema: Mapping[str, Check]) -> Any:
    """`value` in its stored form. A ValueError says what is wrong with it or with `key`."""
    if key not in schema:
        raise ValueError(f"unknown setting '{key}'{suggestion(str(key).lower(), schema)}")
    try:
        return schema[key](value)
    except ValueError as error:
        found = "" if isinstance(value, list | tuple | dict) else f", not {value!r:.40}"
        raise ValueError(f"{key} {error}{found}") from None


def checked(
    settings: Mapping[str, Any], schema: Mapping[str, Check], place: Callable[[str], str]
) -> dict[str, Any]:
    """All the settings in their stored forms, or one InputError that gives the `place` of each bad key."""
    values, problems = {}, []
    for key, value in settings.items():
        try:
            values[key] = checked_setting(key, value, schema)
        except ValueError as error:
            problems.append(f"{place(key)}: {error}")
    refuse(problems)
    return values
