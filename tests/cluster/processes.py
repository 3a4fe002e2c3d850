"""Starting, watching and comparing the processes of these tests."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from hmmkit.formats.load_labels import load_labels

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 120  # seconds; only a hang comes near it


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, text=True, **options)


def hmmkit(*arguments, **options):
    return python("-m", "hmmkit", *arguments, stderr=subprocess.PIPE, **options)


def wait_until(condition):
    limit = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < limit, "it never happened"
        time.sleep(0.01)
    return found


def read_until(process, text):
    """Read a process's log up to a line that holds `text`."""
    assert any(text in line for line in process.stderr), f"it ended without saying '{text}'"


def assert_same_model(path, other, tolerance=1e-6):
    ours, theirs = load_file(path), load_file(other)
    assert ours.keys() == theirs.keys()
    for name, tensor in ours.items():
        np.testing.assert_allclose(tensor, theirs[name], rtol=0, atol=tolerance, err_msg=name)


def words(path):
    return {name: transcript.words for name, transcript in load_labels(path).best().items()}
