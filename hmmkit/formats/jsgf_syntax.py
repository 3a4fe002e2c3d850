"""The syntax of one file in the JSpeech Grammar Format (JSGF), by the W3C Note of 5 June 2000."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from hmmkit.errors import InputError, Problems
from hmmkit.formats.grammar_tokens import GrammarParser, Lexeme, scan
from hmmkit.language.expressions import MAX_ARCS, MAX_NESTING, NOTHING, VOID, Expression, combined

MAX_TOKENS = 4 * MAX_ARCS

GRAMMAR_NAME = re.compile(r"[\w$-]+(?:\.[\w$-]+)*")
_TOKEN = re.compile(
    r"(?P<comment>//[^\n]*|/\*.*?\*/)|(?P<header>#JSGF\b[^;\n]*;?)|(?P<rule><[^\s<>]+>)"
    r'|(?P<quoted>"(?:[^"\\\n]|\\.)*+")|(?P<tag>\{(?:[^}\\]|\\.)*+\})|(?P<weight>/(?!\*)[^/\n]*/)'
    r'|(?P<word>[^\s;=|*+<>()\[\]{}/"]+)|(?P<open>/\*|["{])|\S',
    re.DOTALL,
)
_WEIGHT = re.compile(r"/\s*\+?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[fFdD]?\s*/")
_CLOSERS = {"(": ")", "[": "]"}
_ENDINGS = {"/*": "*/", "{": "}", '"': '"'}
_SPECIAL = {"<NULL>": NOTHING, "<VOID>": VOID}
_MAX_PROBLEMS = 100


@dataclass
class Rule:
    """In its body, a reference has the kind "rule", the name as its `word` and the line as its `place`."""

    body: Expression
    public: bool


@dataclass
class Grammar:
    file: str
    name: str = ""
    imports: list[tuple[str, str, int]] = field(default_factory=list)  # grammar, rule or "*", line
    rules: dict[str, Rule] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)  # word -> "file:line"
    has_tags: bool = False


def parse_syntax(text: str, file: str) -> Grammar:
    """The file's declarations. The first fault of each is listed."""
    return _Parser(text, file).parse()


class _Parser(GrammarParser):
    def __init__(self, text: str, file: str) -> None:
        self.grammar = Grammar(file)
        super().__init__(self._scan(text), file)
        self.grammar.origins = self.origins

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.grammar.file}:{line}: JSGF: {problem}")

    def _scan(self, text: str) -> Iterator[Lexeme]:
        for count, token in enumerate(scan(_TOKEN, text)):
            if count >= MAX_TOKENS and token.kind != "end":
                raise self._error(token.line, f"the file has over {MAX_TOKENS:,} tokens: use an n-gram")
            if token.kind == "open":
                raise self._error(token.line, f"{token.text} is never closed: add {_ENDINGS[token.text]}")
            if token.kind != "comment":
                yield token

    def _expect(self, kind: str, what: str) -> Lexeme:
        if token := self.take(kind):
            return token
        raise self._error(self.token.line, f"expected {what} before {self.token.text[:40]}")

    def _at_definition(self) -> bool:
        at = self.position + (self.token.text == "public")
        return self.tokens[at].kind == "rule" and self.tokens[at + 1].kind == "="

    def parse(self) -> Grammar:
        problems = Problems()
        if (header := self.take("header")) and not re.match(r"#JSGF\s*[Vv]?1\.0\b|#JSGF\s*;", header.text):
            raise self._error(header.line, "only version 1.0 is known: start with #JSGF V1.0;")
        while self.token.kind != "end" and len(problems.found) < _MAX_PROBLEMS:
            first = self.position
            with problems:
                self._declaration()
                continue
            self.position = max(self.position, first + 1)
            while self.token.kind != "end" and not self.take(";") and not self._at_definition():
                self.position += 1
        problems.refuse()
        return self.grammar

    def _declaration(self) -> None:
        line = self.token.line
        if self.take("word", "grammar"):
            name = self._expect("word", "the grammar's name").text
            if self.grammar.name or not GRAMMAR_NAME.fullmatch(name):
                raise self._error(line, "a file has one name, as in: grammar com.acme.commands;")
            self.grammar.name = name
        elif self.take("word", "import"):
            grammar, _, rule = self._expect("rule", "<grammar.rule>").text[1:-1].rpartition(".")
            if not GRAMMAR_NAME.fullmatch(grammar):
                raise self._error(line, "write import <grammar.rule>; or import <grammar.*>;")
            self.grammar.imports.append((grammar, rule, line))
        elif self.token.kind != ";":
            self._definition(line)
        self._expect(";", ";")

    def _definition(self, line: int) -> None:
        public = bool(self.take("word", "public"))
        name = self._expect("rule", "a rule such as <name> = words;").text
        self._expect("=", "=")
        body = self._alternatives(0)
        if name in _SPECIAL or "." in name:
            raise self._error(line, f"{name} cannot be defined: choose another name, without a full stop")
        if name[1:-1] in self.grammar.rules:
            raise self._error(line, f"{name} is defined twice: rename one, or join them with |")
        self.grammar.rules[name[1:-1]] = Rule(body, public)

    def _alternatives(self, depth: int) -> Expression:
        line, choices, weights = self.token.line, list[Expression](), []
        while not choices or self.take("|"):
            if weight := self.take("weight"):
                if not (number := _WEIGHT.fullmatch(weight.text)) or float(number[1]) > 1e100:
                    raise self._error(
                        weight.line, f"{weight.text[:40]} is no weight: write one such as /2.5/"
                    )
                weights.append(float(number[1]))
            choices.append(self._sequence(depth))
        if not weights:
            return combined("choice", choices)
        if len(weights) < len(choices) or not any(weights):
            raise self._error(line, "give each of these alternatives a weight, at least one of them above 0")
        total = math.log(sum(weights))
        shares = (math.log(weight) - total if weight else -math.inf for weight in weights)
        return combined(
            "choice", [combined("weighted", [c], p) for c, p in zip(choices, shares, strict=True)]
        )

    def _sequence(self, depth: int) -> Expression:
        items = []
        while self.token.kind in ("word", "quoted", "rule", *_CLOSERS) and not self._at_definition():
            item, repeats = self._item(depth), set()
            while operator := self.take("*") or self.take("+") or self.take("tag"):
                repeats.add(operator.kind)
            self.grammar.has_tags |= "tag" in repeats
            items.append(
                combined("star" if "*" in repeats else "plus", [item]) if repeats - {"tag"} else item
            )
        if self.token.kind in ("weight", "/"):
            raise self._error(self.token.line, "a weight starts its alternative; put a word with / in quotes")
        if not items:
            raise self._error(
                self.token.line, f"a word is missing before {self.token.text[:40]}: write <NULL> for none"
            )
        return combined("sequence", [item for item in items if item is not NOTHING] or [NOTHING])

    def _item(self, depth: int) -> Expression:
        kind, text, line = self.token
        self.position += 1
        if kind == "rule":
            return _SPECIAL.get(text) or Expression("rule", word=text[1:-1], place=line)
        if kind in _CLOSERS:
            if depth == MAX_NESTING:
                raise self._error(line, f"brackets nest over {MAX_NESTING} deep: use rules")
            inner = self._alternatives(depth + 1)
            self._expect(_CLOSERS[kind], f"{_CLOSERS[kind]} for the {kind} of line {line}")
            return combined("optional", [inner]) if kind == "[" else inner
        words = [text] if kind == "word" else re.sub(r'\\(["\\])', r"\1", text[1:-1]).split()
        return combined("sequence", [self.word(word, line) for word in words] or [NOTHING])
