"""Finding an encoder's files: in a folder, in the model hub's cache, or else by downloading them."""

import logging
import os
import re
from pathlib import Path
from types import ModuleType

from hmmkit.errors import HmmkitError, InputError, install_extra, listed, suggestion

log = logging.getLogger(__name__)

SHORT_NAMES = tuple(f"whisper-{size}" for size in ("tiny", "base", "small"))
CONFIG, WEIGHTS = "config.json", "model.safetensors"
SHARDS = "model-*.safetensors"  # a large model has these in place of the one file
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
    """Whether a `full_name`, or the name that a front end stores, is a folder's."""
    return not _HUB_NAME.fullmatch(name)


def cached_folders(name: str) -> list[Path]:
    """Each revision of a hub model that is in the cache, whole or not, the last to be downloaded first."""
    cache = Path(_hub(name).constants.HF_HUB_CACHE).expanduser()
    configs = cache.glob(f"models--{name.replace('/', '--')}/snapshots/*/{CONFIG}")
    return [config.parent for config in sorted(configs, key=lambda config: -config.lstat().st_mtime)]


def download(name: str, revision: str | None) -> Path:
    """The folder in the hub's cache to which a model's files are downloaded. It is named for its revision."""
    hub = _hub(name)
    log.info(f"downloading {name} from the model hub; it is cached for later runs")
    try:
        return Path(hub.snapshot_download(name, revision=revision, allow_patterns=[CONFIG, WEIGHTS, SHARDS]))
    except Exception as error:  # the hub's HTTP library has its own, which differ between versions
        # The library reports most refusals as files that are not in the cache, with the refusal as the cause.
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise InputError(
            f"{name}: cannot be downloaded from the model hub ({cause}); check the name and the network, "
            f"set HF_TOKEN if the model is private or gated, or use a folder with its {CONFIG} and {WEIGHTS} "
            f"(for a trained model, set {FOLDER_VARIABLE} to it)"
        ) from None


def _hub(name: str) -> ModuleType:
    try:
        import huggingface_hub.constants
    except ModuleNotFoundError:
        raise HmmkitError(
            f"{name}: a model hub's encoder needs huggingface_hub; {install_extra('encoder')}, "
            f"or use a folder with the encoder's {CONFIG} and {WEIGHTS}"
        ) from None
    return huggingface_hub
