"""Files with an utterance on each line, where only the other files can tell whether an id comes first."""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Segment, Transcript, parse_labels
from hmmkit.data.text import split_words
from hmmkit.errors import InputError

log = logging.getLogger(__name__)

_CELL = re.compile(
    r'"[^"]+"[,;](?! )|[^\s,;]*[^\s,;\d][^\s,;]*[,;](?! )|\d+[,;][^\d\s]'
)  # a spreadsheet's id
_NAME = re.compile(r"\S*(?:[^\W\d_][-.]?\d|\w[_/]\w|\d-\d+-\d|\.(?:wav|flac|sph|mp3)$)\S*")  # such as utt1


class PlainLines(NamedTuple):
    """The text of a file that is in no other format."""

    name: str
    text: str

    @property
    def lines(self) -> list[str]:
        return self.text.removesuffix("\n").split("\n")

    @property
    def first_words(self) -> list[str]:
        return [line.split()[0] for line in self.lines if line.strip()]

    def by_id(self) -> Labels:
        return parse_labels(self.text, self.name)

    def starts_with_names(self) -> bool:
        """Whether most lines start with a name such as utt1, as in Kaldi's text."""
        firsts = self.first_words
        return 2 * sum(bool(_NAME.fullmatch(first[:200])) for first in firsts) > len(firsts)

    def shows_ids(self) -> bool:
        """Whether the lines start with cells, or with what is no word, such as utt1 or a running number."""
        lines, firsts = [line for line in self.lines if line.strip()], self.first_words
        if any("\t" in line.strip() for line in lines) or all("\t" in line.lstrip() for line in lines):
            return True
        if self.starts_with_names():
            return True
        if lines[1:] and all(map(_CELL.match, lines)):
            return True
        if len(set(firsts)) < max(2, len(firsts)) or not all(
            re.search(r"^\d{1,18}$|\w-\w|\d\w", f) for f in firsts
        ):
            return False
        others = [word for line in lines for word in line.split()[1:]]
        if not all(map(str.isdecimal, firsts)) or 2 * sum(map(str.isdecimal, others)) < len(others):
            return bool(others)
        counted = len(firsts) > 2 and all(float(a) + 1 == float(b) for a, b in pairwise(firsts))
        return bool(others) and (counted or min(map(len, firsts)) > max(map(len, others)))


def paired_by_line(reference: PlainLines, systems: Sequence[PlainLines]) -> list[Labels] | None:
    """The labels of each file under their line numbers; None if the lines start with ids."""
    if any(file.shows_ids() for file in (reference, *systems)) or _reordered(reference, systems):
        return None
    files = [file.lines for file in (reference, *systems)]
    filled = [[number for number, line in enumerate(lines, 1) if line.strip()] for lines in files]
    last = max(numbers[-1] for numbers in filled)
    if len({numbers[-1] for numbers in filled}) > 1 and len(set(map(len, filled))) == 1:
        places = filled  # the blank lines are only layout
    elif all(len(lines) >= last for lines in files):
        places = [sorted(set().union(*filled))] * len(files)
    else:
        counts = (f"{file.name} has {len(file.lines)}" for file in (reference, *systems))
        raise InputError(
            f"lines without ids are paired in order, but {' and '.join(counts)}; leave a blank line for an "
            "empty hypothesis, or start each line with an id and a tab"
        )
    log.info("%s: has no ids, so lines are paired in order; if it has, put a tab after each", reference.name)
    return [
        Labels(tuple(_transcript(str(id), lines[n - 1]) for id, n in zip(places[0], numbers, strict=True)))
        for lines, numbers in zip(files, places, strict=True)
    ]


def beside_ids(file: PlainLines, ids: Sequence[str]) -> Labels:
    """The file's labels, when it is compared with one that has these ids. Prose serves for a single one."""
    if file.shows_ids():
        return file.by_id()
    firsts = [re.split("[,;]", word)[0] for word in file.first_words]
    named = labels_for(Labels(tuple(map(Transcript, dict.fromkeys(firsts)))), ids).best().keys() & set(ids)
    if not ids or (named and (len(set(firsts)) == len(firsts) or len(named) == len(set(firsts)))):
        return file.by_id()
    if len(ids) == 1:
        log.info("%s: has no ids, so all of it is taken as the text of '%s'", file.name, ids[0])
        return Labels((_transcript(ids[0], file.text),))
    raise InputError(
        f"{file.name}: its lines do not start with ids such as '{ids[0]}'; add each id and a tab, "
        "or give both files as lines without ids"
    )


def _reordered(reference: PlainLines, systems: Sequence[PlainLines]) -> bool:
    """Whether the lines start with the same distinct words in another order, as only ids do."""
    known = reference.first_words
    return any(
        len(set(known)) == len(known) == len(set(file.first_words)) == len(file.first_words)
        and file.first_words != known
        and set(file.first_words) == set(known)
        and set(known).isdisjoint(w for line in reference.lines + file.lines for w in line.split()[1:])
        and all(line.split()[1:] for line in reference.lines if line.strip())
        for file in systems
    )


def _transcript(id: str, text: str) -> Transcript:
    return Transcript(id, tuple(Segment("word", word) for word in split_words(text)))
