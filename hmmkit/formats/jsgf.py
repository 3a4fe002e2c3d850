"""JSGF grammars as word networks: their encoding, their imports, and the references among their rules."""

import codecs
import logging
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from hmmkit.data.text import decode_text, read_bytes
from hmmkit.errors import InputError, Problems, suggestion
from hmmkit.formats.grammar_parser import MAX_SUGGESTIONS
from hmmkit.formats.jsgf_syntax import GRAMMAR_NAME, Grammar, Rule, parse_syntax
from hmmkit.language.expressions import Expression, combined, network_of
from hmmkit.language.network import WordNetwork, components

log = logging.getLogger(__name__)

MAX_GRAMMARS = 1000
_SUFFIXES = (".gram", ".jsgf")
_ENCODING = re.compile(rb"\s*#JSGF[ \t]+[^\s;]+[ \t]+([\w.:-]{1,40})")
_LOOK = re.compile(r"^[ \t]*(?:#JSGF\b|(?:public[ \t]*)?<[^\s<>]+>[ \t]*=)", re.MULTILINE)


def is_jsgf(text: str) -> bool:
    """By its header or, as people leave that out, by a rule's definition."""
    return bool(_LOOK.search(text, 0, 100_000))


def read_grammar_text(path: Path, encoding: str | None) -> str:
    """As `read_text`, but the encoding that a JSGF header names stands in for `encoding`."""
    raw = read_bytes(path)
    if encoding is None and (found := _ENCODING.match(raw)):
        named = found[1].decode()
        try:
            codec = codecs.lookup("iso2022_jp" if named.upper() == "JIS" else named).name
            if codec.startswith("iso2022"):  # its bytes would pass for ASCII with control characters
                raw = raw.decode(codec).encode()
            encoding = None if "a".encode(codec) != b"a" or codec == "utf-8" else codec
        except (LookupError, ValueError):
            log.warning("%s:1: cannot use the encoding %s that the JSGF header names", path, named)
    return decode_text(raw, str(path), encoding)


def parse_jsgf(text: str, name: str, encoding: str | None = None) -> WordNetwork:
    """The network of all the public rules in the text of the file `name`."""
    main = parse_syntax(text, name)
    public = [rule for rule in main.rules.values() if rule.public]
    if not public:
        raise InputError(f"{name}: JSGF: no rule is public: write public before those that may be said")
    linker = _Linker(main, encoding)
    linked = linker.link(public)
    grammars = list(linker.files.values())
    if any(grammar.has_tags for grammar in grammars):
        log.info("%s: JSGF's tags are ignored; the output holds the words", name)
    origins = {word: origin for each in reversed(grammars) for word, origin in each.origins.items()}
    return network_of(combined("choice", [linked[rule] for rule in public]), origins, name)


class _Linker:
    """Finds the rule that each reference means, and puts its expression there."""

    def __init__(self, main: Grammar, encoding: str | None) -> None:
        self.main, self.encoding = main, encoding
        self.files = {main.file: main}
        self.named = {main.name: main}
        self.meanings: dict[Rule, dict[str, Rule]] = {}  # of the references in each rule that is used
        self.linked: dict[Rule, Expression] = {}
        self.problems = Problems()

    def link(self, public: list[Rule]) -> dict[Rule, Expression]:
        """The expressions of these rules, and of those that they use."""
        for name, wanted, line in self.main.imports:
            with self.problems:
                grammar = self._grammar(name, self.main, line)
                if wanted != "*":
                    _public(grammar, wanted, self.main, line)
        waiting = list(public)
        for rule in waiting:  # which grows
            if rule not in self.meanings:
                self.meanings[rule] = self._meanings(rule)
                waiting += self.meanings[rule].values()
        for rule in self.main.rules.values():
            if rule not in self.meanings:
                self._meanings(rule)  # for the faults of rules that nothing uses
        self.problems.refuse()
        uses = [(rule, used) for rule, meant in self.meanings.items() for used in meant.values()]
        for component in reversed(components(list(self.meanings), uses)):
            group = {rule: place for place, rule in enumerate(component)}
            bodies = [self._linked(rule.body, rule, group, at_end=True) for rule in group]
            if not group.keys().isdisjoint(self.meanings[component[0]].values()):
                whole = combined("recursion", bodies)
                bodies = [whole._replace(place=place) for place in group.values()]
            self.linked.update(zip(group, bodies, strict=True))
        self.problems.refuse()
        return self.linked

    def _linked(self, part: Expression, rule: Rule, group: Mapping[Rule, int], *, at_end: bool) -> Expression:
        """The part of a rule without references. `group` holds the rules that lead back to that one."""
        if part.kind == "rule":
            if (meant := self.meanings[rule][part.word or ""]) not in group:
                return self.linked[meant]
            if not at_end:
                self.problems.found.append(
                    f"{rule.file}:{part.place}: JSGF: <{part.word}> leads back to <{rule.name}> before its "
                    "end, and a finite-state grammar allows only right recursion: put it last, or use * or +"
                )
            return Expression("jump", place=group[meant])
        parts = []
        for place, inner in enumerate(part.parts, 1):
            followed = part.kind in ("plus", "star") or (part.kind == "sequence" and place < len(part.parts))
            parts.append(self._linked(inner, rule, group, at_end=at_end and not followed))
        return combined(part.kind, parts, part.log_probability) if parts else part

    def _meanings(self, rule: Rule) -> dict[str, Rule]:
        found = {}
        for reference, line in rule.references.items():
            with self.problems:
                found[reference] = self._meaning(reference, self.files[rule.file], line)
        return found

    def _meaning(self, reference: str, user: Grammar, line: int) -> Rule:
        """A rule of the same file comes first. A full grammar name needs no import."""
        qualifier, _, rule = reference.rpartition(".")
        is_own = qualifier in ("", user.name, _simple(user.name))
        if is_own and rule in user.rules:
            return user.rules[rule]
        imported = [
            self._grammar(name, user, at)
            for name, wanted, at in user.imports
            if qualifier in (name, _simple(name)) or (not qualifier and wanted in (rule, "*"))
        ]
        if not imported and not is_own and re.fullmatch(GRAMMAR_NAME, qualifier):
            imported = [self._grammar(qualifier, user, line)]
        having = {each.file: each for each in imported if rule in each.rules}
        offering = [each for each in having.values() if each.rules[rule].public] or list(having.values())[:1]
        if offering[1:]:
            names = " or ".join(f"<{each.name}.{rule}>" for each in offering)
            raise _error(user, line, f"<{reference}> is ambiguous: write {names}")
        if not offering:
            hint = suggestion(rule, user.rules) if len(self.problems.found) < MAX_SUGGESTIONS else ""
            raise _error(user, line, f"<{reference}> is not defined{hint}: define or import it")
        return _public(offering[0], rule, user, line)

    def _grammar(self, name: str, user: Grammar, line: int) -> Grammar:
        if name in self.named:
            return self.named[name]
        file = next(filter(os.path.isfile, _candidates(name, user)), None)
        if file is None:
            raise _error(user, line, f"no grammar {name} is found: put {_simple(name)}.gram beside this file")
        if file not in self.files:
            if len(self.files) >= MAX_GRAMMARS:
                raise _error(user, line, f"over {MAX_GRAMMARS} grammars are imported: join some")
            self.files[file] = Grammar(file)  # so that a faulty file is read once
            self.files[file] = parse_syntax(read_grammar_text(Path(file), self.encoding), file)
        grammar = self.files[file]
        if grammar.name not in ("", name, _simple(name)) and _simple(grammar.name) != name:
            raise _error(user, line, f"{file} holds the grammar {grammar.name}, not {name}: make them agree")
        return self.named.setdefault(name, grammar)


def _error(user: Grammar, line: int, problem: str) -> InputError:
    return InputError(f"{user.file}:{line}: JSGF: {problem}")


def _public(grammar: Grammar, rule: str, user: Grammar, line: int) -> Rule:
    if rule not in grammar.rules or not grammar.rules[rule].public:
        raise _error(user, line, f"{grammar.file} has no public rule <{rule}>: add one")
    return grammar.rules[rule]


def _simple(name: str) -> str:
    return name.rpartition(".")[2]


def _candidates(name: str, user: Grammar) -> Iterator[str]:
    """A package is a path of folders, from the user's folder or from the root of the user's own package."""
    folder, packages = Path(user.file).parent, tuple(user.name.split(".")[:-1])
    stems = [folder.joinpath(*name.split(".")), folder / name]
    if packages and folder.absolute().parts[-len(packages) :] == packages:
        stems.append(folder.absolute().parents[len(packages) - 1].joinpath(*name.split(".")))
    return (f"{stem}{suffix}" for stem in (*stems, folder / _simple(name)) for suffix in _SUFFIXES)
