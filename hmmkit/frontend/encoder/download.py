"""Finding an encoder's files: in a folder, in the model hub's cache, or else by downloading them."""

import errno
import logging
import os
import re
from contextlib import suppress
from pathlib import Path

from hmmkit.errors import HmmkitError, InputError, install_extra, listed, suggestion

log = logging.getLogger(__name__)

SHORT_NAMES = tuple(f"whisper-{size}" for size in ("tiny", "base", "small"))
CONFIG, WEIGHTS = "config.json", "model.safetensors"
FOLDER_VARIABLE = "HMMKIT_ENCODER"
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)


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
    """Whether a `full_name` is a folder's."""
    return not _HUB_NAME.fullmatch(name)


def hub_folder(name: str, revision: str | None) -> Path:
    """The folder of a hub model's files, which is named for its revision. Cached files need no network."""
    try:
        from huggingface_hub import try_to_load_from_cache
    except ModuleNotFoundError:
        raise HmmkitError(
            f"{name}: a model hub's encoder needs huggingface_hub; {install_extra('encoder')}, "
            f"or use a folder with the encoder's {CONFIG} and {WEIGHTS}"
        ) from None
    try:
        config, weights = (
            try_to_load_from_cache(name, file, revision=revision) for file in (CONFIG, WEIGHTS)
        )
        if isinstance(config, str) and isinstance(weights, str):
            return Path(weights).parent
    except (OSError, ValueError):
        pass  # a cache that cannot be read is reported by the download
    return _download(name, revision)


def _download(name: str, revision: str | None) -> Path:
    from huggingface_hub import errors

    log.info(f"downloading {name} from the model hub; it is cached for later runs")
    chatter = logging.getLogger("huggingface_hub")
    level = chatter.level
    chatter.setLevel(logging.CRITICAL)  # its retries and warnings would bury the one message below
    try:
        if revision is not None:
            with suppress(errors.HfHubHTTPError):  # a mirror may keep only the newest; the checksum decides
                return _fetch(name, revision)
        return _fetch(name, None)
    except Exception as error:  # the hub's HTTP library has its own, which differ between versions
        raise InputError(f"{name}: {_explained(error)}") from None
    finally:
        chatter.setLevel(level)


def _fetch(name: str, revision: str | None) -> Path:
    from huggingface_hub import hf_hub_download

    hf_hub_download(name, CONFIG, revision=revision)
    return Path(hf_hub_download(name, WEIGHTS, revision=revision)).parent


def _explained(error: Exception) -> str:
    from huggingface_hub import errors

    folder = f"a folder with its {CONFIG} and {WEIGHTS}"
    if isinstance(error, errors.LocalEntryNotFoundError | errors.OfflineModeIsEnabled):
        return (
            "is not in the cache, or not all of it, and the model hub cannot be reached; "
            f"connect to the network once, or use {folder} (for a trained model, set {FOLDER_VARIABLE} to it)"
        )
    if isinstance(error, errors.EntryNotFoundError):
        return f"the model hub has no {CONFIG} and {WEIGHTS} for it; choose a Whisper model that has both"
    status = getattr(getattr(error, "response", None), "status_code", None)
    if isinstance(error, errors.HFValidationError) or status in (401, 403, 404):
        return f"is no folder, and the model hub has no such public model; check the name, or give {folder}"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EACCES, errno.EROFS, errno.ENOTDIR):
        return f"cannot be saved in the hub's cache ({error.strerror}); set HF_HOME to a folder with room"
    return f"the download stopped before its end ({type(error).__name__}); run this again, or use {folder}"
