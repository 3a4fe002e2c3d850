"""HCopy configurations: reading one as front-end settings, and writing a front end as one."""

import logging
import re
from collections.abc import Callable, Mapping
from typing import Any

from hmmkit.data.config import checked_setting
from hmmkit.errors import InputError, refuse, suggestion
from hmmkit.formats.htk.configuration import Configuration
from hmmkit.formats.htk.kinds import TICKS
from hmmkit.frontend.parameter_kind import HTK_DELTAS, HTK_ENERGIES, HTK_KINDS, htk_kind, unlike_hcopy
from hmmkit.frontend.settings import CepstralFrontEnd, FrontEnd, schema_of

log = logging.getLogger(__name__)

_FOR_MANY_MODULES = ("SOURCEKIND", "SOURCERATE", "V1COMPAT")  # so another module's own is no mistake


def _flag(text: str) -> bool:
    if text.upper() not in ("T", "TRUE", "F", "FALSE"):
        raise ValueError("must be T or F")
    return text.upper().startswith("T")


def _number(text: str) -> float:
    """As in C, a whole number may be octal or hexadecimal."""
    try:
        if re.fullmatch(r"[-+]?0([0-7]+|[xX][\da-fA-F]+)", text):
            return float(int(text, 16 if "x" in text.lower() else 8))
        return float(text)
    except ValueError:
        raise ValueError("must be a number") from None


def _target_kind(text: str) -> tuple[str, set[str]]:
    """Our kind, and HTK's qualifiers."""
    base, *listed = text.upper().split("_")
    qualifiers = set(listed) - set("CKV")  # these change no value
    if base not in HTK_KINDS:
        raise ValueError(f"{base} is not supported; hmmkit computes {', '.join(HTK_KINDS)}")
    if unknown := sorted(qualifiers - set("E0NDATZ" if base in ("MFCC", "PLP") else "ENDATZ")):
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
    "COMPRESSFACT": (_number, "compression", "0.33"),
    "CEPSCALE": (_number, "cepstral_scale", "1"),
    "DOUBLEFFT": (_flag, "double_fft", "F"),
    "WARPFREQ": (_number, "band_warp", "1"),
    "WARPLCUTOFF": (_number, "band_warp_low", "0"),
    "WARPUCUTOFF": (_number, "band_warp_high", "0"),
    "RAWENERGY": (_flag, "raw_energy", "T"),
    "ESCALE": (_number, "energy_scale", "0.1"),
    "SILFLOOR": (_number, "energy_floor", "50"),
    "ENORMALISE": (_flag, "", "T"),
    "SIMPLEDIFFS": (_flag, "", "F"),
    **{window: (_number, "", "2") for _, window in HTK_DELTAS.values()},
    "SOURCEKIND": (_only("WAVEFORM", "ANON"), "", "ANON"),
    "V1COMPAT": (_only("F", "FALSE"), "", "F"),
    "USESILDET": (_only("F", "FALSE"), "", "F"),
    "ADDDITHER": (_only(0), "", "0"),
}
_UNSUPPORTED = {  # they would change the features
    *("CMEANDIR", "CMEANMASK", "CMEANPATHMASK", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEPATHMASK"),
    *("VARSCALEFN", "MATTRANFN", "SIDEXFORMMASK", "SIDEXFORMEXT", "STEREOMODE", "HWAVEFILTER"),
}
_WITHOUT_EFFECT = {  # on the values of features
    *("SOURCEFORMAT", "TARGETFORMAT", "SAVECOMPRESSED", "SAVEWITHCRC", "SAVEASVQ", "VQTABLE", "NSTREAMS"),
    *("NATURALREADORDER", "NATURALWRITEORDER", "BYTEORDER", "HEADERSIZE", "NSAMPLES", "TRACE", "AUDIOSIG"),
    *("MEASURESIL", "OUTSILWARN", "SPEECHTHRESH", "SILENERGY", "SPCSEQCOUNT", "SPCGLCHCOUNT", "SILSEQCOUNT"),
    *("SILGLCHCOUNT", "SILMARGIN", "NONUMESCAPES", "EXTENDFILENAMES", "MAXTRYOPEN", "ABORTONERR"),
    *("ALLOWXWRDEXP", "ALLOWCXTEXP", "FORCECXTEXP", "FORCELEFTBI", "FORCERIGHTBI", "CFWORDBOUNDARY"),
    *("FORCEOUT", "KEEPDISTINCT", "BINARYACCFORMAT", "SAVEBINARY", "SAVEGLOBOPTS", "HMMSETKIND"),
    *("RAWMITFORMAT", "STARTWORD", "ENDWORD", "SOURCELABEL", "TARGETLABEL", "DISCRETELZERO"),
}


def is_hcopy(text: str) -> bool:
    """Whether a configuration is HTK's rather than TOML."""
    names = "|".join([*_PARAMETERS, "SOURCEFORMAT"])
    pattern = rf"""^[ \t]*((\w+[ \t]*:[ \t]*)?({names})\s*=|#include\s+["']|HCopy:\s*(\{{|$))"""
    return re.search(pattern, text, re.IGNORECASE | re.MULTILINE) is not None


def hcopy_settings(config: Configuration, model_kind: str | None = None) -> dict[str, Any]:
    """The settings that reproduce an HCopy configuration. Whatever cannot be reproduced is refused.

    The qualifiers that HTK's tools apply on loading features are taken from `model_kind`, if it is given.
    """
    values = {name: _value(name, default) for name, (_, _, default) in _PARAMETERS.items() if default}
    problems = list(config.problems)
    for setting in config.settings:
        module, name, value, place = setting
        if name in _WITHOUT_EFFECT or (name in _FOR_MANY_MODULES and not config.applies(setting)):
            continue
        if name in _UNSUPPORTED:
            if module in ("", "HPARM", "HWAVE", "HSHELL"):
                problems.append(f"{place}: {name} is not supported; remove it")
        elif name not in _PARAMETERS:
            if module in ("", "HPARM"):
                log.warning(f"{place}: {name} is ignored, as it is by HCopy{suggestion(name, _PARAMETERS)}")
        elif module not in ("", "HPARM") and not config.applies(setting):
            log.warning(f"{place}: {name} is ignored, as it is by HCopy: it is HPARM's, not {module}'s")
        elif config.applies(setting):
            try:
                values[name] = _value(name, value)
            except (ValueError, OverflowError) as error:
                problems.append(f"{place}: {name} = {value[:40]}: {error}")
    for name, example in (("TARGETKIND", "MFCC_0_D_A"), ("TARGETRATE", "100000")):
        if config.find(name) is None:
            problems.append(f"{config.origin}: {name} is missing; add a line such as {name} = {example}")
    refuse(problems)
    if model_kind:
        values["TARGETKIND"] = _as_loaded(values["TARGETKIND"], model_kind)
    return _settings(values)


def _as_loaded(stored: tuple[str, set[str]], model_kind: str) -> tuple[str, set[str]]:
    """The model's kind, if HTK's tools can make it from features of the stored kind; else that kind."""
    try:
        wanted = _target_kind(model_kind)
    except ValueError:
        return stored
    possible = stored[0] == wanted[0] and wanted[1] - stored[1] <= set("DATNZ")
    return wanted if possible and "Z" not in stored[1] - wanted[1] else stored


def _value(name: str, text: str) -> Any:
    read, setting, _ = _PARAMETERS[name]
    return checked_setting(setting, read(text), schema_of({})) if setting else read(text)


def _settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings that HTK ignores for the kind are left out, so that they cannot make equal features differ."""
    kind, qualifiers = values["TARGETKIND"]
    settings = {setting: values[name] for name, (_, setting, _) in _PARAMETERS.items() if setting}
    ignored = {
        "mfcc": ["lpc_order", "compression"],
        "fbank": ["lpc_order", "compression", "cepstra", "lifter", "cepstral_scale"],
        "lpcc": [
            *("bands", "low_frequency", "high_frequency", "spectrum"),
            *("compression", "cepstral_scale", "double_fft", "band_warp"),
        ],
        "plp": [],
    }[kind]
    if kind == "lpcc" or values["WARPFREQ"] == 1:
        ignored += ["band_warp_low", "band_warp_high"]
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


def format_hcopy(front_end: FrontEnd) -> str:
    """The configuration with which HCopy computes these features from WAV files."""
    if unlike := unlike_hcopy(front_end):
        raise InputError(
            f"{front_end.name}: HCopy has no match for its {', '.join(unlike)}; "
            "write the features themselves with: hmmkit convert FEATS --to htk -o DIR"
        )
    assert isinstance(front_end, CepstralFrontEnd)
    normalised, stored = front_end.energy_floor is not None, front_end.to_dict()
    values: dict[str, object] = {"SOURCEFORMAT": "WAV", "TARGETKIND": htk_kind(front_end)}
    values |= {name: stored.get(setting) for name, (_, setting, _) in _PARAMETERS.items() if setting}
    values |= {  # those that HTK states in another way
        "SOURCERATE": front_end.rate and TICKS / front_end.rate,
        "TARGETRATE": front_end.shift * TICKS,
        "WINDOWSIZE": front_end.window * TICKS,
        "USEHAMMING": front_end.taper == "hamming",
        "LOFREQ": front_end.low_frequency or None,
        "USEPOWER": front_end.spectrum == "power",
        "ENORMALISE": normalised,
        "ESCALE": front_end.energy_scale if normalised else None,
        "SIMPLEDIFFS": any(delta.method == "difference" for delta in front_end.deltas),
    }
    windows = (window for _, window in HTK_DELTAS.values())
    values |= {name: delta.span for name, delta in zip(windows, front_end.deltas, strict=False)}
    return "".join(f"{name} = {_written(value)}\n" for name, value in values.items() if value is not None)


def _written(value: object) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
