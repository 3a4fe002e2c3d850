"""Reading an encoder's weights from safetensors, and checking that they are those that a model expects."""

import json
import logging
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.container import BFLOAT16, fingerprint, map_safetensors
from hmmkit.data.encoder_folders import known_folders, remember_folder
from hmmkit.errors import HmmkitError, InputError, UsageError
from hmmkit.frontend.encoder.download import (
    CONFIG,
    FOLDER_VARIABLE,
    SHARDS,
    WEIGHTS,
    cached_folders,
    download,
    full_name,
    is_folder,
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


def hub_folder(name: str, revision: str | None) -> Path:
    """The files of a revision, from the cache if they are whole there. With no revision, any will do."""
    for folder in cached_folders(name):
        with suppress(InputError):
            if revision in (None, folder.name) and read_weights(folder):
                return folder
    return download(name, revision)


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
    name, folders, problems = front_end.encoder, [*callers, *local_folders(front_end)], []
    for folder in filter(os.path.isdir, _with_cached(folders, front_end)):
        try:
            _checked(folder, front_end)
            return folder
        except InputError as error:
            problems.append(error)
    if not (is_folder(name) or callers or os.environ.get(FOLDER_VARIABLE)):
        _checked(folder := download(name, front_end.revision), front_end)
        return folder
    if problems:
        raise problems[0]
    raise InputError(
        f"{folders[0] if folders else name}: the folder of the encoder's weights is missing; put it beside "
        f"the model, or set {FOLDER_VARIABLE} to the folder that holds them now, where any workers can see it"
    )


def _with_cached(folders: Sequence[Path], front_end: EncoderFrontEnd) -> Iterator[Path]:
    """The hub's library is slow to import, so its cache is looked into last."""
    yield from folders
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
    shards = [] if (folder / WEIGHTS).is_file() else sorted(folder.glob(SHARDS))
    paths = (folder / CONFIG, *(shards or [folder / WEIGHTS]))
    if missing := [path.name for path in paths if not path.is_file()]:
        raise InputError(
            f"{folder}: lacks {' and '.join(missing)}; "
            "save a Whisper model there in the transformers library's format, with safetensors weights"
        )
    stamps = tuple((status.st_size, status.st_mtime_ns) for status in map(os.stat, paths))
    with _OPENING:
        return _read(paths, stamps)


@lru_cache(maxsize=2)
def _read(paths: tuple[Path, ...], stamps: object) -> Weights:
    config, *files = paths
    sizes, heads = _read_config(config)
    stored = {name: tensor for path in files for name, tensor in _tensors(path).items()}
    prefix = next((each for each in _PREFIXES if f"{each}conv1.weight" in stored), "")
    tensors = {}
    for name, shape in tensor_shapes(*sizes).items():
        tensor = stored.get(prefix + name, np.empty(0))
        if tensor.dtype == BFLOAT16:  # the upper half of a float32
            tensor = (tensor.view("<u2").astype(np.uint32) << 16).view(np.float32)
        if tensor.shape != shape or tensor.dtype.kind != "f":
            raise InputError(
                f"{config.parent}: lacks a shard, or does not fit {CONFIG} (in {name}); save it there again"
            )
        tensors[name] = tensor.astype(np.float32, copy=False)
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


def _tensors(path: Path) -> dict[str, np.ndarray]:
    try:
        return map_safetensors(path)[1]
    except (InputError, OSError, KeyError):
        raise InputError(
            f"{path}: is incomplete or damaged, as after a download that was cut off; "
            f"delete {os.path.realpath(path)}, and download it again"
        ) from None
