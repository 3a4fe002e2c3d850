"""A front end's parameter kind, such as MFCC_0_D_A, by which models and external features are matched."""

import math

from hmmkit.frontend.settings import FrontEnd

HTK_KINDS = {"MFCC": "mfcc", "FBANK": "fbank", "LPCEPSTRA": "lpcc", "PLP": "plp"}
HTK_DELTAS = {
    "D": ("delta", "DELTAWINDOW"),
    "A": ("acceleration", "ACCWINDOW"),
    "T": ("third", "THIRDWINDOW"),
}
HTK_ENERGIES = {"": "none", "E": "log", "0": "c0", "E0": "both"}
_MEAN_SETTINGS = ("loud_range", "mean_share", "normalise_by")


def htk_kind(front_end: FrontEnd) -> str | None:
    """HTK's name for these features, if HCopy can compute the same values."""
    settings = front_end.to_dict()
    if settings["kind"] in ("external", "encoder"):
        return front_end.htk_kind
    base = next((name for name, kind in HTK_KINDS.items() if kind == settings["kind"]), None)
    energy = next(qualifiers for qualifiers, name in HTK_ENERGIES.items() if name == settings["energy"])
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
        and (base in ("MFCC", "PLP") or "0" not in energy)
        and (base != "LPCEPSTRA" or (settings["low_frequency"], settings["high_frequency"]) == (0, None))
        and len(deltas) <= len(HTK_DELTAS)
        and len({block["method"] for block in deltas}) <= 1
        and [block["of"] for block in deltas] == ["static", *(block["name"] for block in deltas)][:-1]
    ):
        return None
    dropped = bool(energy) and not settings["static_energy"]
    return "_".join([base, *energy, *"N" * dropped, *list(HTK_DELTAS)[: len(deltas)], *"Z" * centred])
