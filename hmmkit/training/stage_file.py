"""The result of a stage of training, as files: a container, and beside it the models and features in it."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.archive import write_features
from hmmkit.data.container import read_container, well_formed, write_container
from hmmkit.data.features import Features, read_features
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model, read_model
from hmmkit.model.outputs import Array

VERSION = 1


def write_stage(path: Path, result: Any) -> None:
    """Store plain values, arrays, models, features, and hmmkit's own records and collections of those.

    The container is written last, so a stage that has one is whole.
    """
    tensors: dict[str, Array] = {}
    files: list[str] = []

    def beside(suffix: str) -> Path:
        files.append(f"{path.stem}.{len(files)}{suffix}")
        return path.with_name(files[-1])

    def stored(value: Any) -> Any:
        if value is None or isinstance(value, str | int | float | np.generic):
            return value
        if isinstance(value, np.ndarray):
            tensors[name := str(len(tensors))] = value
            return ["array", name]
        if isinstance(value, Path):
            return ["path", str(value)]
        if isinstance(value, Lexicon):
            return ["lexicon", value.to_dict(), list(value.entries)]
        if isinstance(value, Model):
            value.save(file := beside(".hmm"))
            return ["model", file.name, value.name]
        if isinstance(value, Features):
            write_features(file := beside(".feats"), value.front_end, value.items())
            return ["features", file.name, value.name, *map(stored, value.utterances)]
        if isinstance(value, Mapping):
            return ["dict", *(stored(each) for item in value.items() for each in item)]
        if (kind := type(value)) in (list, tuple):
            return [kind.__name__, *map(stored, value)]
        members = (stored(getattr(value, name)) for name in _members(kind))
        return ["record", kind.__module__, kind.__name__, *members]

    write_container(path, "checkpoint", VERSION, {"result": stored(result)}, tensors)


def read_stage(path: Path, *, verify: bool) -> Any:
    """What `write_stage` was given. Features stay in their archives, and are read only to `verify` them."""
    container = read_container(path, "checkpoint", VERSION)

    def restored(value: Any) -> Any:
        match value:
            case ["array", name]:
                return container.tensors[name]
            case ["path", text]:
                return Path(text)
            case ["lexicon", stored, words]:
                return Lexicon.from_dict(stored | {"entries": {w: stored["entries"][w] for w in words}})
            case ["model", file, name]:
                return replace(read_model(path.with_name(file)), name=name)
            case ["features", file, name, *utterances]:
                features = replace(read_features(path.with_name(file)), name=name)
                if verify:
                    features.verify()
                return features.with_utterances(map(restored, utterances))
            case ["dict", *items]:
                return dict(zip(map(restored, items[::2]), map(restored, items[1::2]), strict=True))
            case ["list" | "tuple" as kind, *items]:
                return (list if kind == "list" else tuple)(map(restored, items))
            case ["record", module, name, *members] if module.startswith("hmmkit."):
                kind = getattr(import_module(module), name)
                return kind(**dict(zip(_members(kind), map(restored, members), strict=True)))
            case list():
                raise ValueError("it holds a result of an unknown kind")
        return value

    with well_formed(path):
        return restored(container.metadata["result"])


def _members(kind: Any) -> list[str]:
    """The fields of a dataclass or a named tuple."""
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(kind._fields)
