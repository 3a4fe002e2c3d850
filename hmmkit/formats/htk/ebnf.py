"""Grammars in the extended Backus-Naur form that HTK's HParse reads."""

import re
from collections.abc import Iterator
from itertools import pairwise

from hmmkit.errors import InputError, refuse, suggestion
from hmmkit.formats.grammar_tokens import GrammarParser, Lexeme, scan
from hmmkit.formats.htk.escapes import unescape
from hmmkit.language.expressions import MAX_NESTING, NOTHING, Expression, combined, network_of
from hmmkit.language.network import WordNetwork

_CLOSERS = {"(": ")", "[": "]", "{": "}", "<": ">"}
_KINDS = {"(": "sequence", "[": "optional", "{": "star", "<": "plus"}
_NAME = r"(?:\\\S|[^\s{}\[\]<>|=$();\\/*])+"
_TOKEN = re.compile(
    rf"(?P<comment>/\*.*?(?:\*/|\Z))|(?P<variable>\${_NAME})|(?P<word>{_NAME})|(?P<doubled><(?=<))|\S",
    re.DOTALL,
)
_EXTERNAL_NAME = re.compile(r"(?<=[^\\])%.+")
_MAX_SUGGESTIONS = 20


def parse_grammar(text: str, name: str, encoding: str | None = None) -> WordNetwork:
    """As `load_language`, for the text of the file `name`."""
    parser = _Parser(text, name, encoding)
    main = parser.grammar()
    refuse(f"{name}:{line}: {problem}" for line, problem in sorted(parser.problems, key=lambda p: p[0]))
    return network_of(main, parser.origins, name)


class _Parser(GrammarParser):
    """Recursive descent that notes each error and reads on."""

    def __init__(self, text: str, name: str, encoding: str | None) -> None:
        self.encoding = encoding
        self.problems: list[tuple[int, str]] = []
        self.variables: dict[str, Expression] = {}
        super().__init__(self._scan(text), name)
        starts = [token for token, after in pairwise(self.tokens) if after.kind == "="]
        self.definition_lines = {token.text: token.line for token in reversed(starts)}

    def report(self, line: int, problem: str) -> None:
        self.problems.append((line, problem))

    def _scan(self, text: str) -> Iterator[Lexeme]:
        for token in scan(_TOKEN, text):
            kind, sign, line = token
            if kind == "comment":
                if not sign[2:].endswith("*/"):
                    self.report(line, "this comment never ends: close it with */")
            elif sign == "$":
                self.report(line, "'$' names no variable: write $name, or \\$ for the sign itself")
            elif sign in ("\\", "/", "*"):
                self.report(line, f"stray '{sign}': write \\{sign} in a word; comments are /* like this */")
            elif kind == "doubled":
                self.report(line, "context-dependent loops (<< >>) are not supported: use < >")
                yield token._replace(kind=sign)
            else:
                yield token

    def _at_definition(self) -> bool:
        return self.token.kind in ("variable", "word") and self.tokens[self.position + 1].kind == "="

    def grammar(self) -> Expression:
        main = None
        while self.token.kind != "end":
            if self._at_definition():
                self._definition()
            elif not self.take(";"):
                if main is not None:
                    self.report(self.token.line, "a second main expression: join the two with | in one ( )")
                main = self._alternatives(())
        if main is None:
            self.report(self.token.line, "no main expression: end the grammar with one, as in ( $digit )")
        return main or NOTHING

    def _definition(self) -> None:
        kind, variable, line = self.token
        self.position += 2
        if kind == "word":
            self.report(line, f"a variable starts with $: write ${variable}")
            variable = "$" + variable
        if variable in self.variables:
            self.report(line, f"{variable} is defined twice: rename one, or join them with |")
        self.variables[variable] = self._alternatives(())
        if not self.take(";"):
            self.report(line, f"the definition of {variable} does not end: add ;")

    def _alternatives(self, awaited: tuple[str, ...]) -> Expression:
        choices = [self._sequence(awaited)]
        while self.take("|"):
            choices.append(self._sequence(awaited))
        return combined("choice", choices)

    def _sequence(self, awaited: tuple[str, ...]) -> Expression:
        factors = []
        while self.token.kind not in ("|", ";", "end", *awaited) and not self._at_definition():
            factors.append(self._factor(awaited))
        if not factors:
            self.report(
                self.token.line, f"a word is missing before {self.token.text}: [ ] makes words optional"
            )
        return combined("sequence", factors or [NOTHING])

    def _factor(self, awaited: tuple[str, ...]) -> Expression:
        kind, text, line = self.token
        self.position += 1
        if kind == "word":
            return self._word(text, line)
        if kind == "variable":
            return self._variable(text, line)
        if kind not in _CLOSERS:
            self.report(line, f"stray '{text}': remove it, or write \\{text} in a word")
            return NOTHING
        if len(awaited) == MAX_NESTING:
            raise InputError(f"{self.file}:{line}: brackets nest over {MAX_NESTING} deep: use variables")
        inner = self._alternatives((*awaited, _CLOSERS[kind]))
        if not self.take(_CLOSERS[kind]):
            self.report(line, f"'{kind}' is never closed: add '{_CLOSERS[kind]}'")
        return combined(_KINDS[kind], [inner])

    def _word(self, text: str, line: int) -> Expression:
        try:
            word = unescape(_EXTERNAL_NAME.sub("", text), self.encoding)
        except ValueError as error:
            self.report(line, str(error))
            return NOTHING
        return NOTHING if word == "!NULL" else self.word(word, line)

    def _variable(self, text: str, line: int) -> Expression:
        if text in self.variables:
            return self.variables[text]
        if text in self.definition_lines:
            self.report(
                line,
                f"{text} is used before its definition on line {self.definition_lines[text]} is complete: "
                "define it first, and repeat with { } or < > instead of recursion",
            )
        else:
            hint = suggestion(text, self.variables) if len(self.problems) < _MAX_SUGGESTIONS else ""
            self.report(line, f"{text} is not defined{hint}: add {text} = ...; above")
        return NOTHING
