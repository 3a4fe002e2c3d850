"""Finding an encoder's files: in a folder, in the model hub's cache, or else by downloading them."""

import errno
import json
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from hmmkit.errors import HmmkitError, InputError, install_extra, listed, suggestion

log = logging.getLogger(__name__)

SHORT_NAMES = tuple(f"whisper-{size}" for size in ("tiny", "base", "small"))
CONFIG, WEIGHTS = "config.json", "model.safetensors"
INDEX = f"{WEIGHTS}.index.json"  # in place of the weights, it names the shard that holds each tensor
FOLDER_VARIABLE = "HMMKIT_ENCODER"
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_SHARD_NAME = re.compile(r"\w[\w.-]*\.safetensors")
_NOT_ENCODER = re.compile(r"(model\.)?decoder\.|proj_out\.")


def full_name(name: str) -> str:
    """A folder's absolute path, or a model hub's name. A folder that holds an encoder comes first."""
    if name in SHORT_NAMES and not os.path.isfile(os.path.join(name, CONFIG)):
        return f"openai/{name}"
    if os.path.isfile(name):
        raise InputError(f"{name}: is a file; give the folder that holds {CONFIG} and {WEIGHTS}")
    if os.path.isdir(name):
        return os.path.abspath(name)
    if not _HUB_NAME.fullmatch(name):
        raise InputError(
            f"{name}: no such encoder or folder{suggestion(name, SHORT_NAMES)}; give {listed(SHORT_NAMES)}, "
            f"a model hub's name such as openai/whisper-base, or a folder with {CONFIG} and {WEIGHTS}"
        )
    return name


def is_folder(name: str) -> bool:
    """Whether a `full_name`, or the name that a front end stores, is a folder's."""
    return not _HUB_NAME.fullmatch(name)


def weight_files(folder: Path) -> list[Path]:
    """The files that should hold the encoder's tensors: one, or those of the shards that have any."""
    if (folder / WEIGHTS).is_file() or not (folder / INDEX).is_file():
        return [folder / WEIGHTS]
    try:
        shards = json.loads((folder / INDEX).read_bytes())["weight_map"]
        names = sorted({file for tensor, file in shards.items() if not _NOT_ENCODER.match(tensor)})
        if names and all(_SHARD_NAME.fullmatch(name) for name in names):
            return [folder / name for name in names]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{folder / INDEX}: is incomplete or damaged; delete it, and download it again")


def hub_folder(name: str, revision: str | None) -> Path:
    """The files of a revision, from the cache if they are there. With no revision, any cached one will do."""
    cached = cached_folders(name)
    with suppress(OSError, ValueError):  # a cache that cannot be read is reported by the download
        config = _hub(name).try_to_load_from_cache(name, CONFIG, revision=revision)
        if isinstance(config, str) and Path(config).parent in cached:
            return Path(config).parent
    return cached[0] if cached and revision is None else download(name, revision)


def cached_folders(name: str) -> list[Path]:
    """Each revision of a hub model that is whole in the cache, the last to be downloaded first."""
    cache = Path(_hub(name).constants.HF_HUB_CACHE).expanduser()
    configs = cache.glob(f"models--{name.replace('/', '--')}/snapshots/*/{CONFIG}")
    return [
        config.parent
        for config in sorted(configs, key=lambda config: -config.lstat().st_mtime)
        if all(map(os.path.isfile, [config, *weight_files(config.parent)]))
    ]


def _hub(name: str) -> ModuleType:
    try:
        import huggingface_hub.constants
        import huggingface_hub.errors
    except ModuleNotFoundError:
        raise HmmkitError(
            f"{name}: a model hub's encoder needs huggingface_hub; {install_extra('encoder')}, "
            f"or use a folder with the encoder's {CONFIG} and {WEIGHTS}"
        ) from None
    return huggingface_hub


def download(name: str, revision: str | None) -> Path:
    """The folder in the hub's cache to which a model's files are downloaded. It is named for its revision."""
    errors = _hub(name).errors
    log.info(f"downloading {name} from the model hub; it is cached for later runs")
    chatter = logging.getLogger("huggingface_hub")
    level = chatter.level
    chatter.setLevel(logging.CRITICAL)  # its retries and warnings would bury the one message below
    try:
        if revision is not None:
            with suppress(errors.HfHubHTTPError):  # a mirror may keep only the newest; the checksum decides
                return _fetch(name, revision)
        return _fetch(name, None)
    except InputError:
        raise
    except Exception as error:  # the hub's HTTP library has its own, which differ between versions
        raise InputError(f"{name}: {_explained(error)}") from None
    finally:
        chatter.setLevel(level)


def _fetch(name: str, revision: str | None) -> Path:
    """File by file: `snapshot_download` would also fetch the decoder's shards, which are not needed."""
    from huggingface_hub import errors, hf_hub_download

    hf_hub_download(name, CONFIG, revision=revision)
    try:
        return Path(hf_hub_download(name, WEIGHTS, revision=revision)).parent
    except errors.LocalEntryNotFoundError:
        raise
    except errors.EntryNotFoundError:
        folder = Path(hf_hub_download(name, INDEX, revision=revision)).parent
    for shard in weight_files(folder):
        hf_hub_download(name, shard.name, revision=revision)
    return folder


def _explained(error: Exception) -> str:
    from huggingface_hub import errors

    folder = f"a folder with its {CONFIG} and {WEIGHTS}"
    or_folder = f"or use {folder} (for a trained model, set {FOLDER_VARIABLE} to it)"
    # The library reports most refusals as a file that is not in the cache, with the refusal as the cause.
    not_cached = isinstance(error, errors.LocalEntryNotFoundError)
    cause = (error.__cause__ or error) if not_cached else error
    status = getattr(getattr(cause, "response", None), "status_code", 0)
    if isinstance(cause, errors.OfflineModeIsEnabled):
        return f"is not in the cache, and HF_HUB_OFFLINE forbids a download; unset it, {or_folder}"
    if isinstance(cause, errors.GatedRepoError):
        return f"is a gated model; accept its terms on the model hub and set HF_TOKEN, {or_folder}"
    if status == 403:
        return (
            "the model hub, or a proxy before it, refuses access (HTTP 403); "
            f"check HF_TOKEN and what this network allows, {or_folder}"
        )
    if status == 429:
        return f"the model hub has had too many requests (HTTP 429); try again in a few minutes, {or_folder}"
    if status >= 500:
        return f"the model hub is out of order (HTTP {status}); try again later, {or_folder}"
    if isinstance(error, errors.EntryNotFoundError) and not not_cached:
        return f"the model hub has no {CONFIG} and {WEIGHTS} for it; choose a Whisper model that has both"
    if isinstance(error, errors.HFValidationError) or status in (401, 404):
        return (
            "is no folder, and the model hub has no such public model; "
            f"check the name, set HF_TOKEN if it is private, {or_folder}"
        )
    if not_cached:
        return (
            "is not in the cache, or not all of it, and the model hub cannot be reached; "
            f"connect to the network once, {or_folder}"
        )
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EACCES, errno.EROFS, errno.ENOTDIR):
        return f"cannot be saved in the hub's cache ({error.strerror}); set HF_HOME to a folder with room"
    return f"the download stopped before its end ({type(error).__name__}); run this again, or use {folder}"
