"""The syntax of one file in the JSpeech Grammar Format (JSGF), by the W3C Note of 5 June 2000."""

import math
import re
from dataclasses import dataclass, field

from hmmkit.formats.grammar_parser import GrammarParser, Lexeme
from hmmkit.language.expressions import NOTHING, VOID, Expression, combined

GRAMMAR_NAME = r"[\w$-]+(?:\.[\w$-]+)*"
_TOKEN = re.compile(
    r"(?P<comment>//[^\n]*|/\*.*?\*/)|(?P<header>#JSGF\b[^;\n]*;?)|(?P<rule><[^\s<>]+>)"
    r'|(?P<quoted>"(?:[^"\\\n]|\\.)*+")|(?P<tag>\{(?:[^}\\]|\\.)*+\})|(?P<weight>/(?!\*)[^/\n]*/)'
    r'|(?P<word>[^\s;=|*+<>()\[\]{}/"]+)|(?P<unclosed>/\*|["{])|\S',
    re.DOTALL,
)
_WEIGHT = re.compile(r"/\s*\+?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[fFdD]?\s*/")
_BRACKETS = {"(": (")", "sequence"), "[": ("]", "optional")}
_FORMS = {
    "grammar": "one name for the file, as in grammar com.acme.commands;",
    "import": "import <grammar.rule>; or import <grammar.*>;",
}
_SPECIAL = {"<NULL>": NOTHING, "<VOID>": VOID}


@dataclass(frozen=True, eq=False)
class Rule:
    """In its body, a reference has the kind "rule", the name as its `word` and the line as its `place`."""

    file: str
    name: str
    public: bool
    body: Expression
    references: dict[str, int]  # the first line of each


@dataclass
class Grammar:
    file: str
    name: str = ""
    imports: list[tuple[str, str, int]] = field(default_factory=list)  # grammar, rule or "*", line
    rules: dict[str, Rule] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)  # word -> "file:line"
    has_tags: bool = False


def parse_syntax(text: str, file: str) -> Grammar:
    return _Parser(text, file).parse()


class _Parser(GrammarParser):
    SYNTAX, TOKEN, BRACKETS = "JSGF", _TOKEN, _BRACKETS
    STRAY_CURE = "remove it, or put its word in quotes; a weight starts its alternative"

    def __init__(self, text: str, file: str) -> None:
        super().__init__(text, file)
        self.grammar = Grammar(file, origins=self.origins)
        self.references: dict[str, int] = {}  # of the rule that is being read

    def at_definition(self) -> bool:
        at = self.position + (self.token.text == "public")
        return self.tokens[at].kind == "rule" and self.tokens[at + 1].kind == "="

    def parse(self) -> Grammar:
        if (header := self.take("header")) and not re.match(r"#JSGF\s*[Vv]?1\.0\b|#JSGF\s*;", header.text):
            self.report(header.line, "only version 1.0 is known: start with #JSGF V1.0;", fatal=True)
        while self.token.kind != "end":
            if self.at_definition():
                self._define()
            elif not self.take(";"):
                self._declare()
        self.refuse()
        return self.grammar

    def _declare(self) -> None:
        """The grammar's name, an import, or a fault."""
        line, texts = self.token.line, []
        while self.token.kind not in (";", "end") and not self.at_definition():
            texts.append(self.token.text)
            self.position += 1
        statement = " ".join(texts) + ";" * bool(self.take(";"))
        if (found := re.fullmatch(rf"grammar ({GRAMMAR_NAME});", statement)) and not self.grammar.name:
            self.grammar.name = found[1]
        elif found := re.fullmatch(rf"import <({GRAMMAR_NAME})\.([^\s.]+)>;", statement):
            self.grammar.imports.append((found[1], found[2], line))
        else:
            cure = _FORMS.get(texts[0], "a rule such as <name> = words;")
            self.report(line, f"cannot read '{statement[:60]}': write {cure}")

    def _define(self) -> None:
        public, (_, written, line) = bool(self.take("word", "public")), self.token
        self.position += 2
        if written in _SPECIAL or "." in written:
            self.report(line, f"{written} cannot be defined: choose another name, without a full stop")
        name, self.references = written[1:-1], {}
        body = self.definition(written, line, is_new=name not in self.grammar.rules)
        self.grammar.rules[name] = Rule(self.file, name, public, body, self.references)

    def alternatives(self, awaited: tuple[str, ...]) -> Expression:
        line, choices, weights = self.token.line, list[Expression](), []
        while not choices or self.take("|"):
            if weight := self.take("weight"):
                if not (number := _WEIGHT.fullmatch(weight.text)) or float(number[1]) > 1e100:
                    self.report(weight.line, f"{weight.text[:40]} is no weight: write one such as /2.5/")
                weights.append(float(number[1]) if number else 1.0)
            choices.append(self.sequence(awaited))
        if len(weights) == len(choices) and any(weights):
            total = math.log(sum(weights))
            shares = (math.log(weight) - total if weight else -math.inf for weight in weights)
            choices = [combined("weighted", [c], p) for c, p in zip(choices, shares, strict=True)]
        elif weights:
            self.report(line, "give each of these alternatives a weight, at least one of them above 0")
        return combined("choice", choices)

    def item(self, awaited: tuple[str, ...]) -> Expression:
        item, operators = super().item(awaited), set()
        while (kind := self.token.kind) in ("*", "+", "tag"):
            operators.add(kind)
            self.position += 1
        self.grammar.has_tags |= "tag" in operators
        return combined("star" if "*" in operators else "plus", [item]) if operators - {"tag"} else item

    def leaf(self, token: Lexeme) -> Expression | None:
        kind, text, line = token
        if kind == "word":
            return self.word(text, line)
        if kind == "quoted":
            words = re.sub(r'\\(["\\])', r"\1", text[1:-1]).split()
            return combined("sequence", [self.word(word, line) for word in words] or [NOTHING])
        if kind == "rule" and text not in _SPECIAL:
            self.references.setdefault(text[1:-1], line)
            return Expression("rule", word=text[1:-1], place=line)
        return _SPECIAL.get(text)
