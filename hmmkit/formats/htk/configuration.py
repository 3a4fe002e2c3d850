"""The syntax of HTK's configuration files, and which of several settings of one name is in force."""

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.text import read_text
from hmmkit.errors import InputError
from hmmkit.formats.htk.kinds import TICKS

MAX_CHARACTERS = 1 << 18  # of a configuration with all that it includes
_MAX_INCLUDES = 32
_SETTING = re.compile(r"""\s*(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s#]+))""")
_INCLUDE = re.compile(r"""\s*#\s*include\s+(?:["']([^"'\0]+)["']|([^\s\0]+)\s*$)""")
_YAML_SECTION = re.compile(r"^HCopy:[ \t]*(?:\{[^}]*\}|(?:#.*)?(?:\n+[ \t]+\w+:.*)+)", re.MULTILINE)
_YAML_PAIR = re.compile(r"""#.*|(?<=[\s{,])(\w+):[ \t]+["']?([^\s,}"']+)""")
_YAML_RATE = re.compile(r"""^samplerate:[ \t]*["']?([1-9]\d{0,8})\b""", re.MULTILINE)


class Setting(NamedTuple):
    module: str  # "" for every module
    name: str
    value: str
    place: str  # "file:line"


@dataclass
class Configuration:
    """The settings in a file and in those that it includes, in order, and the lines that cannot be read."""

    origin: str
    settings: list[Setting] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def find(self, name: str) -> Setting | None:
        """What HParm, which computes features, is given: its own last setting, or else the last for all."""
        modules = ("HPARM", "", "HWAVE") if name == "SOURCERATE" else ("HPARM", "")
        return next((self._last[module, name] for module in modules if (module, name) in self._last), None)

    def applies(self, setting: Setting) -> bool:
        return self.find(setting.name) is setting

    @cached_property
    def _last(self) -> dict[tuple[str, str], Setting]:
        return {(setting.module, setting.name): setting for setting in self.settings}


def parse_configuration(text: str, path: Path, encoding: str | None = None) -> Configuration:
    """Lines of `[MODULE:] NAME = VALUE`, or else the HCopy section of Prosodylab-Aligner's YAML file."""
    config = Configuration(str(path))
    sizes: list[int] = []

    def read(text: str, path: Path) -> None:
        sizes.append(len(text))
        if sum(sizes) > MAX_CHARACTERS:
            raise InputError(f"{path}: is longer than the {MAX_CHARACTERS:,} characters of a configuration")
        if len(sizes) > _MAX_INCLUDES:
            raise InputError(f"{path}: #include goes in a circle, or names more than {_MAX_INCLUDES} files")
        if section := _YAML_SECTION.search(text):
            config.settings += _yaml_settings(section, path)
            return
        for number, line in enumerate(text.split("\n"), 1):
            place = f"{path}:{number}"
            if not (include := _INCLUDE.match(line)):
                _add_line(config, line, place)
            elif os.path.isfile(other := path.parent / (include[1] or include[2])):
                read(read_text(other, encoding), other)
            elif include[1]:  # without quotes it may be a comment
                config.problems.append(f"{place}: {other} is included, but there is no such file")

    read(text, path)
    return config


def _add_line(config: Configuration, line: str, place: str) -> None:
    at = 0
    while found := _SETTING.match(line, at):
        value = found[found.lastindex or 0]
        config.settings.append(Setting((found[1] or "").upper(), found[2].upper(), value, place))
        at = found.end()
    if rest := line[at:].partition("#")[0].strip():
        config.problems.append(f"{place}: expected NAME = VALUE, not '{rest[:40]}'")


def _yaml_settings(section: re.Match[str], path: Path) -> list[Setting]:
    def place(found: re.Match[str]) -> str:
        line = section.string.count("\n", 0, found.start()) + 1
        return f"{path}:{line}"

    pairs = _YAML_PAIR.finditer(section.string, section.start() + len("HCopy:"), section.end())
    settings = [Setting("", pair[1].upper(), pair[2], place(pair)) for pair in pairs if pair[1]]
    if rate := _YAML_RATE.search(section.string):
        settings.insert(0, Setting("", "SOURCERATE", repr(TICKS / int(rate[1])), place(rate)))
    return settings
