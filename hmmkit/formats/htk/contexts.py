"""HTK's names for phones in context, such as `t-ax+n`, and how to tell them from names such as `ax-h`."""

import re
from collections.abc import Iterable, Sequence

from hmmkit.language.silence import is_silence

_IN_CONTEXT = re.compile(r"(?:([^-+]+)-)?([^-+]+)(?:\+([^-+]+))?")


def split_context(name: str) -> tuple[str | None, str, str | None]:
    """The left context, the phone and the right context."""
    found = _IN_CONTEXT.fullmatch(name)
    return (found[1], found[2], found[3]) if found else (None, name, None)


def have_contexts(transcripts: Iterable[Sequence[str]]) -> bool:
    """Whether these runs of names are phones in context: one is a triphone, or most biphones fit a neighbour.

    Some will not fit, because HVite writes the name of the model that a phone is tied to.
    """
    biphones = fitting = 0
    for names in transcripts:
        parts = [part for part in map(split_context, names) if not is_silence(part[1])]
        phones = [None, *(phone for _, phone, _ in parts), None]
        for at, (left, _, right) in enumerate(parts):
            if left and right:
                return True
            if side := left or right:
                biphones += 1
                fitting += is_silence(side) or side == phones[at if left else at + 2]
    return 2 * fitting >= biphones > 0
