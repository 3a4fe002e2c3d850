"""HCopy configurations: reading one as front-end settings, and writing a front end as one."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from hmmkit.errors import InputError, refuse, suggestion
from hmmkit.formats.htk.kinds import TICKS
from hmmkit.frontend.parameter_kind import HTK_DELTAS, HTK_ENERGIES, HTK_KINDS, htk_kind
from hmmkit.frontend.schema import SETTINGS, checked_setting
from hmmkit.frontend.settings import FrontEnd

_LINE = re.compile(r"(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(\S.*)")
_MODULES = ("HPARM", "HWAVE", "HCOPY")  # other modules' settings do not shape features


def _flag(text: str) -> bool:
    if text.upper() not in ("T", "TRUE", "F", "FALSE"):
        raise ValueError("must be T or F")
    return text.upper().startswith("T")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError("must be a number") from None


def _target_kind(text: str) -> tuple[str, set[str]]:
    """Our kind, and HTK's qualifiers."""
    base, *listed = text.upper().split("_")
    qualifiers = set(listed)
    if base not in HTK_KINDS:
        raise ValueError(f"{base} is not supported; hmmkit computes {', '.join(HTK_KINDS)}")
    if unknown := sorted(qualifiers - set("E0NDATZCK" if base == "MFCC" else "ENDATZCK")):
        raise ValueError(f"the qualifier _{unknown[0]} is not supported for {base}")
    for qualifier, needs in (("A", "D"), ("T", "A"), ("N", "D"), ("N", "E0")):
        if qualifier in qualifiers and not qualifiers & set(needs):
            raise ValueError(f"_{qualifier} needs _{needs[0]}")
    if qualifiers >= set("NE0"):
        raise ValueError("_N is not supported with both _E and _0")
    return HTK_KINDS[base], qualifiers


def _only(*allowed: str | float) -> Callable[[str], None]:
    def check(text: str) -> None:
        if (text.upper() if isinstance(allowed[0], str) else _number(text)) not in allowed:
            raise ValueError(f"is not supported; remove it, or set it to {allowed[0]}")

    return check


# HTK's name: how to read it, the setting of ours that bounds it, and HTK's default.
_PARAMETERS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "TARGETKIND": (_target_kind, "", ""),
    "TARGETRATE": (lambda text: _number(text) / TICKS, "shift", ""),
    "SOURCERATE": (lambda text: (_number(text) and round(TICKS / _number(text))) or None, "rate", "0"),
    "WINDOWSIZE": (lambda text: _number(text) / TICKS, "window", "256000"),
    "USEHAMMING": (lambda text: "hamming" if _flag(text) else "rectangular", "taper", "T"),
    "PREEMCOEF": (_number, "preemphasis", "0.97"),
    "ZMEANSOURCE": (_flag, "remove_dc", "F"),
    "NUMCHANS": (_number, "bands", "20"),
    "LOFREQ": (lambda text: max(_number(text), 0), "low_frequency", "-1"),
    "HIFREQ": (lambda text: None if _number(text) < 0 else _number(text), "high_frequency", "-1"),
    "USEPOWER": (lambda text: "power" if _flag(text) else "magnitude", "spectrum", "F"),
    "LPCORDER": (_number, "lpc_order", "12"),
    "NUMCEPS": (_number, "cepstra", "12"),
    "CEPLIFTER": (_number, "lifter", "22"),
    "RAWENERGY": (_flag, "raw_energy", "T"),
    "ESCALE": (_number, "energy_scale", "0.1"),
    "SILFLOOR": (_number, "energy_floor", "50"),
    "ENORMALISE": (_flag, "", "T"),
    "SIMPLEDIFFS": (_flag, "", "F"),
    **{window: (_number, "", "2") for _, window in HTK_DELTAS.values()},
    "SOURCEKIND": (_only("WAVEFORM", "ANON"), "", "ANON"),
    "SOURCEFORMAT": (_only("WAV", "WAVE", "NIST", "TIMIT", "AIFF", "SUNAU8", "HTK"), "", "WAV"),
    "V1COMPAT": (_only("F", "FALSE"), "", "F"),
    "DOUBLEFFT": (_only("F", "FALSE"), "", "F"),
    "USESILDET": (_only("F", "FALSE"), "", "F"),
    "ADDDITHER": (_only(0), "", "0"),
    "WARPFREQ": (_only(1), "", "1"),
    "CEPSCALE": (_only(1), "", "1"),
}
_WITHOUT_EFFECT = {  # on the values of features
    *("TARGETFORMAT", "SAVECOMPRESSED", "SAVEWITHCRC", "NATURALREADORDER", "NATURALWRITEORDER", "BYTEORDER"),
    *("TRACE", "WARPLCUTOFF", "WARPUCUTOFF", "COMPRESSFACT", "MEASURESIL", "OUTSILWARN", "NONUMESCAPES"),
    *("ALLOWXWRDEXP", "ALLOWCXTEXP", "FORCECXTEXP", "FORCEOUT", "KEEPDISTINCT", "BINARYACCFORMAT"),
}


def is_hcopy(text: str) -> bool:
    """Whether a configuration is HTK's rather than TOML."""
    names = "|".join(_PARAMETERS)
    return re.search(rf"^\s*(\w+\s*:\s*)?({names})\s*=", text, re.IGNORECASE | re.MULTILINE) is not None


def parse_hcopy(text: str, origin: str) -> dict[str, Any]:
    """The settings that reproduce an HCopy configuration. Whatever cannot be reproduced is refused."""
    values = {name: _value(name, default) for name, (_, _, default) in _PARAMETERS.items() if default}
    problems, named = [], set()
    for number, line in enumerate(text.splitlines(), 1):
        place = f"{origin}:{number}"
        if re.match(r"\s*#include\s+[\"']", line):
            problems.append(f"{place}: #include is not supported; paste that file's lines here")
        if not (line := line.partition("#")[0].strip()):
            continue
        if not (match := _LINE.fullmatch(line)):
            problems.append(f"{place}: expected NAME = VALUE, not '{line[:40]}'")
            continue
        module, name, value = (match[1] or "HPARM").upper(), match[2].upper(), match[3].strip("\"'")
        if module not in _MODULES or name in _WITHOUT_EFFECT:
            continue
        if name not in _PARAMETERS:
            problems.append(f"{place}: {name} is not supported{suggestion(name, _PARAMETERS)}; remove it")
            continue
        named.add(name)
        try:
            values[name] = _value(name, value)
        except (ValueError, OverflowError) as error:
            problems.append(f"{place}: {name} = {value[:40]}: {error}")
    for name, example in (("TARGETKIND", "MFCC_0_D_A"), ("TARGETRATE", "100000")):
        if name not in named:
            problems.append(f"{origin}: {name} is missing; add a line such as {name} = {example}")
    refuse(problems)
    return _settings(values)


def _value(name: str, text: str) -> Any:
    read, setting, _ = _PARAMETERS[name]
    return checked_setting(setting, read(text), SETTINGS) if setting else read(text)


def _settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings that HTK ignores for the kind are left out, so that they cannot make equal features differ."""
    kind, qualifiers = values["TARGETKIND"]
    settings = {setting: values[name] for name, (_, setting, _) in _PARAMETERS.items() if setting}
    ignored = {
        "mfcc": ["lpc_order"],
        "fbank": ["lpc_order", "cepstra", "lifter"],
        "lpcc": ["bands", "low_frequency", "high_frequency", "spectrum"],
    }[kind]
    if "E" in qualifiers and values["ENORMALISE"]:
        settings["energy_peak"] = 1.0
    else:
        ignored += ["energy_floor", "energy_scale"]
    if "E" not in qualifiers:
        ignored.append("raw_energy")
    method = "difference" if values["SIMPLEDIFFS"] else "regression"
    deltas, source = [], "static"
    for name, window in (block for qualifier, block in HTK_DELTAS.items() if qualifier in qualifiers):
        deltas.append({"name": name, "of": source, "method": method, "span": values[window]})
        source = name
    return {key: value for key, value in settings.items() if key not in ignored} | {
        "kind": kind,
        "max_rate": None,
        "noise_floor": 0.0,
        "htk_period": kind != "lpcc",
        "energy": HTK_ENERGIES["".join(q for q in "E0" if q in qualifiers)],
        "static_energy": "N" not in qualifiers,
        "deltas": deltas,
        "normalise": "mean" if "Z" in qualifiers else "none",
        "normalise_energy": "E" not in qualifiers,
    }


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
