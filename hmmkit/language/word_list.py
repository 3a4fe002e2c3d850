"""Lists of words, the most frequent first."""

import unicodedata
from pathlib import Path

from hmmkit.data.text import read_lines
from hmmkit.errors import InputError, UsageError


def read_word_list(path: Path | str, encoding: str | None = None) -> dict[str, str]:
    """The distinct words of a file, each with its "file:line". Lines that start with `# ` are comments.

    Words keep their order, unless every line is a word and its count: then the highest count comes first.
    """
    rows = [(number, line.split()) for number, line in read_lines(Path(path), encoding)]
    rows = [(number, fields) for number, fields in rows if fields and fields[0] != "#"]
    if all(len(fields) == 2 and fields[1].isdecimal() for _, fields in rows):
        rows.sort(key=lambda row: -float(row[1][1]))
        rows = [(number, fields[:1]) for number, fields in rows]
    origins: dict[str, str] = {}
    for number, fields in rows:
        for word in fields:
            origins.setdefault(word, f"{path}:{number}")
    if not origins:
        raise InputError(f"{path}: no words: write one on each line")
    return origins


def frequent_words(language: str) -> list[str]:
    """All the entries that the wordfreq package has for a language, the most frequent first."""
    import wordfreq

    known = wordfreq.available_languages()
    if language not in known:
        raise UsageError(f"wordfreq has no language '{language}': choose from {', '.join(sorted(known))}")
    entries = (unicodedata.normalize("NFC", word) for word in wordfreq.iter_wordlist(language))
    return list(dict.fromkeys(entries))
