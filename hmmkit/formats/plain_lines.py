"""An utterance on each line: "id<TAB>words", Kaldi's `text`, or plain text, which may lack ids."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from hmmkit.data.cells import split_rows, unguard, without_footer
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Transcript, check_not_cut_short, untimed_transcript
from hmmkit.data.result_lines import result_line
from hmmkit.data.text_file import TextFile, parse_rows
from hmmkit.errors import InputError
from hmmkit.formats.registry import FORMATS, two_readings

log = logging.getLogger(__name__)

# A spreadsheet's id, before a comma or a semicolon.
_CELL = re.compile(r'"[^"]+"[,;](?! )|[^\s,;]*[^\s,;\d][^\s,;]*[,;](?! )|\d+[,;][^\d\s]')
# Part of what is no word: utt1, anna_a, 84-121-0, S01, 000123, a.wav. R2D2, B52 and 1984 are words.
_ID = re.compile(r"[a-z][-.]?\d|\w_\w|/.*[/\d]|\d-\d+-\d|(?<![\d.,])0\d|\d{5}|\.(?:wav|flac|sph|mp3)$")
_TIMIT_TIMES = re.compile(r"\s*0 +\d{4,6} +(?=\S.*\s*\Z)")
_READ_AS_ID = (
    "%s: the first word of each line, such as '%s', is read as an id; "
    "if it is spoken, start each line with an id and a tab"
)


def is_text(file: TextFile) -> bool:
    """Whether ids are certain: they are cells, or the file has Kaldi's name and no prose."""
    if file.suffix in (".tsv", ".labels") and file.first_lines and all(map(_CELL.match, file.first_lines)):
        return True
    if file.path.name == "text" and (file.path.with_name("wav.scp").exists() or PlainLines(file).shows_ids()):
        return True
    lines = [line.lstrip() for line in file.text[:100_000].split("\n") if line.strip()]
    return 2 * sum("\t" in line for line in lines) > len(lines) and any(
        "\t" in line.strip() for line in lines
    )


def parse_text(file: TextFile) -> Labels:
    """Lines of an id and its words. Quotes are part of the words, unless a spreadsheet wrote the line."""
    check_not_cut_short(file)
    lines, name = file.text.split("\n"), str(file.path)
    separator = _separator([line for line in lines if line.strip("`~ ")])
    first_lines: dict[str, int] = {}

    def cells_of(number: int, line: str) -> list[str]:
        cells = line.strip(" ").split("\t" if "\t" in line else separator)
        if separator and (separator != "\t" or line.startswith('"')):
            _, cells = next(split_rows(lines, separator, name, first=number - 1), (0, [""]))
        return [unguard(cell.strip()) for cell in cells] if separator else cells

    def transcript(number: int, cells: list[str]) -> Transcript:
        utterance, words = cells[0].strip(), [cell for cell in cells[1:] if cell.strip()]
        if not utterance or (separator and len(words) > 1):
            raise ValueError("expected an id, a tab and the words")
        if first_lines.setdefault(utterance, number) != number:
            raise ValueError(
                f"duplicate id '{utterance}', first used on line {first_lines[utterance]}; "
                "keep one (N-best lists need a .labels file)"
            )
        return untimed_transcript(utterance, " ".join(words))

    rows = ((number, cells_of(number, line)) for number, line in enumerate(lines, 1) if line.strip("\t,; "))
    return Labels(tuple(parse_rows(name, transcript, without_footer(rows, name))))


def _separator(lines: Sequence[str]) -> str | None:
    """What ends the id: a tab, a spreadsheet's semicolon or comma, or (None) a space, as in Kaldi's text."""
    if any("\t" in line.strip() for line in lines):
        return "\t"
    starts = [line.split()[0] if "\t" not in line else "" for line in lines if line.strip()]
    return next((mark for mark in ";," if all(mark in start for start in starts)), None)


def format_text(labels: Labels) -> str:
    rows = ((t.utterance, " ".join(s.label for s in t.segments)) for t in labels.transcripts)
    return "".join(f"{result_line(row, in_file=True)}\n" for row in rows)


def without_timit_times(text: str) -> str:
    """TIMIT's .txt is one line, which starts with 0 and the recording's length in samples."""
    return text[found.end() :] if (found := _TIMIT_TIMES.match(text)) else text


class PlainLines(NamedTuple):
    """Text in no other format. A line's first word may be an id or be spoken: the caller's needs decide."""

    file: TextFile

    @property
    def lines(self) -> list[str]:
        return self.file.text.removesuffix("\n").split("\n")

    @property
    def first_words(self) -> list[str]:
        return [line.split(maxsplit=1)[0] for _, line in self.file.lines]

    def check_not_trn(self) -> None:
        """Where lines are told apart, a different word in brackets at the end of each may be its id."""
        ends = [line.rsplit(maxsplit=1)[-1] for line in self.file.first_lines]
        if 1 < len(set(ends)) == len(ends) and all(end[0] + end[-1] == "()" for end in ends):
            raise InputError(two_readings(self.file.path, FORMATS["lines"], FORMATS["trn"]))

    def by_id(self) -> Labels:
        self.check_not_trn()
        return parse_text(self.file)

    def shows_ids(self) -> bool:
        """Whether the lines start with cells, with running numbers, or with what is no word, such as utt1."""
        lines, firsts = [line.lstrip() for line in self.lines if line.strip()], self.first_words
        if all("\t" in line for line in lines) or (lines[1:] and all(map(_CELL.match, lines))):
            return bool(lines)
        if 2 * sum(bool(_ID.search(first[:200])) for first in firsts) > len(firsts):
            return True
        numbered = (list(map(str, range(first, first + len(firsts)))) for first in (0, 1))
        return len(firsts) > 1 and firsts in numbered and lines != firsts

    def where_ids_are_needed(self) -> Labels:
        if _TIMIT_TIMES.match(self.file.text):
            return self.of_recording(self.file.id)
        if not self.shows_ids():
            log.warning(_READ_AS_ID, self.file.path, self.first_words[0][:40])
        return self.by_id()

    def as_prose(self) -> list[str]:
        """The lines, with every word. There is a warning if they seem to start with ids."""
        opening = PlainLines(TextFile(self.file.path, "\n".join(firsts := self.file.first_lines)))
        if firsts[1:] and opening.shows_ids() and len(set(opening.first_words)) == len(firsts):
            self._warn_of_id(opening.first_words[0])
        return without_timit_times(self.file.text).split("\n")

    def of_recording(self, id: str) -> Labels:
        """All of it as one recording's transcript, unless a line starts with its id, and that is no word."""
        if not (id.rpartition("/")[2] in self.file.text and self.first_words_among([id])):
            return Labels((untimed_transcript(id, " ".join(self.as_prose())),))
        if self.shows_ids():
            return self.by_id()
        self._warn_of_id(id)
        return Labels((untimed_transcript(id, self.file.text),))

    def first_words_among(self, ids: Sequence[str]) -> list[str]:
        """Those of `ids` with which lines start."""
        lines = (line for _, line in self.file.lines)
        cells = (re.split("\t" if "\t" in line else r"[\s,;]", line)[0].strip('" ') for line in lines)
        names = (cell for cell in cells if "*" not in cell and "?" not in cell)  # those would be patterns
        met = labels_for(Labels(tuple(map(Transcript, names))), ids).best()
        return [id for id in ids if id in met]

    def _warn_of_id(self, word: str) -> None:
        log.warning(
            "%s: '%s' starts a line, and is read as a spoken word; if it is an id, put a tab after it",
            *(self.file.path, word.rpartition("/")[2][:40]),
        )


def parse_lines(file: TextFile) -> PlainLines:
    check_not_cut_short(file)
    return PlainLines(file)


def paired_by_line(reference: PlainLines, systems: Sequence[PlainLines]) -> list[Labels] | None:
    """The labels of each file under their line numbers; None if the lines start with ids."""
    name = reference.file.path
    reference.check_not_trn()
    if any(each.shows_ids() for each in (reference, *systems)) or _reordered(reference, systems):
        log.info(_READ_AS_ID, name, reference.first_words[0][:40])
        return None
    files = [each.lines for each in (reference, *systems)]
    filled = [[number for number, line in enumerate(lines, 1) if line.strip()] for lines in files]
    last = max(numbers[-1] for numbers in filled)
    if len({numbers[-1] for numbers in filled}) > 1 and len(set(map(len, filled))) == 1:
        places = filled  # the blank lines are only layout
    elif all(len(lines) >= last for lines in files):
        places = [sorted(set().union(*filled))] * len(files)
    else:
        counts = (f"{each.file.path} has {len(each.lines)}" for each in (reference, *systems))
        raise InputError(
            f"lines without ids are paired in order, but {' and '.join(counts)}; leave a blank line for an "
            "empty hypothesis, or start each line with an id and a tab"
        )
    doubtful = all(re.search(r"\d", word) for word in reference.first_words)
    log.log(
        logging.WARNING if doubtful else logging.INFO,
        "%s: every word counts, and lines are paired in order; if they start with ids, put a tab after each",
        name,
    )
    return [
        Labels(tuple(untimed_transcript(str(id), lines[n - 1]) for id, n in zip(places[0], own, strict=True)))
        for lines, own in zip(files, places, strict=True)
    ]


def beside_ids(plain: PlainLines, ids: Sequence[str]) -> Labels:
    """The file's labels, when it is compared with one that has these ids. Prose serves for a single one."""
    if plain.shows_ids() or not ids:
        return plain.by_id()
    if len(ids) == 1:
        log.info("%s: has no ids, so all of it is taken as the text of '%s'", plain.file.path, ids[0])
        return plain.of_recording(ids[0])
    firsts, named = plain.first_words, plain.first_words_among(ids)
    if named and len(set(firsts)) in (len(firsts), len(named)):
        return plain.by_id()
    raise InputError(
        f"{plain.file.path}: its lines do not start with ids such as '{ids[0]}'; add each id and a tab, "
        "or give both files as lines without ids"
    )


def _reordered(reference: PlainLines, systems: Sequence[PlainLines]) -> bool:
    """Whether the lines start with the same distinct words in another order, as only ids do."""
    known = reference.first_words
    return any(
        len(set(known)) == len(known) == len(set(each.first_words)) == len(each.first_words)
        and each.first_words != known
        and set(each.first_words) == set(known)
        and set(known).isdisjoint(w for line in reference.lines + each.lines for w in line.split()[1:])
        and all(line.split()[1:] for line in reference.lines if line.strip())
        for each in systems
    )
