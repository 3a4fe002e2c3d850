"""Reading an encoder's weights from safetensors, and checking that they are those that a model expects."""

import json
import mmap
import os
import threading
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.container import fingerprint, mapped_tensor
from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.encoder.download import (
    CONFIG,
    FOLDER_VARIABLE,
    WEIGHTS,
    full_name,
    hub_folder,
    is_folder,
)
from hmmkit.frontend.encoder.whisper import Whisper, tensor_shapes
from hmmkit.frontend.schema import MAX_DIMENSION
from hmmkit.frontend.settings import FrontEnd

_SIZES = ("num_mel_bins", "d_model", "encoder_ffn_dim", "encoder_layers", "max_source_positions")
_PREFIXES = ("model.encoder.", "encoder.", "")  # of a whole model with or without its head, or an encoder
_LEAST_POSITIONS = 50
_OPENING = threading.Lock()


class Weights(NamedTuple):
    whisper: Whisper
    checksum: str  # SHA-256 of the encoder's tensors


def pinned(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A new encoder front end's settings, completed from its weights. They are downloaded if need be."""
    name = full_name(settings["encoder"])
    folder = Path(name) if is_folder(name) else hub_folder(name, settings.get("revision"))
    whisper, checksum = read_weights(folder)
    layer = settings.get("layer") or max(1, round(2 * whisper.layers / 3))
    if layer > whisper.layers:
        raise UsageError(f"{name} has {whisper.layers} layers, so the layer cannot be {layer}")
    revision = None if is_folder(name) else folder.name
    found = {"encoder": name, "revision": revision, "checksum": checksum, "width": whisper.width}
    return {**settings, **found, "layer": layer}


def encoder_of(front_end: FrontEnd) -> Whisper:
    """The weights that a front end was made with, and no others."""
    name = os.environ.get(FOLDER_VARIABLE) or front_end.encoder
    given = name != front_end.encoder
    if (given or is_folder(name)) and not os.path.isdir(name):
        raise InputError(
            f"{name}: the folder of the encoder's weights is missing; put it back, "
            f"or set {FOLDER_VARIABLE} to the folder that holds them now"
        )
    folder = Path(name) if given or is_folder(name) else hub_folder(name, front_end.revision)
    whisper, checksum = read_weights(folder)
    if checksum != front_end.checksum:
        raise InputError(
            f"{folder}: holds different weights from those of {front_end.encoder} that the model or features "
            f"were made with (checksum {checksum[:12]}, not {front_end.checksum[:12]}); "
            f"set {FOLDER_VARIABLE} to a folder with the original weights, or train again"
        )
    if front_end.width != whisper.width or front_end.layer > whisper.layers:
        raise InputError(
            f"{name}: has {whisper.layers} layers of width {whisper.width}; correct the settings"
        )
    return whisper


def read_weights(folder: Path) -> Weights:
    """The encoder in a folder, by memory map. It is read once for as long as its files stay the same."""
    paths = [folder / CONFIG, folder / WEIGHTS]
    if missing := [path.name for path in paths if not path.is_file()]:
        raise InputError(
            f"{folder}: lacks {' and '.join(missing)}; "
            "save a Whisper model there in the transformers library's format, with safetensors weights"
        )
    stamps = tuple((status.st_size, status.st_mtime_ns) for status in map(os.stat, paths))
    with _OPENING:
        return _read(folder, stamps)


@lru_cache(maxsize=2)
def _read(folder: Path, stamps: object) -> Weights:
    sizes, heads = _read_config(folder / CONFIG)
    header, data = _map(path := folder / WEIGHTS)
    prefix = next((each for each in _PREFIXES if f"{each}conv1.weight" in header), "")
    tensors = {}
    for name, shape in tensor_shapes(*sizes).items():
        entry = header.get(prefix + name)
        if entry is None or tuple(entry["shape"]) != shape or entry["dtype"] not in ("F32", "F16", "BF16"):
            raise InputError(f"{path}: does not fit {CONFIG} (in {name}); save the model there again")
        if entry["dtype"] == "BF16":  # the upper half of a float32
            halves = mapped_tensor(data, entry | {"dtype": "U16"})
            tensors[name] = (halves.astype(np.uint32) << 16).view(np.float32)
        else:
            tensors[name] = mapped_tensor(data, entry).astype(np.float32, copy=False)
    return Weights(Whisper(tensors, heads, layers=sizes[3]), fingerprint({"heads": heads}, tensors))


def _read_config(path: Path) -> tuple[list[int], int]:
    """The `_SIZES`, and the number of attention heads."""
    try:
        config = json.loads(path.read_bytes())
        kind, activation = config.get("model_type"), config.get("activation_function", "gelu")
    except (ValueError, AttributeError, RecursionError):
        raise InputError(f"{path}: is incomplete or damaged; delete it, and download it again") from None
    if (kind, activation) != ("whisper", "gelu"):
        raise InputError(f"{path}: describes a {kind or 'unknown'} model; hmmkit runs only Whisper's encoder")
    *sizes, heads = values = [config.get(name) for name in (*_SIZES, "encoder_attention_heads")]
    if not all(type(value) is int and 0 < value <= 1 << 16 for value in values):
        raise InputError(f"{path}: lacks the encoder's sizes; save the model there again")
    if sizes[1] % 8 or sizes[2] % 8 or sizes[1] % heads or sizes[1] >= MAX_DIMENSION:
        raise InputError(f"{path}: the encoder's widths must be multiples of 8 and of its number of heads")
    if sizes[4] < _LEAST_POSITIONS:
        raise InputError(f"{path}: the encoder must take at least {_LEAST_POSITIONS} frames at once")
    return sizes, heads


def _map(path: Path) -> tuple[dict[str, Any], memoryview]:
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(path, "numpy"), open(path, "rb") as file:  # the library vets the header and the length
            data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except (SafetensorError, OSError):
        raise InputError(
            f"{path}: is incomplete or damaged, as after a download that was cut off; "
            f"delete {os.path.realpath(path)}, and download it again"
        ) from None
    end = 8 + int.from_bytes(data[:8], "little")
    return json.loads(bytes(data[8:end])), data[end:]
