"""Lists of words, the most frequent first."""

import re
import unicodedata
from pathlib import Path

from hmmkit.data.text import read_lines
from hmmkit.errors import InputError, UsageError

_COUNT = r"(?P<count>\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"
_COUNT_LAST = re.compile(rf"(?P<word>\S+?)(?: |(?<!\d),|;|, |; ){_COUNT}")
_COUNT_FIRST = re.compile(rf"{_COUNT} (?P<word>\S+)")
_HEADER = re.compile(r"\w+[ ,;]+(?:counts?|freq(?:uency)?|n)|(?:counts?|freq(?:uency)?|n) \w+", re.IGNORECASE)
_Rows = list[tuple[int, list[str]]]


def read_word_list(path: Path | str, encoding: str | None = None) -> dict[str, str]:
    """The distinct words of a file, each with its "file:line". Lines that start with `# ` are comments.

    Words keep their order, unless every line is a word and its count: then the highest count comes first.
    """
    rows = [(number, line.split()) for number, line in read_lines(path, encoding)]
    rows = [(number, fields) for number, fields in rows if fields[0] != "#"]
    rows = _by_count(rows) or rows
    origins: dict[str, str] = {}
    for number, fields in rows:
        for word in fields:
            origins.setdefault(word, f"{path}:{number}")
    if not origins:
        raise InputError(f"{path}: no words: write one on each line")
    return origins


def _by_count(rows: _Rows) -> _Rows:
    """The words alone, the most frequent first, if each has a count after or before it. Else none."""
    lines = [(number, " ".join(fields)) for number, fields in rows]
    lines = lines[1:] if lines and _HEADER.fullmatch(lines[0][1]) else lines
    for pattern in (_COUNT_LAST, _COUNT_FIRST):
        found = [(number, match) for number, line in lines if (match := pattern.fullmatch(line[:1000]))]
        if len(found) == len(lines) > (pattern is _COUNT_FIRST):  # one such line is two words
            found.sort(key=lambda row: -float(row[1]["count"].replace(",", ".")))
            return [(number, [match["word"]]) for number, match in found]
    return []


def frequent_words(language: str) -> list[str]:
    """All the entries that the wordfreq package has for a language, the most frequent first."""
    import wordfreq

    known = wordfreq.available_languages()
    if language not in known:
        raise UsageError(f"wordfreq has no language '{language}': choose from {', '.join(sorted(known))}")
    entries = (unicodedata.normalize("NFC", word) for word in wordfreq.iter_wordlist(language))
    return list(dict.fromkeys(entries))
