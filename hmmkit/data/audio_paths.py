"""The paths of recordings: finding them from what a table says, and storing them portably."""

import os
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from hmmkit.data.text import composed

STANDARD_INPUT = Path("-")
# Video, and rarer audio. In a folder, one of these gives way to a plainer recording of the same name.
MEDIA_SUFFIXES = frozenset(
    {
        ".mp4",
        ".m4v",
        ".m4b",
        ".mov",
        ".3gp",
        ".3gpp",
        ".3g2",
        ".3ga",
        ".webm",
        ".weba",
        ".mkv",
        ".mka",
        ".avi",
    }
    | {
        ".wmv",
        ".wma",
        ".asf",
        ".flv",
        ".mpg",
        ".mpeg",
        ".mts",
        ".m2ts",
        ".ogv",
        ".aac",
        ".ac3",
        ".amr",
        ".awb",
    }
    | {".gsm", ".spx", ".mp2", ".mpga", ".wv", ".ape", ".shn", ".rf64", ".bwf", ".snd"}
)
AUDIO_SUFFIXES = MEDIA_SUFFIXES.union(
    [".wav", ".wave", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".aifc", ".au", ".caf"],
    [".sph", ".nist", ".w64", ".m4a"],
)
HEADERLESS_SUFFIXES = (".raw", ".pcm")
KALDI_FILES = ("wav.scp", "text", "segments", "utt2spk", "spk2utt", "spk2gender")
FEATURE_SUFFIXES = (".npy", ".htk", ".mfc", ".mfcc", ".fbk", ".fbank", ".plp", ".fea")


def default_id(audio: str) -> str:
    """An audio path less its extension, spelt the same way on every system."""
    return _as_text(os.path.splitext(audio.replace("\\", "/"))[0].removeprefix("./"))


def _as_text(name: str) -> str:
    """A file name as a table would spell it, whatever the locale made of its bytes."""
    return composed(name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace"))


def audio_finder(folder: Path) -> Callable[[str], Path]:
    """A function from a path as a table in `folder` writes it to the file, which need not exist.

    Backslashes separate folders, and a name matches whether its letters are composed or not.
    """

    @cache
    def names_in(parent: Path) -> dict[str, str]:
        try:
            return {_as_text(name): name for name in os.listdir(parent)}
        except (OSError, ValueError):
            return {}

    def find(written: str) -> Path:
        if "\\" in written and os.path.exists(folder / written):
            return folder / written
        written = written.replace("\\", "/")
        if written.startswith("~/"):
            written = os.path.expanduser(written)
        path = folder / written
        if path == STANDARD_INPUT:  # which only the command line can name
            return path.absolute()
        if written.isascii() or os.path.exists(path):
            return path
        path = folder
        for part in Path(written).parts:
            path /= names_in(path).get(part, part)
        return path

    return find


def relative_namer(output: str | Path) -> Callable[[Path], str]:
    """A function from an audio file to its path relative to the folder that holds `output`."""
    base = os.path.dirname(os.path.realpath(output))

    @cache
    def prefix(folder: str) -> str:
        try:
            relative = os.path.relpath(os.path.realpath(folder), base)
        except ValueError:  # on another drive
            relative = os.path.abspath(folder)
        return "" if relative == "." else relative.replace(os.sep, "/") + "/"

    def name(audio: Path) -> str:
        folder, file = os.path.split(audio)
        return prefix(folder) + file

    return name


def finder_under(bases: Sequence[Path]) -> Callable[[str], Path]:
    """A function from a written path to the file, under the first of `bases` that has it."""
    finders = [audio_finder(base) for base in bases]

    def find(written: str) -> Path:
        return next(filter(os.path.exists, (each(written) for each in finders)), None) or finders[0](written)

    return find
