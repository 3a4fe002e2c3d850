"""HTK's parameter kinds, such as MFCC_0_D_A, as names and as the codes in a feature file's header."""

TICKS = 10_000_000  # HTK's units of time in a second
BASES = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
)
QUALIFIERS = {
    **{"E": 0o100, "0": 0o20000, "N": 0o200, "D": 0o400, "A": 0o1000, "T": 0o100000, "Z": 0o4000},
    **{"V": 0o40000, "C": 0o2000, "K": 0o10000},
}
_BASE_BITS = 0o77
_STORAGE = "CK"  # compression and the checksum say nothing about the values


def is_kind(name: str) -> bool:
    base, *qualifiers = name.split("_")
    return base in BASES and set(qualifiers) <= QUALIFIERS.keys()


def kind_code(name: str) -> int:
    base, *qualifiers = name.split("_")
    return BASES.index(base) + sum(QUALIFIERS[qualifier] for qualifier in set(qualifiers))


def kind_name(code: int) -> str | None:
    """The kind with its qualifiers in one fixed order, less _C and _K; None if the code is of no kind."""
    if code & _BASE_BITS >= len(BASES):
        return None
    qualifiers = [name for name, bit in QUALIFIERS.items() if code & bit and name not in _STORAGE]
    return "_".join([BASES[code & _BASE_BITS], *qualifiers])
