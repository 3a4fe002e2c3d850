"""Reads a grammar or language model of any kind, told by its content."""

import re
from pathlib import Path

from hmmkit.data.text import read_text
from hmmkit.formats.slf import parse_slf
from hmmkit.language.arpa import DATA_LINE, parse_arpa
from hmmkit.language.grammar import parse_grammar
from hmmkit.language.network import WordNetwork
from hmmkit.language.ngram import NGram

_SLF_LINE = re.compile(r"^[ \t]*(?:VERSION|N|NODES|I|J)=\d", re.MULTILINE)


def load_language(path: Path | str, encoding: str | None = None) -> WordNetwork | NGram:
    """Read an EBNF grammar, an SLF network, a word-pair grammar, a class bigram or an ARPA n-gram."""
    text, name = read_text(Path(path), encoding), str(path)
    if DATA_LINE.search(text):
        return parse_arpa(text, name, encoding)
    if _SLF_LINE.search(text):
        return parse_slf(text, name, encoding)
    return parse_grammar(text, name, encoding)
