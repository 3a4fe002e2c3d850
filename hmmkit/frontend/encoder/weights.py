"""Reading an encoder's weights from safetensors, and checking that they are those that a model expects."""

import json
import logging
import mmap
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.container import fingerprint, mapped_tensor
from hmmkit.data.encoder_folders import known_folders, remember_folder
from hmmkit.errors import HmmkitError, InputError, UsageError
from hmmkit.frontend.encoder.download import (
    CONFIG,
    FOLDER_VARIABLE,
    cached_folders,
    download,
    full_name,
    hub_folder,
    is_folder,
    weight_files,
)
from hmmkit.frontend.encoder.whisper import Whisper, tensor_shapes
from hmmkit.frontend.settings import MAX_DIMENSION, EncoderFrontEnd

log = logging.getLogger(__name__)

_SIZES = ("num_mel_bins", "d_model", "encoder_ffn_dim", "encoder_layers", "max_source_positions")
_PREFIXES = ("model.encoder.", "encoder.", "")  # of a whole model with or without its head, or an encoder
_LEAST_POSITIONS = 50
_OPENING = threading.RLock()
_found: dict[str, Path] = {}  # the folder in which this process found the weights of each checksum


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
    _found[checksum] = folder
    if is_folder(name) and not remember_folder(checksum, folder):
        log.warning(
            f"{name}: its path cannot be recorded in hmmkit's cache folder; set HMMKIT_CACHE to one that "
            f"can be written, or later commands will need {FOLDER_VARIABLE} to find the weights"
        )
    revision = None if is_folder(name) else folder.name
    found = {"encoder": name, "revision": revision, "checksum": checksum, "width": whisper.width}
    return {**settings, **found, "layer": layer}


def local_folders(front_end: EncoderFrontEnd) -> list[Path]:
    """Where the weights may be, outside the hub's cache. A Dask worker is sent those of its caller."""
    given = os.environ.get(FOLDER_VARIABLE)
    return ([Path(os.path.abspath(given))] if given else []) + known_folders(front_end.checksum)


def encoder_of(front_end: EncoderFrontEnd, callers: Sequence[Path] = ()) -> Whisper:
    """The weights that a front end was made with, and no others. They are looked for once in a process."""
    with _OPENING:
        checksum, whisper = front_end.checksum, None
        with suppress(InputError):
            whisper = _checked(_found[checksum], front_end) if checksum in _found else None
        if whisper is None:
            _found[checksum] = _search(front_end, callers)
            whisper = read_weights(_found[checksum]).whisper
    if front_end.width != whisper.width or front_end.layer > whisper.layers:
        raise InputError(
            f"{front_end.encoder}: has {whisper.layers} layers of width {whisper.width}; correct the settings"
        )
    return whisper


def _search(front_end: EncoderFrontEnd, callers: Sequence[Path]) -> Path:
    """The first folder that has the right checksum. The model hub is asked last."""
    name, given, problems = front_end.encoder, os.environ.get(FOLDER_VARIABLE), []
    for folder in filter(os.path.isdir, _candidates(front_end, callers)):
        try:
            _checked(folder, front_end)
            return folder
        except InputError as error:
            problems.append(error)
    if given and not os.path.isdir(given):
        raise InputError(f"{given}: no such folder; set {FOLDER_VARIABLE} to that of the encoder's weights")
    if not (given or is_folder(name)):
        try:
            _checked(folder := download(name, front_end.revision), front_end)
            return folder
        except HmmkitError:
            if not callers:  # who counted on a folder, and not on the hub
                raise
    if problems:
        raise problems[0]
    if callers:
        raise InputError(
            f"{callers[0]}: a worker cannot see this folder of the encoder's weights; "
            f"set {FOLDER_VARIABLE} to one on a file system that all share"
        )
    raise InputError(
        f"{next(iter(known_folders(front_end.checksum)), name)}: the folder of the encoder's weights is "
        f"missing; put it beside the model, or set {FOLDER_VARIABLE} to the folder that holds them now"
    )


def _candidates(front_end: EncoderFrontEnd, callers: Sequence[Path]) -> Iterator[Path]:
    yield from dict.fromkeys([*callers, *local_folders(front_end)])
    if not is_folder(front_end.encoder):
        with suppress(HmmkitError):  # the download says what is amiss
            cached = cached_folders(front_end.encoder)
            yield from sorted(cached, key=lambda folder: folder.name != front_end.revision)


def _checked(folder: Path, front_end: EncoderFrontEnd) -> Whisper:
    whisper, checksum = read_weights(folder)
    if checksum != front_end.checksum:
        raise InputError(
            f"{folder}: holds different weights from those of {front_end.encoder} that the model or features "
            f"were made with (checksum {checksum[:12]}, not {front_end.checksum[:12]}); "
            f"set {FOLDER_VARIABLE} to a folder with the original weights, or train again"
        )
    return whisper


def read_weights(folder: Path) -> Weights:
    """The encoder in a folder, by memory map. It is read once for as long as its files stay the same."""
    paths = [folder / CONFIG, *weight_files(folder)]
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
    files = {path: _map(path) for path in weight_files(folder)}
    header = {name: (entry, data) for entries, data in files.values() for name, entry in entries.items()}
    path = folder if len(files) > 1 else next(iter(files))
    prefix = next((each for each in _PREFIXES if f"{each}conv1.weight" in header), "")
    tensors = {}
    for name, shape in tensor_shapes(*sizes).items():
        entry, data = header.get(prefix + name, (None, memoryview(b"")))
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
