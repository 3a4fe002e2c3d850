"""Seeded damage to a sample file, to show that a reader answers with a result or a clean error."""

import random
import re
import signal
import tracemalloc
from contextlib import contextmanager

from hmmkit.errors import HmmkitError

MAX_CPU_SECONDS = 10  # for one input; only a reader that hangs comes near it
MAX_BYTES = 256 << 20

_NUMBERS = [b"0", b"-1", b"1e999", b"nan", b"-inf", b"2147483648", b"99999999999", b"9" * 5000, b"0.5", b""]
_TOKENS = [bytes([byte]) for byte in b"\0\t\n\r \"'\\#$,;=()[]{}<>|*~./\xff"]
_TOKENS += [b"\xff\xff\xff\x7f", b"\xff" * 8, bytes(4), "ñ한²".encode(), b"(" * 3000, b"[" * 3000]


def mutations(sample: bytes, seed, count):
    """Yield `count` copies of `sample`, each with one to three random edits."""
    rng = random.Random(seed)
    for _ in range(count):
        data = sample
        for _ in range(rng.choice([1, 1, 2, 3])):
            data = _edit(data, rng)
        yield data


def survives(reader, sample, tmp_path, suffix, count=200, seed=0):
    """Call `reader(path)` on each mutation of `sample` (bytes or str), and return how many it refused.

    Anything but a result or an HmmkitError fails, as does too much time or memory.
    The input that failed stays in `tmp_path`.
    """
    sample = sample.encode() if isinstance(sample, str) else sample
    path = tmp_path / f"fuzzed{suffix}"
    path.write_bytes(sample)
    reader(path)  # the sample itself must be good, or the mutations would reach nothing
    refused = 0
    tracemalloc.start()
    try:
        for data in mutations(sample, seed, count):
            path.unlink()  # the last result may still map the old file
            path.write_bytes(data)
            try:
                with _time_limit():
                    reader(path)
            except HmmkitError:
                refused += 1
            assert tracemalloc.get_traced_memory()[1] < MAX_BYTES, f"{path} took too much memory"
    finally:
        tracemalloc.stop()
    return refused


@contextmanager
def _time_limit():
    if not hasattr(signal, "setitimer"):  # Windows
        yield
        return
    previous = signal.signal(signal.SIGVTALRM, _hung)
    signal.setitimer(signal.ITIMER_VIRTUAL, MAX_CPU_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def _hung(number, frame):
    raise AssertionError("the reader hangs on this input")


def _edit(data, rng):
    at = rng.randrange(len(data) + 1)
    lines = data.splitlines(keepends=True) or [b""]
    line = rng.randrange(len(lines))
    match rng.randrange(9):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 2:
            return data[:at] + data[at + rng.randint(1, 16) :]
        case 3:
            return data[:at] + rng.choice(_TOKENS) + data[at:]
        case 4:
            token = rng.choice(_TOKENS)
            return data[:at] + token + data[at + len(token) :]
        case 5:
            del lines[line]
        case 6:
            lines.insert(rng.randrange(len(lines)), lines[line])
        case _:
            spans = [found.span() for found in re.finditer(rb"-?\d+(?:\.\d+)?", data)] or [(at, at)]
            start, end = rng.choice(spans)
            return data[:start] + rng.choice(_NUMBERS) + data[end:]
    return b"".join(lines)
