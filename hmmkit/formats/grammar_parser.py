"""The recursive descent that JSGF and HTK's EBNF share: alternatives of sequences of items.

A parser generator (Lark) is slower on large grammars, and stops at the first fault.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hmmkit.errors import refuse
from hmmkit.language.expressions import MAX_ARCS, NOTHING, Expression, combined

MAX_NESTING = 100
MAX_TOKENS = 4 * MAX_ARCS
MAX_SUGGESTIONS = 20  # each takes a pass over all the names
_MAX_PROBLEMS = 100


class Lexeme(NamedTuple):
    kind: str  # a group of the pattern, "end", or the sign itself
    text: str
    line: int


class GrammarParser(ABC):
    """Notes each fault and reads on. `awaited` holds the closers of the brackets that are open."""

    SYNTAX: str
    TOKEN: re.Pattern[str]  # its group "unclosed" is the start of a comment, quote or tag that never ends
    BRACKETS: Mapping[str, tuple[str, str]]  # for an opener, its closer and the kind of expression
    STRAY_CURE: str

    def __init__(self, text: str, file: str) -> None:
        self.file, self.position = file, 0
        self.problems: list[tuple[int, str]] = []
        self.origins: dict[str, str] = {}  # word -> "file:line"
        self.tokens = list(self._scan(text))

    @abstractmethod
    def at_definition(self) -> bool:
        """Whether the next tokens start one."""

    @abstractmethod
    def leaf(self, token: Lexeme) -> Expression | None:
        """What a word or a name stands for. None for any other token."""

    def _scan(self, text: str) -> Iterator[Lexeme]:
        line, offset = 1, 0
        for count, match in enumerate(self.TOKEN.finditer(text)):
            line, offset = line + text.count("\n", offset, match.start()), match.start()
            if count == MAX_TOKENS:
                self.report(line, f"the file has over {MAX_TOKENS:,} tokens: use an n-gram", fatal=True)
            if match.lastgroup == "unclosed":
                self.report(line, f"'{match[0]}' is never closed: close it", fatal=True)
            if match.lastgroup != "comment":
                yield Lexeme(match.lastgroup or match[0], match[0], line)
        yield from [Lexeme("end", "the end of the file", line)] * 3  # enough to look ahead into

    def report(self, line: int, problem: str, *, fatal: bool = False) -> None:
        self.problems.append((line, problem))
        if fatal or len(self.problems) == _MAX_PROBLEMS:
            self.refuse()

    def refuse(self) -> None:
        in_order = sorted(self.problems, key=lambda each: each[0])
        refuse(f"{self.file}:{line}: {self.SYNTAX}: {problem}" for line, problem in in_order)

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

    def definition(self, name: str, line: int, *, is_new: bool) -> Expression:
        """What follows the equals sign."""
        if not is_new:
            self.report(line, f"{name} is defined twice: rename one, or join them with |")
        body = self.alternatives(())
        if not self.take(";"):
            self.report(line, f"the definition of {name} does not end: add ;")
        return body

    def alternatives(self, awaited: tuple[str, ...]) -> Expression:
        choices = [self.sequence(awaited)]
        while self.take("|"):
            choices.append(self.sequence(awaited))
        return combined("choice", choices)

    def sequence(self, awaited: tuple[str, ...]) -> Expression:
        items, ends = [], ("|", ";", "end", *awaited)
        while self.token.kind not in ends and not self.at_definition():
            items.append(self.item(awaited))
        if not items:
            self.report(
                self.token.line, f"a word is missing before {self.token.text}: [ ] makes words optional"
            )
        return combined("sequence", [item for item in items if item is not NOTHING] or [NOTHING])

    def item(self, awaited: tuple[str, ...]) -> Expression:
        kind, text, line = token = self.token
        self.position += 1
        if kind not in self.BRACKETS:
            if (found := self.leaf(token)) is None:
                self.report(line, f"stray '{text[:40]}': {self.STRAY_CURE}")
            return found or NOTHING
        if len(awaited) == MAX_NESTING:
            self.report(line, f"brackets nest over {MAX_NESTING} deep: give some parts a name", fatal=True)
        closer, combination = self.BRACKETS[kind]
        inner = self.alternatives((*awaited, closer))
        if not self.take(closer):
            self.report(line, f"'{text}' is never closed: add '{closer}'")
        return combined(combination, [inner])
