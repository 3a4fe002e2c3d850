"""Pronunciation lexicons as text, in CMUdict's, HTK's and Kaldi's forms."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.text import read_lines
from hmmkit.errors import InputError, refuse
from hmmkit.formats.htk.escapes import escape, octal, unescape
from hmmkit.language.lexicon import Lexicon, Pronunciation

_VARIANT = re.compile(r"(?<=[^\\])\(\d+\)$")
_DECIMAL = re.compile(r"-?(?:(?:\d+[.,]\d*|\.\d+)(?:[eE][-+]?\d+)?|\d+[eE]-\d+)")
_COMMENT_MARKS = ("#", ";", "//")


class _Line(NamedTuple):
    origin: str
    word: str
    output: str | None
    fields: list[str]  # probabilities, if any, then phones
    before_tab: int  # how many fields come before a tab that sets the phones apart


def read_lexicon(path: Path | str, encoding: str | None = None) -> Lexicon:
    """Read lines of `WORD[(2)] [[OUTPUT]] [PROBABILITY] PHONE...`. Their order does not matter."""
    lines = _entry_lines(read_lines(Path(path), encoding), str(path))
    one_is_probability = _one_is_probability(lines)
    found: dict[str, list[Pronunciation]] = {}
    problems = []
    for line in lines:
        try:
            word = unescape(_VARIANT.sub("", line.word), encoding)
            pron = _pronunciation(line, word, one_is_probability, encoding)
        except ValueError as error:
            problems.append(f"{line.origin}: {error}")
        else:
            found.setdefault(word, []).append(pron)
    refuse(problems)
    if not found:
        raise InputError(f"{path}: no pronunciations: write a word and its phones on each line")
    return Lexicon({word: _distinct(found[word]) for word in sorted(found)})


def _entry_lines(numbered: Iterable[tuple[int, str]], name: str) -> list[_Line]:
    """The lines without comments. CMUdict's `#HASH-MARK` and `;SEMI-COLON` are told by their phones."""
    lines: list[_Line] = []
    doubtful: list[_Line] = []
    for number, text in numbered:
        word, *fields = text.split() or ["#"]
        if word.startswith((";;", "##")) or word in (*_COMMENT_MARKS, "!NULL"):
            continue
        if "#" in text:
            text = re.split(r"\s#", text)[0].rstrip()
            fields = text.split()[1:]
        before_tab = len(text.partition("\t")[0].split()) if text.count("\t") == 1 else 0
        output = None
        if fields and fields[0].startswith("[") and fields[0].endswith("]"):
            output = fields.pop(0)[1:-1]
        line = _Line(f"{name}:{number}", word, output, fields, before_tab)
        (doubtful if word.startswith(_COMMENT_MARKS) else lines).append(line)
    phones = {field for line in lines for field in line.fields} if doubtful else set()
    return lines + [line for line in doubtful if line.fields and phones.issuperset(line.fields)]


def _one_is_probability(lines: list[_Line]) -> bool:
    """Whether a bare 1 before the phones is a probability, rather than one of a set of numbered phones."""
    firsts = {line.fields[0] for line in lines if len(line.fields) > 1}
    if "1" not in firsts:
        return False
    others = firsts - {"1"}
    if others and all(_DECIMAL.fullmatch(first) for first in others):
        return True
    others.update(field for line in lines for field in line.fields[len(line.fields) > 1 :])
    return not any(field.isdecimal() for field in others)


def _pronunciation(line: _Line, word: str, one_is_probability: bool, encoding: str | None) -> Pronunciation:
    fields, probability = line.fields, 1.0
    if fields and (_DECIMAL.fullmatch(fields[0]) or (one_is_probability and fields[0] == "1")):
        probability = float(fields[0].replace(",", "."))
        if not 0 < probability <= 1:
            raise ValueError(f"the probability of '{word}' is {fields[0]}: it must be above 0 and at most 1")
        fields = fields[1:]
        while fields and _DECIMAL.fullmatch(fields[0]):  # Kaldi's and MFA's silence probabilities
            fields = fields[1:]
    if not fields:
        raise ValueError(f"'{word}' has no phones: write them after the word, with spaces between")
    if fields[0].startswith("[") and not fields[0].endswith("]"):
        raise ValueError(f"the output symbol of '{word}' is not closed: write it as [symbol], with no spaces")
    quoted = line.word[0] == '"' != line.word[-1] and any(field.endswith('"') for field in fields)
    if quoted or (line.before_tab > 1 and line.output is None and fields == line.fields):
        raise ValueError("a word holds a space: join its parts, as in new_york")
    output = line.output and unescape(line.output, encoding)
    phones = tuple(unescape(field, encoding, sure_only=True) if "\\" in field else field for field in fields)
    return Pronunciation(phones, probability, None if output == word else output, line.origin)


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
    phone_names = {phone: written(phone, ("#", "[")) for phone in lexicon.phones}
    lines = []
    for word, prons in sorted(lexicon.entries.items()):
        name = _VARIANT.sub(lambda match: "\\" + match[0], written(word, _COMMENT_MARKS))
        for pron in prons:
            fields = [] if pron.output is None else [f"[{written(pron.output)}]"]
            if weighted or pron.phones[0] == "1" or (for_htk and pron.phones[0][0].isdecimal()):
                fields.append(repr(float(pron.probability)))
            lines.append(f"{name}\t{' '.join([*fields, *(phone_names[phone] for phone in pron.phones)])}\n")
    return "".join(lines)
