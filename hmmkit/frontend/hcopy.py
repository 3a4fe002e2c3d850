"""HCopy configurations as front-end settings, and HTK's name for a front end."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from hmmkit.errors import refuse, suggestion
from hmmkit.frontend.schema import SETTINGS, checked_setting

_LINE = re.compile(r"(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(\S.*)")
_KINDS = {"MFCC": "mfcc", "FBANK": "fbank", "LPCEPSTRA": "lpcc"}
_BLOCKS = {"D": ("delta", "DELTAWINDOW"), "A": ("acceleration", "ACCWINDOW"), "T": ("third", "THIRDWINDOW")}
_ENERGIES = {"": "none", "E": "log", "0": "c0", "E0": "both"}
_MODULES = ("HPARM", "HWAVE", "HCOPY")  # other modules' settings do not shape features
_TICKS = 1e7  # HTK's time units in a second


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
    if base not in _KINDS:
        raise ValueError(f"{base} is not supported; hmmkit computes {', '.join(_KINDS)}")
    if unknown := sorted(qualifiers - set("E0NDATZCK" if base == "MFCC" else "ENDATZCK")):
        raise ValueError(f"the qualifier _{unknown[0]} is not supported for {base}")
    for qualifier, needs in (("A", "D"), ("T", "A"), ("N", "D"), ("N", "E0")):
        if qualifier in qualifiers and not qualifiers & set(needs):
            raise ValueError(f"_{qualifier} needs _{needs[0]}")
    if qualifiers >= set("NE0"):
        raise ValueError("_N is not supported with both _E and _0")
    return _KINDS[base], qualifiers


def _only(*allowed: str | float) -> Callable[[str], None]:
    def check(text: str) -> None:
        if (text.upper() if isinstance(allowed[0], str) else _number(text)) not in allowed:
            raise ValueError(f"is not supported; remove it, or set it to {allowed[0]}")

    return check


# HTK's name: how to read it, the setting of ours that bounds it, and HTK's default.
_PARAMETERS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "TARGETKIND": (_target_kind, "", ""),
    "TARGETRATE": (lambda text: _number(text) / _TICKS, "shift", ""),
    "SOURCERATE": (lambda text: (_number(text) and round(_TICKS / _number(text))) or None, "rate", "0"),
    "WINDOWSIZE": (lambda text: _number(text) / _TICKS, "window", "256000"),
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
    **{window: (_number, "", "2") for _, window in _BLOCKS.values()},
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
    for name, window in (block for qualifier, block in _BLOCKS.items() if qualifier in qualifiers):
        deltas.append({"name": name, "of": source, "method": method, "span": values[window]})
        source = name
    return {key: value for key, value in settings.items() if key not in ignored} | {
        "kind": kind,
        "max_rate": None,
        "noise_floor": 0.0,
        "htk_period": kind != "lpcc",
        "energy": _ENERGIES["".join(q for q in "E0" if q in qualifiers)],
        "static_energy": "N" not in qualifiers,
        "deltas": deltas,
        "normalise": "mean" if "Z" in qualifiers else "none",
        "normalise_energy": "E" not in qualifiers,
    }


_MEAN_SETTINGS = ("loud_range", "mean_share", "normalise_by")


def parameter_kind(settings: Mapping[str, Any]) -> str | None:
    """The TARGETKIND with which HCopy can compute what a front end's `settings` describe, if any."""
    if settings["kind"] == "external":
        return settings["htk_kind"]
    base = next((name for name, kind in _KINDS.items() if kind == settings["kind"]), None)
    energy = next(qualifiers for qualifiers, name in _ENERGIES.items() if name == settings["energy"])
    deltas, centred = settings["deltas"], settings["normalise"] == "mean"
    if settings["energy_floor"] is not None:
        energy_is_htks = "E" in energy and settings["energy_peak"] == 1
    else:
        spared = not settings["normalise_energy"]
        energy_is_htks = math.isclose(settings["energy_scale"], 1) and (
            not centred or spared == ("E" in energy)
        )
    if not (
        base
        and (settings["noise_floor"], settings["spectral_floor"], settings["average"]) == (0, None, 1)
        and (
            settings["normalise"] == "none"
            or (centred and [settings[key] for key in _MEAN_SETTINGS] == [None, 1, "utterance"])
        )
        and (not energy or energy_is_htks)
        and (base == "MFCC" or "0" not in energy)
        and (base != "LPCEPSTRA" or (settings["low_frequency"], settings["high_frequency"]) == (0, None))
        and len(deltas) <= len(_BLOCKS)
        and len({block["method"] for block in deltas}) <= 1
        and [block["of"] for block in deltas] == ["static", *(block["name"] for block in deltas)][:-1]
    ):
        return None
    dropped = bool(energy) and not settings["static_energy"]
    return "_".join([base, *energy, *"N" * dropped, *list(_BLOCKS)[: len(deltas)], *"Z" * centred])
