"""A front end written out, as TOML or as an HCopy configuration."""

import json

from hmmkit.errors import InputError
from hmmkit.formats.htk.kinds import TICKS
from hmmkit.frontend.settings import FrontEnd, htk_kind


def format_toml(front_end: FrontEnd) -> str:
    """Every setting that has a value. TOML has no null, so an open rate with no limit is written "none"."""
    settings = front_end.to_dict()
    if front_end.kind != "external" and front_end.rate is front_end.max_rate is None:
        settings["max_rate"] = "none"
    return "".join(f"{key} = {_toml(value)}\n" for key, value in settings.items() if value not in (None, []))


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def has_hcopy(front_end: FrontEnd) -> bool:
    """Whether HCopy can compute these features."""
    return front_end.kind != "external" and htk_kind(front_end) is not None


def format_hcopy(front_end: FrontEnd) -> str:
    """The configuration with which HCopy computes these features from WAV files."""
    if not has_hcopy(front_end):
        unlike = {
            "kind": front_end.kind not in ("mfcc", "fbank", "lpcc"),
            "noise_floor": front_end.noise_floor,
            "spectral_floor": front_end.spectral_floor is not None,
            "average": front_end.average > 1,
            "loud_range": front_end.loud_range is not None,
            "mean_share": front_end.mean_share != 1,
            "normalise": front_end.normalise not in ("none", "mean"),
            "energy_peak": front_end.energy_floor is not None and front_end.energy_peak != 1,
        }
        names = ", ".join(name for name, differs in unlike.items() if differs) or "energy or deltas"
        raise InputError(
            f"{front_end.name}: HCopy has no match for its {names}; "
            "write the features themselves with: hmmkit convert FEATS --to htk -o DIR"
        )
    normalised = front_end.energy_floor is not None
    values: dict[str, object] = {
        "SOURCEFORMAT": "WAV",
        "SOURCERATE": front_end.rate and TICKS / front_end.rate,
        "TARGETKIND": htk_kind(front_end),
        "TARGETRATE": front_end.shift * TICKS,
        "WINDOWSIZE": front_end.window * TICKS,
        "USEHAMMING": front_end.taper == "hamming",
        "PREEMCOEF": front_end.preemphasis,
        "ZMEANSOURCE": front_end.remove_dc,
        "NUMCHANS": front_end.bands,
        "LOFREQ": front_end.low_frequency or None,
        "HIFREQ": front_end.high_frequency,
        "USEPOWER": front_end.spectrum == "power",
        "LPCORDER": front_end.lpc_order,
        "NUMCEPS": front_end.cepstra,
        "CEPLIFTER": front_end.lifter,
        "RAWENERGY": front_end.raw_energy,
        "ENORMALISE": normalised,
        "ESCALE": front_end.energy_scale if normalised else None,
        "SILFLOOR": front_end.energy_floor,
        "SIMPLEDIFFS": any(delta.method == "difference" for delta in front_end.deltas),
    }
    windows = ("DELTAWINDOW", "ACCWINDOW", "THIRDWINDOW")
    values |= {name: delta.span for name, delta in zip(windows, front_end.deltas, strict=False)}
    return "".join(f"{name} = {_written(value)}\n" for name, value in values.items() if value is not None)


def _written(value: object) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
