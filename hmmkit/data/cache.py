"""Where the user's cache folder is."""

import os
from pathlib import Path


def cache_folder() -> Path | None:
    """It may not exist yet. None if the user has no home."""
    if folder := os.environ.get("HMMKIT_CACHE"):
        return Path(os.path.expanduser(folder))
    shared = os.environ.get("XDG_CACHE_HOME", "")
    path = Path(shared if os.path.isabs(shared) else os.path.expanduser("~/.cache"), "hmmkit")
    return path if path.is_absolute() else None
