"""Reads a grammar or language model of any kind, told by its content."""

import re
from pathlib import Path

from hmmkit.errors import InputError
from hmmkit.formats.arpa import DATA_LINE, format_arpa, parse_arpa
from hmmkit.formats.jsgf import is_jsgf, parse_jsgf, read_grammar_text
from hmmkit.formats.registry import refuse_other_formats
from hmmkit.language import class_bigram, word_pair
from hmmkit.language.file_header import kind_of
from hmmkit.language.network import WordNetwork
from hmmkit.language.ngram import NGram
from hmmkit.language.perplexity import LanguageModel

_SLF_LINE = re.compile(r"^[ \t]*(?:VERSION|N|NODES|I|J)=\d", re.MULTILINE)


def load_language(path: Path | str, encoding: str | None = None) -> WordNetwork | NGram:
    """Read a grammar (EBNF, JSGF, SLF or word pairs), a class bigram or an ARPA n-gram for the decoder."""
    model = read_language_model(path, encoding)
    return model if isinstance(model, WordNetwork | NGram) else model.network(str(path))


def read_language_model(path: Path | str, encoding: str | None = None) -> LanguageModel:
    """As `load_language`, but word-pair grammars and class bigrams keep their own types."""
    text, name = read_grammar_text(Path(path), encoding), str(path)
    if not text.strip():
        raise InputError(f"{name}: is empty: give a grammar or a language model")
    kind = kind_of(text)
    if kind == word_pair.KIND:
        return word_pair.parse_word_pairs(text, name)
    if kind == class_bigram.KIND:
        return class_bigram.parse_class_bigram(text, name)
    if DATA_LINE.search(text) or "\\1-grams:" in text:
        return parse_arpa(text, name, encoding)
    if is_jsgf(text):
        return parse_jsgf(text, name, encoding)
    refuse_other_formats(text, name, "a grammar in JSGF or HTK's EBNF, or an ARPA n-gram")
    if _SLF_LINE.search(text):
        from hmmkit.formats.htk.slf import parse_slf

        return parse_slf(text, name, encoding)
    from hmmkit.formats.htk.ebnf import parse_grammar

    return parse_grammar(text, name, encoding)


def format_language_model(model: LanguageModel) -> str:
    """The text that `read_language_model` reads as this model."""
    if isinstance(model, NGram):
        return format_arpa(model)
    if isinstance(model, word_pair.WordPairs):
        return word_pair.format_word_pairs(model)
    if isinstance(model, class_bigram.ClassBigram):
        return class_bigram.format_class_bigram(model)
    from hmmkit.formats.htk.slf import format_slf

    return format_slf(model)
