"""Every command, option and public name of a release keeps working.

`released/interface.txt` lists them. When something is added, run this file to add its lines there.
"""

import dataclasses
import inspect
from pathlib import Path

import click

import hmmkit
from hmmkit.cli.main import program

LISTED = Path(__file__).parent / "released/interface.txt"
MEMBERS = {
    "Utterance": "words speaker",
    "Features": "__len__ utterances lengths frames take",
    "FrontEnd": "rate dimension frame_shift",
    "Model": "save front_end history",
    "Labels": "best",
    "Transcript": "words level",
    "Score": "words errors substitutions deletions insertions wer interval",
    "Decoder": "recognise",
    "Listener": "feed finish listen",
    "Spotter": "feed finish listen",
}
NO_PUBLIC_CONSTRUCTOR = ("Features", "FrontEnd", "Model", "Score")


def command_lines():
    for name in program.list_commands(None):
        yield f"hmmkit {name}"
        parameters = program.get_command(None, name).params
        for place, argument in enumerate(p for p in parameters if isinstance(p, click.Argument)):
            yield f"hmmkit {name} argument {place + 1}{'...' if argument.nargs < 0 else ''}"
        for option in (p for p in parameters if isinstance(p, click.Option)):
            values = [""] if option.is_flag else getattr(option.type, "choices", ["VALUE"])
            for flag in (*option.opts, *option.secondary_opts):
                yield from (f"hmmkit {name} {flag} {value}".rstrip() for value in values)


def parameter_lines(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{place}: "
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({position}{parameter.name}{default})"


def python_lines():
    for name in hmmkit.__all__:
        yield name
        public = getattr(hmmkit, name)
        if name not in NO_PUBLIC_CONSTRUCTOR and not name.endswith("Error"):
            yield from parameter_lines(name, public)
        fields = [f.name for f in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
        for member in MEMBERS.get(name, "").split():
            if inspect.isfunction(method := getattr(public, member, None)):
                yield from parameter_lines(f"{name}.{member}", method)
            elif member in fields or hasattr(public, member):
                yield f"{name}.{member}"


def interface():
    return {*command_lines(), *python_lines()}


def test_nothing_released_is_gone():
    assert sorted(set(LISTED.read_text().splitlines()) - interface()) == []


def test_nothing_new_is_unlisted():
    assert sorted(interface() - set(LISTED.read_text().splitlines())) == []


if __name__ == "__main__":
    LISTED.write_text(
        "".join(f"{line}\n" for line in sorted({*LISTED.read_text().splitlines(), *interface()}))
    )
