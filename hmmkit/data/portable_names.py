"""Ids and messages as files store them: without the folders that say who made the file, and where."""

import os
import re
from collections.abc import Callable, Iterable
from itertools import chain, count
from pathlib import Path

from hmmkit.data.cells import one_line

_ABSOLUTE = re.compile("(?:[A-Za-z]:)?/")
_ROOT = r"(?:[A-Za-z]:)?[\\/]+(?=[^\\/\s][^\\/]*[\\/][^\\/\s])"  # /s/ is a phoneme, and /a has no folder


def path_shortener(files: Iterable[str | Path]) -> Callable[[str], str]:
    """A function that drops the leading folders of each absolute path in a text.

    It drops as many as the path shares with the current folder, the home folder or that of one of `files`.
    """
    folders = [Path(), Path(os.path.expanduser("~")), *(Path(file).parent for file in files)]
    whole = {Path(form(folder)) for folder in set(folders) for form in (os.path.abspath, os.path.realpath)}
    known = {each.as_posix() for folder in whole for each in (folder, *folder.parents) if each.name}
    starts = [re.escape(f"{each}/").replace("/", r"[\\/]+") for each in sorted(known, key=len, reverse=True)]
    pattern = re.compile(rf"""(?<![^\s'"(])(?:{"|".join([*starts, _ROOT])})(?=.)""")
    return lambda text: pattern.sub("", text)


def id_namer(output: str | Path) -> Callable[[str], str]:
    """A function from an id to the one that `output` stores: on one line, distinct, and no absolute path.

    A shortened id is a tail of the whole one, so `labels_for` still pairs them. It depends on other ids only
    if it would equal one of them, so shards agree.
    """
    shortened, stored, taken = path_shortener([output]), dict[str, str](), set[str]()

    def free_tail(line: str) -> str:
        parts = line.split("/")
        least = len(shortened(line).split("/")) if _ABSOLUTE.match(line) else len(parts)
        tails = ["/".join(parts[-kept:]) for kept in range(min(least, len(parts)), len(parts) + 1)]
        numbered = (f"{tails[0]}-{copies}" for copies in count(2))
        return next(each for each in chain(tails[:-1] or tails, numbered) if each not in taken)

    def name(id: str) -> str:
        if id not in stored:
            line = one_line(id) or "_"
            stored[id] = line if line not in taken and not _ABSOLUTE.match(line) else free_tail(line)
            taken.add(stored[id])
        return stored[id]

    return name
