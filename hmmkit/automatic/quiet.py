"""Keeping the passes of trial models out of the log."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_STEPS = ("hmmkit.training", "hmmkit.search", "hmmkit.failures")  # loggers


@contextmanager
def quiet_steps(*others: str) -> Iterator[None]:
    steps = {(step := logging.getLogger(name)): step.level for name in (*_STEPS, *others)}
    for step in steps:
        step.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for step, level in steps.items():
            step.setLevel(level)
