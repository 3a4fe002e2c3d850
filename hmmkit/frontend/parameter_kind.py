"""A front end's parameter kind, such as MFCC_0_D_A, by which models and external features are matched."""

import math

from hmmkit.frontend.settings import CepstralFrontEnd, ExternalFrontEnd, FrontEnd

HTK_KINDS = {"MFCC": "mfcc", "FBANK": "fbank", "LPCEPSTRA": "lpcc", "PLP": "plp"}
HTK_DELTAS = {
    "D": ("delta", "DELTAWINDOW"),
    "A": ("acceleration", "ACCWINDOW"),
    "T": ("third", "THIRDWINDOW"),
}
HTK_ENERGIES = {"": "none", "E": "log", "0": "c0", "E0": "both"}


def htk_kind(front_end: FrontEnd) -> str | None:
    """HTK's name for these features, if they came with one or HCopy can compute the same values."""
    if isinstance(front_end, ExternalFrontEnd):
        return front_end.htk_kind
    if not isinstance(front_end, CepstralFrontEnd) or unlike_hcopy(front_end):
        return None
    base = next(name for name, kind in HTK_KINDS.items() if kind == front_end.kind)
    energy = next(qualifiers for qualifiers, name in HTK_ENERGIES.items() if name == front_end.energy)
    dropped, centred = bool(energy) and not front_end.static_energy, front_end.normalise == "mean"
    deltas = list(HTK_DELTAS)[: len(front_end.deltas)]
    return "_".join([base, *energy, *"N" * dropped, *deltas, *"Z" * centred])


def unlike_hcopy(front_end: FrontEnd) -> list[str]:
    """The settings that HCopy has no match for."""
    if not isinstance(front_end, CepstralFrontEnd) or front_end.kind not in HTK_KINDS.values():
        return ["kind"]
    deltas, centred = front_end.deltas, front_end.normalise == "mean"
    has_c0, has_log_energy = front_end.energy in ("c0", "both"), front_end.energy in ("log", "both")
    if front_end.energy_floor is not None:
        energy_is_htks = has_log_energy and front_end.energy_peak == 1
    else:  # HTK removes the mean of c0, but not that of the log energy
        spared = not front_end.normalise_energy
        energy_is_htks = math.isclose(front_end.energy_scale, 1) and (not centred or spared == has_log_energy)
    chained = [delta.of for delta in deltas] == ["static", *(delta.name for delta in deltas)][:-1]
    unlike = {
        "noise_floor": front_end.noise_floor != 0,
        "spectral_floor": front_end.spectral_floor is not None,
        "low_frequency": front_end.kind == "lpcc" and front_end.low_frequency != 0,
        "high_frequency": front_end.kind == "lpcc" and front_end.high_frequency is not None,
        "average": front_end.average > 1,
        "loud_range": centred and front_end.loud_range is not None,
        "mean_share": centred and front_end.mean_share != 1,
        "normalise": front_end.normalise == "mean-variance",
        "normalise_by": front_end.normalises_by_speaker,
        "energy": (front_end.energy != "none" and not energy_is_htks)
        or (has_c0 and front_end.is_filter_bank),
        "deltas": len(deltas) > len(HTK_DELTAS) or len({delta.method for delta in deltas}) > 1 or not chained,
    }
    return [setting for setting, differs in unlike.items() if differs]
