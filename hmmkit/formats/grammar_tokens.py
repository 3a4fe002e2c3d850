"""What the parsers of JSGF and of HTK's EBNF share: tokens, and the words that they have met."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hmmkit.language.expressions import Expression


class Lexeme(NamedTuple):
    kind: str  # a group of the pattern, "end", or the sign itself
    text: str
    line: int


def scan(pattern: re.Pattern[str], text: str) -> Iterator[Lexeme]:
    line, offset = 1, 0
    for match in pattern.finditer(text):
        line, offset = line + text.count("\n", offset, match.start()), match.start()
        yield Lexeme(match.lastgroup or match[0], match[0], line)
    yield from [Lexeme("end", "the end of the file", line)] * 3  # enough to look ahead into


class GrammarParser:
    def __init__(self, tokens: Iterable[Lexeme], file: str) -> None:
        self.file, self.tokens, self.position = file, list(tokens), 0
        self.origins: dict[str, str] = {}  # word -> "file:line"

    @property
    def token(self) -> Lexeme:
        return self.tokens[self.position]

    def take(self, kind: str, text: str | None = None) -> Lexeme | None:
        """The next token, if it is such a one."""
        token = self.token
        if token.kind != kind or text not in (None, token.text):
            return None
        self.position += 1
        return token

    def word(self, word: str, line: int) -> Expression:
        self.origins.setdefault(word, f"{self.file}:{line}")
        return Expression("word", word=word)
