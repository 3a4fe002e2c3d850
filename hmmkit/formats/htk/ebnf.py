"""Grammars in the extended Backus-Naur form that HTK's HParse reads."""

import re

from hmmkit.errors import suggestion
from hmmkit.formats.grammar_parser import MAX_SUGGESTIONS, GrammarParser, Lexeme
from hmmkit.formats.htk.escapes import unescape
from hmmkit.language.expressions import NOTHING, Expression, network_of
from hmmkit.language.network import WordNetwork

_NAME = r"(?:\\\S|[^\s{}\[\]<>|=$();\\/*])+"
_TOKEN = re.compile(
    rf"(?P<comment>/\*.*?\*/)|(?P<unclosed>/\*)|(?P<variable>\${_NAME})|(?P<word>{_NAME})"
    r"|(?P<doubled><(?=<))|\S",
    re.DOTALL,
)
_BRACKETS = {"(": (")", "sequence"), "[": ("]", "optional"), "{": ("}", "star"), "<": (">", "plus")}
_BRACKETS["doubled"] = _BRACKETS["<"]
_EXTERNAL_NAME = re.compile(r"(?<=[^\\])%.+")


def parse_grammar(text: str, name: str, encoding: str | None = None) -> WordNetwork:
    """As `load_language`, for the text of the file `name`."""
    return _Parser(text, name, encoding).network()


class _Parser(GrammarParser):
    SYNTAX, TOKEN, BRACKETS = "EBNF", _TOKEN, _BRACKETS
    STRAY_CURE = "remove it or, in a word, write \\ before it; comments are /* like this */"

    def __init__(self, text: str, name: str, encoding: str | None) -> None:
        super().__init__(text, name)
        self.encoding = encoding
        self.variables: dict[str, Expression] = {}

    def at_definition(self) -> bool:
        return self.token.kind in ("variable", "word") and self.tokens[self.position + 1].kind == "="

    def network(self) -> WordNetwork:
        main, line = None, 0
        while self.token.kind != "end":
            if self.at_definition():
                self._define()
            elif not self.take(";"):
                line = self.token.line
                if main is not None:
                    self.report(line, "a second main expression: join the two with | in one ( )")
                main = self.alternatives(())
        if main is None:
            self.report(self.token.line, "no main expression: end the grammar with one, as in ( $digit )")
        self.refuse()
        return network_of(main or NOTHING, self.origins, f"{self.file}:{line}")

    def _define(self) -> None:
        kind, variable, line = self.token
        self.position += 2
        if kind == "word":
            self.report(line, f"a variable starts with $: write ${variable}")
            variable = "$" + variable
        self.variables[variable] = self.definition(variable, line, is_new=variable not in self.variables)

    def item(self, awaited: tuple[str, ...]) -> Expression:
        if self.token.kind == "doubled":
            self.report(self.token.line, "context-dependent loops (<< >>) are not supported: use < >")
        return super().item(awaited)

    def leaf(self, token: Lexeme) -> Expression | None:
        kind, text, line = token
        if kind == "variable":
            if text not in self.variables:
                hint = suggestion(text, self.variables) if len(self.problems) < MAX_SUGGESTIONS else ""
                self.report(line, f"{text} is not defined above{hint}: define it first, without recursion")
            return self.variables.get(text, NOTHING)
        if kind != "word":
            return None
        try:
            word = unescape(_EXTERNAL_NAME.sub("", text), self.encoding)
        except ValueError as error:
            self.report(line, str(error))
            return NOTHING
        return NOTHING if word == "!NULL" else self.word(word, line)
