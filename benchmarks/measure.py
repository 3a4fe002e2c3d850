"""What the benchmarks share: measuring whole processes, and finding the real speech."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Usage(NamedTuple):
    cpu: float  # user and system seconds, start-up included
    wall: float
    peak_mb: float  # resident memory, mapped files included
    stdout: str


def run(*command: object, cwd: Path | None = None) -> Usage:
    """Run a program to its end. "hmmkit" is the one beside this Python. A failure ends the benchmark."""
    words = [str(word) for word in command]
    if words[0] == "hmmkit":
        words[:1] = [sys.executable, "-m", "hmmkit"]
    # An installed package has its byte code, so a checkout may keep its own too.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.NamedTemporaryFile("r") as usage:
        launched = [sys.executable, "-S", ROOT / "benchmarks/launcher.py", usage.name, *words]
        done = subprocess.run(launched, cwd=cwd, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
        return Usage(*map(float, usage.read().split()), done.stdout)


def least(measure: Callable[[], float], repeats: int = 3) -> float:
    """The least of several measurements: other work on the machine only ever adds time."""
    return min(measure() for _ in range(repeats))


def data_folder() -> Path:
    """The folder that holds the corpora."""
    folder = os.environ.get("HMMKIT_DATA")
    if not folder:
        sys.exit("set HMMKIT_DATA to the folder that holds the corpora: see benchmarks/README.md")
    return Path(folder).resolve()


def corpus_table(name: str, folder: Path) -> Path:
    """Write the table of "fsdd" or "an4" into `folder`, as the recipes do."""
    script = f'source "$0"; {name}_table "$1"'
    table = folder / f"{name}.tsv"
    table.write_text(run("bash", "-c", script, ROOT / "recipes/stages.sh", data_folder() / name).stdout)
    return table
