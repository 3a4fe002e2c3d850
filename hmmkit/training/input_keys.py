"""The key under which a checkpoint keeps a result: a hash of all that went into it."""

import hashlib
import os
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from types import MethodType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hmmkit import __version__
from hmmkit.data.container import fingerprint
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, label_lines
from hmmkit.language.lexicon import Lexicon

_speakers = WeakKeyDictionary[Features, str]()


def key_of(inputs: Any) -> str:
    """It is the same in every process, whatever the threads and the scheduler."""
    return fingerprint({"version": __version__, "inputs": _identity(inputs)}, {})


def _identity(value: Any) -> Any:
    """What tells one input from another, in JSON's types."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Features):
        return [value.fingerprint, _speakers_of(value)]
    if hasattr(value, "fingerprint"):
        return value.fingerprint
    if isinstance(value, np.ndarray):
        return fingerprint({}, {"": value})
    if isinstance(value, Labels):
        return fingerprint({"lines": list(label_lines(value))}, {})
    if isinstance(value, Lexicon):
        return fingerprint(value.to_dict(), {})
    if isinstance(value, Path):
        return _file_identity(value)
    if hasattr(value, "inputs"):  # only these bear on a result
        return _identity(value.inputs)
    if is_dataclass(value):
        return _identity([getattr(value, field.name) for field in fields(value) if field.name != "origin"])
    if isinstance(value, partial):
        return _identity([value.func, value.args, value.keywords | {"jobs": None}])
    if isinstance(value, MethodType):
        return _identity([value.__func__, value.__self__])
    if isinstance(value, Mapping | Set):
        return _identity(sorted(value.items() if isinstance(value, Mapping) else value))
    if isinstance(value, list | tuple):
        return list(map(_identity, value))
    return getattr(value, "__qualname__", None) or repr(value)


def _file_identity(path: Path) -> list[Any]:
    """A recording is known by its size and time, since reading it would be much of the work to be saved."""
    with suppress(OSError, ValueError):
        status = path.stat()
        return [os.path.abspath(path), status.st_size, status.st_mtime_ns]
    return [str(path)]


def _speakers_of(features: Features) -> str:
    """A fingerprint leaves them out."""
    if features not in _speakers:
        names = "\0".join(utterance.speaker or "" for utterance in features.utterances)
        _speakers[features] = hashlib.sha256(names.encode(errors="surrogatepass")).hexdigest()
    return _speakers[features]
