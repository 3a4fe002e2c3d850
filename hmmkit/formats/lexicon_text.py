"""Pronunciation lexicons as text, in the forms of CMUdict, HTK, Kaldi, MFA and WikiPron."""

import logging
import re
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.text import read_text
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.htk.escapes import escape, octal, unescape
from hmmkit.formats.registry import refuse_other_formats
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.silence import CLOSING_MARKS, OPENING_MARKS

log = logging.getLogger(__name__)

_VARIANT = re.compile(r"(?<=[^\\])\(\d+\)$")
_DECIMAL = re.compile(r"-?(?:(?:\d+[.,]\d*|\.\d+)(?:[eE][-+]?\d+)?|\d+[eE]-\d+)")
_NUMBER = re.compile(rf"{_DECIMAL.pattern}|\d+")
_ARPABET = re.compile(r"[A-Z]{1,2}[012]?")
_SPREADSHEET_ROW = re.compile(r"[^\s,;]+[,;][^\t]+")
_COMMENT_MARKS = ("#", ";", "//")
_SILENCE_COLUMNS = 3  # Kaldi's and MFA's, after the probability


class _Line(NamedTuple):
    number: int
    text: str  # without its comment
    word: str
    output: str | None
    fields: list[str]  # probabilities, if any, then phones
    comment: str


def read_lexicon(path: Path | str, encoding: str | None = None) -> Lexicon:
    return parse_lexicon(read_text(path, encoding), str(path), encoding)


def parse_lexicon(text: str, name: str, encoding: str | None = None) -> Lexicon:
    """Lines of `WORD[(2)] [[OUTPUT]] [PROBABILITY] PHONE...`. Their order does not matter."""
    refuse_other_formats(text, name, "a word and its phones on each line")
    lines = _entry_lines(text, name)
    if lines[1:] and all(_SPREADSHEET_ROW.fullmatch(line.text) for line in lines):
        raise InputError(f"{name}: has a comma or a semicolon after each word: save it with tabs instead")
    columns = _number_columns(lines)
    found: dict[str, list[Pronunciation]] = {}
    problems = []
    for line in lines:
        origin = f"{name}:{line.number}"
        try:
            word = unescape(_VARIANT.sub("", line.word), encoding)
            pron = _pronunciation(line, word, columns, encoding, origin)
        except ValueError as error:
            problems.append(f"{origin}: {error}")
        else:
            found.setdefault(word, []).append(pron)
    refuse(problems)
    if not found:
        raise InputError(f"{name}: no pronunciations: write a word and its phones on each line")
    return Lexicon({word: _distinct(found[word]) for word in sorted(found)})


def _entry_lines(text: str, name: str) -> list[_Line]:
    """The lines that are not comments. Those that might have been read otherwise get a warning."""
    lines: list[_Line] = []
    marked: list[_Line] = []
    for number, written in enumerate(map(str.strip, text.split("\n")), 1):
        if written and (line := _split(number, written)).word != "!NULL":
            (marked if line.word.startswith(_COMMENT_MARKS) else lines).append(line)
    lines = _with_words_joined(lines, name)
    commented = [line for line in lines if line.comment]
    phones = {field for line in lines for field in line.fields} if marked or commented else set()
    entries = {line.number: line for line in marked if _is_entry(line, phones)}
    doubtful = [
        line
        for line in marked
        if line.number not in entries
        and line.fields
        and (line.word.strip("#;/") or _known(line.fields, phones))
    ]
    doubtful += [line for line in commented if _known(line.comment[1:].split(), phones)]
    if doubtful:
        log.warning(
            "%s: # or ; is taken to start a comment on line %s; in a word or a phone, write \\043 or \\073",
            *(name, listed(map(str, sorted(line.number for line in doubtful)), 5)),
        )
    return [*lines, *entries.values()]


def _split(number: int, text: str) -> _Line:
    comment = ""
    if "#" in text and (found := re.search(r"\s#", text)):
        text, comment = text[: found.start()].rstrip(), text[found.end() - 1 :]
    word, *fields = text.split()
    output = fields.pop(0)[1:-1] if fields and _is_output(fields[0]) else None
    return _Line(number, text, word, output, fields, comment)


def _is_output(field: str) -> bool:
    return field[0] == "[" and field[-1] == "]"


def _known(fields: Sequence[str], phones: Collection[str]) -> bool:
    return bool(fields) and all(field in phones for field in fields)


def _is_entry(line: _Line, phones: Collection[str]) -> bool:
    """Whether what starts like a comment has phones, as CMUdict's `#HASH-MARK` and `;SEMI-COLON` do."""
    fields = [field for field in line.fields if not _NUMBER.fullmatch(field)] or line.fields
    set_apart = line.text[len(line.word) :].startswith(("\t", "  "))
    if not line.word.strip("#;/"):
        return line.word in ("#", ";") and set_apart and _known(fields, phones)
    if not fields or line.word.startswith(";;"):
        return False
    if 2 * sum(field in phones for field in fields) > len(fields):
        return True
    if all(map(_ARPABET.fullmatch, fields)) and any(map(_ARPABET.fullmatch, phones)):
        return True
    return set_apart and max(map(len, fields)) <= max([3, *map(len, phones)])


def _with_words_joined(lines: list[_Line], name: str) -> list[_Line]:
    """If a tab ends every word, as in WikiPron and MFA, a word may hold spaces. They become underscores."""
    if not all("\t" in line.text or not line.fields for line in lines):
        return lines
    joined = {
        line.number: _split(line.number, "_".join(parts) + line.text[line.text.index("\t") :])
        for line in lines
        if (parts := _before_tab(line))[1:]
    }
    if joined:
        words = listed((line.word for line in joined.values()), 5)
        log.warning(
            "%s:%d: a word cannot hold a space, so its parts are joined: %s", name, min(joined), words
        )
    return [joined.get(line.number, line) for line in lines]


def _before_tab(line: _Line) -> list[str]:
    """The parts of the word, if a tab sets it apart and no output or probability comes first."""
    cell, tab, _ = line.text.partition("\t")
    if not tab or " " not in cell or line.output is not None:
        return []
    parts = cell.split()
    return [] if parts[1:] and (parts[1] == "1" or _DECIMAL.fullmatch(parts[1])) else parts


def _number_columns(lines: list[_Line]) -> re.Pattern[str]:
    """What counts as a probability. Whole numbers may be phones, as in SAMPA, or tones."""
    firsts = {line.fields[0] for line in lines if len(line.fields) > 1}
    if not any(map(_NUMBER.fullmatch, firsts)):
        return _DECIMAL
    spoken = [line.fields for line in lines if line.fields]
    counts = [len(list(takewhile(_NUMBER.fullmatch, fields))) for fields in spoken]
    rest = {field for fields, count in zip(spoken, counts, strict=True) for field in fields[count:]}
    numbered = any(map(str.isdecimal, rest)) or any(len(f) == n for f, n in zip(spoken, counts, strict=True))
    if all(counts) and spoken[1:] and not numbered:
        return _NUMBER
    others = firsts - {"1"}
    all_weighted = all(map(_DECIMAL.fullmatch, others)) and (others or (rest and all(counts) and spoken[1:]))
    if all_weighted or not (numbered or any(map(str.isdecimal, others))):
        return re.compile(rf"{_DECIMAL.pattern}|1")
    return _DECIMAL


def _numbers_before_phones(line: _Line, columns: re.Pattern[str]) -> int:
    """How many fields are the probability and the silence probabilities."""
    fields = line.fields
    if not fields or not _NUMBER.fullmatch(fields[0]):
        return 0
    count = len(list(takewhile(_NUMBER.fullmatch, fields)))
    *cells, last = line.text.split("\t")
    if cells[1:] and " " in last and 0 < (between := len(fields) - len(last.split())) <= count:
        return between
    if not columns.fullmatch(fields[0]):
        return 0
    if count > _SILENCE_COLUMNS < len(fields) - 1 and (count < len(fields) or "." in "".join(fields[1:])):
        return 1 + _SILENCE_COLUMNS
    return 1 + len(list(takewhile(_DECIMAL.fullmatch, fields[1:])))


def _pronunciation(
    line: _Line, word: str, columns: re.Pattern[str], encoding: str | None, origin: str
) -> Pronunciation:
    numbers, output = _numbers_before_phones(line, columns), line.output
    fields, probability = line.fields[numbers:], float(line.fields[0].replace(",", ".")) if numbers else 1.0
    if not 0 < probability <= 1:
        raise ValueError(f"the probability of '{word}' is {line.fields[0]}: it must be above 0 and at most 1")
    if fields:
        _check_phones(line, word, fields)
    elif output is None:
        if word not in OPENING_MARKS + CLOSING_MARKS:
            raise ValueError(f"'{word}' has no phones: write them after the word, with spaces between")
        output = ""
    output = output and unescape(output, encoding)
    if "\\" in line.text:
        fields = [unescape(field, encoding, sure_only=True) for field in fields]
    return Pronunciation(tuple(fields), probability, None if output == word else output, origin)


def _check_phones(line: _Line, word: str, fields: list[str]) -> None:
    """Refuse what would otherwise become phones: the rest of a word, a number or a further column."""
    if fields[0][0] == "[" and not _is_output(fields[0]):
        raise ValueError(f"the output symbol of '{word}' is not closed: write it as [symbol], with no spaces")
    quoted = line.word[0] == '"' != line.word[-1] and any(field.endswith('"') for field in fields)
    escaped = line.word[-1] == "\\" and line.word[:-1].isalpha()
    if quoted or escaped or _before_tab(line)[1:]:
        raise ValueError("a word holds a space: join its parts, as in new_york")
    if fields[0][0] == "/" and re.fullmatch(r"/[^/].*[^/]/", " ".join(fields)):
        raise ValueError(
            f"'{word}' has a transcription between slashes: write its phones with spaces between"
        )
    if ("." in line.text or "," in line.text) and (number := next(filter(_DECIMAL.fullmatch, fields), None)):
        raise ValueError(
            f"'{word}' has the number {number} among its phones: a probability comes before them"
        )
    cells = line.text.split("\t")[1:]
    if cells[1:] and len(cells[-1].split()) < len(fields) and any(" " in cell.strip() for cell in cells):
        raise ValueError(f"'{word}' has a further column beside its phones: remove it")


def _distinct(prons: list[Pronunciation]) -> tuple[Pronunciation, ...]:
    """The likeliest first, then by phones; of duplicates, the likeliest."""
    if len(prons) == 1:
        return (prons[0],)
    kept: dict[tuple[tuple[str, ...], str | None], Pronunciation] = {}
    for pron in sorted(prons, key=lambda w: (-w.probability, w.phones, w.output is not None, w.output)):
        kept.setdefault((pron.phones, pron.output), pron)
    return tuple(kept.values())


def format_lexicon(lexicon: Lexicon) -> str:
    """A line a pronunciation: the word, a tab, then output and probability where needed, and the phones."""
    return _format(lexicon, for_htk=False)


def format_htk_dictionary(lexicon: Lexicon) -> str:
    """The same with HTK's escapes, in the byte order that its tools expect."""
    return _format(lexicon, for_htk=True)


def _format(lexicon: Lexicon, *, for_htk: bool) -> str:
    def written(name: str, misread: tuple[str, ...] = ()) -> str:
        if name.startswith(misread) or _DECIMAL.fullmatch(name):
            return octal(name[0]) + name[1:].replace("\\", "\\\\")
        return escape(name, ascii_only=for_htk)

    weighted = any(pron.probability != 1 for prons in lexicon.entries.values() for pron in prons)
    starts = [pron.phones[0] for prons in lexicon.entries.values() for pron in prons if pron.phones]
    weighted = weighted or "1" in starts or all(map(str.isdecimal, starts))  # or they would pass for weights
    phone_names = {phone: written(phone, ("#", "[", "/")) for phone in lexicon.phones}
    lines = []
    for word, prons in sorted(lexicon.entries.items()):
        name = _VARIANT.sub(lambda match: "\\" + match[0], written(word, _COMMENT_MARKS))
        for pron in prons:
            output = word if pron.output is None and not pron.phones else pron.output
            fields = [] if output is None else [f"[{written(output)}]"]
            if weighted or (for_htk and pron.phones and pron.phones[0][0].isdecimal()):
                fields.append(repr(float(pron.probability)))
            lines.append(f"{name}\t{' '.join([*fields, *(phone_names[phone] for phone in pron.phones)])}\n")
    return "".join(lines)
