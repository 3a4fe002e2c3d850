"""Which values of a frame HTK's tools put in each stream."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from hmmkit.frontend.settings import Columns


def stream_columns(kind: str, widths: Sequence[int]) -> tuple[Columns, ...]:
    """The streams follow one another, unless their widths are those that set the energies apart."""
    apart = _with_energies_apart(kind.split("_")[1:], sum(widths), len(widths))
    if list(map(len, apart)) == list(widths):
        return apart
    return tuple(tuple(range(*bounds)) for bounds in pairwise(accumulate(widths, initial=0)))


def _with_energies_apart(qualifiers: list[str], size: int, streams: int) -> tuple[Columns, ...]:
    """The energies are the last stream. The others are one stream, or one for each block."""
    blocks, dropped = 1 + sum(each in qualifiers for each in "DAT"), "N" in qualifiers
    width, odd = divmod(size + dropped, blocks)
    if odd or not {"E", "0"}.intersection(qualifiers) or streams not in (2, blocks + 1):
        return ()
    starts = [0, *(block * width - dropped for block in range(1, blocks))]
    spectral = [tuple(range(start, start + width - 1)) for start in starts]
    energies = tuple(start + width - 1 for start in starts[dropped:])
    return (sum(spectral, ()), energies) if streams == 2 else (*spectral, energies)
