"""JSGF grammars as word networks: their encoding, their imports, and the references among their rules."""

import codecs
import logging
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from hmmkit.data.text import decode_text, read_bytes
from hmmkit.errors import InputError, Problems, suggestion
from hmmkit.formats.jsgf_syntax import GRAMMAR_NAME, Grammar, parse_syntax
from hmmkit.language.expressions import Expression, combined, network_of
from hmmkit.language.network import WordNetwork, components

log = logging.getLogger(__name__)

MAX_GRAMMARS = 1000
_SUFFIXES = (".gram", ".jsgf")
_ENCODING = re.compile(rb"\s*#JSGF[ \t]+[^\s;]+[ \t]+([\w.:-]{1,40})")
_LOOK = re.compile(r"^[ \t]*(?:#JSGF\b|(?:public[ \t]*)?<[^\s<>]+>[ \t]*=)", re.MULTILINE)
_MAX_SUGGESTIONS = 20

_Key = tuple[str, str]  # a file, and the name of one of its rules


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
    public = [(name, rule) for rule in main.rules if main.rules[rule].public]
    if not public:
        raise InputError(f"{name}: JSGF: no rule is public: write public before those that may be said")
    linker = _Linker(main, encoding)
    linked = linker.link(public)
    grammars = list(linker.files.values())
    if any(grammar.has_tags for grammar in grammars):
        log.info("%s: JSGF's tags are ignored; the output holds the words", name)
    origins = {word: origin for each in reversed(grammars) for word, origin in each.origins.items()}
    return network_of(combined("choice", [linked[key] for key in public]), origins, name)


class _Linker:
    """Finds the rule that each reference means, and puts its expression there."""

    def __init__(self, main: Grammar, encoding: str | None) -> None:
        self.main, self.encoding = main, encoding
        self.files = {main.file: main}
        self.named = {main.name: main}
        self.meanings: dict[tuple[str, str | None], _Key] = {}  # by a file and a reference in it
        self.problems = Problems()

    def link(self, public: list[_Key]) -> dict[_Key, Expression]:
        """The expressions of these rules, and of those that they use."""
        for name, rule, line in self.main.imports:
            with self.problems:
                self._public(self._grammar(name, self.main, line), rule, self.main, line)
        keys, uses = list(public), list[tuple[int, int]]()
        numbers = {key: number for number, key in enumerate(keys)}
        for number, key in enumerate(keys):  # which grows
            for used in self._used_by(key):
                if numbers.setdefault(used, len(keys)) == len(keys):
                    keys.append(used)
                uses.append((number, numbers[used]))
        for rule in self.main.rules if not self.problems.found else ():
            self._used_by((self.main.file, rule))  # for the faults of rules that nothing uses
        self.problems.refuse()
        recursive = {user for user, used in uses if user == used}
        linked: dict[_Key, Expression] = {}
        for component in reversed(components(range(len(keys)), uses)):
            group = {keys[number]: index for index, number in enumerate(component)}
            bodies = [self._linked(self._body(key), key, group, linked, at_end=True) for key in group]
            whole = combined("recursion", bodies) if component[1:] or component[0] in recursive else None
            linked |= {key: whole._replace(place=at) if whole else bodies[at] for key, at in group.items()}
        self.problems.refuse()
        return linked

    def _body(self, key: _Key) -> Expression:
        return self.files[key[0]].rules[key[1]].body

    def _used_by(self, key: _Key) -> list[_Key]:
        used = []
        for reference in _references(self._body(key)):
            with self.problems:
                if (place := (key[0], reference.word)) not in self.meanings:
                    self.meanings[place] = self._meaning(
                        reference.word or "", self.files[key[0]], reference.place
                    )
                used.append(self.meanings[place])
        return used

    def _linked(
        self,
        part: Expression,
        key: _Key,
        group: Mapping[_Key, int],
        linked: Mapping[_Key, Expression],
        *,
        at_end: bool,
    ) -> Expression:
        """The part of a rule without references. `group` holds the rules that lead back to that one."""
        if part.kind == "rule":
            if (meant := self.meanings[key[0], part.word]) not in group:
                return linked[meant]
            if not at_end:
                self.problems.found.append(
                    f"{key[0]}:{part.place}: JSGF: <{part.word}> leads back to <{key[1]}> before that rule "
                    "ends, and a finite-state grammar allows only right recursion: put it last, or use * or +"
                )
            return Expression("jump", place=group[meant])
        parts = []
        for place, inner in enumerate(part.parts, 1):
            followed = part.kind in ("plus", "star") or (part.kind == "sequence" and place < len(part.parts))
            parts.append(self._linked(inner, key, group, linked, at_end=at_end and not followed))
        return combined(part.kind, parts, part.log_probability) if parts else part

    def _meaning(self, reference: str, user: Grammar, line: int) -> _Key:
        """A rule of the same file comes first. A full grammar name needs no import."""
        qualifier, _, rule = reference.rpartition(".")
        is_own = qualifier in ("", user.name, _simple(user.name))
        if is_own and rule in user.rules:
            return user.file, rule
        imported = [
            self._grammar(name, user, at)
            for name, wanted, at in user.imports
            if qualifier in (name, _simple(name)) or (not qualifier and wanted in (rule, "*"))
        ]
        if not imported and not is_own and GRAMMAR_NAME.fullmatch(qualifier):
            imported = [self._grammar(qualifier, user, line)]
        having = {each.file: each for each in imported if rule in each.rules}
        offering = [each for each in having.values() if each.rules[rule].public] or list(having.values())[:1]
        if offering[1:]:
            names = " or ".join(f"<{each.name}.{rule}>" for each in offering)
            raise InputError(f"{user.file}:{line}: JSGF: <{reference}> is ambiguous: write {names}")
        if not offering:
            hint = suggestion(rule, user.rules) if len(self.problems.found) < _MAX_SUGGESTIONS else ""
            raise InputError(
                f"{user.file}:{line}: JSGF: <{reference}> is not defined{hint}: define or import it"
            )
        return self._public(offering[0], rule, user, line)

    def _public(self, grammar: Grammar, rule: str, user: Grammar, line: int) -> _Key:
        if rule != "*" and not (rule in grammar.rules and grammar.rules[rule].public):
            raise InputError(f"{user.file}:{line}: JSGF: {grammar.file} has no public rule <{rule}>: add one")
        return grammar.file, rule

    def _grammar(self, name: str, user: Grammar, line: int) -> Grammar:
        if name in self.named:
            return self.named[name]
        place = f"{user.file}:{line}: JSGF"
        path = next((path for path in _candidates(name, user) if os.path.isfile(path)), None)
        if path is None:
            raise InputError(
                f"{place}: cannot find the grammar {name}: put {_simple(name)}.gram beside this file"
            )
        if str(path) not in self.files:
            if len(self.files) >= MAX_GRAMMARS:
                raise InputError(f"{place}: over {MAX_GRAMMARS} grammars are imported: join some")
            self.files[str(path)] = Grammar(str(path))  # so that a faulty file is read once
            self.files[str(path)] = parse_syntax(read_grammar_text(path, self.encoding), str(path))
        grammar = self.files[str(path)]
        if (
            grammar.name
            and name not in (grammar.name, _simple(grammar.name))
            and _simple(name) != grammar.name
        ):
            raise InputError(f"{place}: {path} holds the grammar {grammar.name}, not {name}: make them agree")
        return self.named.setdefault(name, grammar)


def _simple(name: str) -> str:
    return name.rpartition(".")[2]


def _candidates(name: str, user: Grammar) -> Iterator[Path]:
    """A package is a path of folders, from the user's folder or from the root of the user's own package."""
    folder, packages = Path(user.file).parent, tuple(user.name.split(".")[:-1])
    stems = [folder.joinpath(*name.split(".")), folder / name]
    if packages and folder.absolute().parts[-len(packages) :] == packages:
        stems.append(folder.absolute().parents[len(packages) - 1].joinpath(*name.split(".")))
    return (Path(f"{stem}{suffix}") for stem in (*stems, folder / _simple(name)) for suffix in _SUFFIXES)


def _references(body: Expression) -> Iterator[Expression]:
    waiting = [body]
    while waiting:
        if (part := waiting.pop()).kind == "rule":
            yield part
        waiting += reversed(part.parts)
