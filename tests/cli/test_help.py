import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

import hmmkit
from hmmkit.cli.main import program

NAMES = program.list_commands(click.Context(program))


def calls_in(example):
    """The arguments of each call of hmmkit in some lines of shell."""
    for line in example.replace("\\\n", " ").replace('"$(', "( ").replace(')"', " )").splitlines():
        words = shlex.shlex(line, posix=True, punctuation_chars=True)
        words.whitespace_split = True
        call = None
        for word in [*words, ";"]:
            if call is not None and word.strip("|&;<>()"):
                call.append(word)
            elif call is not None:
                yield call
                call = None
            elif word == "hmmkit":
                call = []


@pytest.mark.parametrize("name", [None, *NAMES])
def test_help_has_an_example_that_parses(run, name):
    text = run(*filter(None, [name]), "--help").stdout
    calls = list(calls_in(text.partition("Example")[2].partition("Options:")[0]))
    assert calls and (name is None or any(call[0] == name for call in calls))
    for first, *rest in calls:
        command = program.get_command(click.Context(program), first)
        assert command is not None, f"no command {first}"
        # Unknown options, bad values and missing arguments raise. A shell's variable stands for a number.
        command.make_context(
            first, ["1" + word[word.find("/") :] * ("/" in word) if "$" in word else word for word in rest]
        )


def test_no_help_imports_a_numerical_library():
    script = """
import sys
from hmmkit.cli.main import program
for name in sys.argv[1:]:
    program([*name.split(), "--help"], standalone_mode=False)
    heavy = {"numpy", "scipy", "soundfile", "soxr", "safetensors", "matplotlib", "dask"} & set(sys.modules)
    assert not heavy, f"hmmkit {name} --help imports {heavy}"
"""
    done = subprocess.run([sys.executable, "-c", script, "", *NAMES], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == len(NAMES) + 1


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    ("typed", "offered"),
    [("vali", "validate"), ("validate a.tsv --lex", "--lexicon"), ("score a b --level p", "phone")],
)
def test_bash_completes(tmp_path, typed, offered):
    (tmp_path / "hmmkit").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m hmmkit "$@"\n')
    (tmp_path / "hmmkit").chmod(0o755)
    script = f"""
        eval "$(hmmkit completion bash)"
        COMP_WORDS=(hmmkit {typed}) COMP_CWORD={len(typed.split())}
        $(complete -p hmmkit | sed 's/.*-F \\([^ ]*\\).*/\\1/') hmmkit
        echo "${{COMPREPLY[@]}}"
    """
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == [offered], done.stderr


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_get_their_own_script(run, shell):
    assert f"_HMMKIT_COMPLETE={shell}_complete" in run("completion", shell).stdout


def test_help_groups_every_command_with_its_whole_summary(run):
    text = " ".join(run("--help").stdout.split())
    modules = {path.stem for path in (Path(hmmkit.__file__).parent / "cli/commands").glob("[!_]*.py")}
    assert sorted(NAMES) == sorted(name.replace("_", "-") for name in modules)
    assert "Main commands: train Train" in text and "..." not in text.partition("Options:")[2]
    for name in NAMES:
        summary = program.get_command(None, name).help.partition("\n\n")[0]
        assert f"{name}{summary}".replace(" ", "") in text.replace(" ", "")


def test_a_mistyped_command_gets_a_suggestion(run):
    assert "'train'" in run("trian", code=2).stderr.partition("Did you mean")[2]
