"""Opens a corpus in any of its forms: a table, a list, a folder, or audio and feature files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from hmmkit.data.audio_paths import HEADERLESS_SUFFIXES
from hmmkit.data.corpus import check_recordings, utterances_of_audio
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, Problems, refuse
from hmmkit.formats.audio_folder import read_folder
from hmmkit.formats.load_text import parse_file
from hmmkit.formats.load_transcripts import is_recording, paired_transcripts, read_transcript
from hmmkit.formats.registry import FORMATS, format_of_name

_TABLES = ("corpus.tsv", "corpus.csv")


def read_corpus(path: str | Path, encoding: str | None = None) -> tuple[Utterance, ...]:
    """The utterances of a table, a list or a folder. Audio is not opened, and need not exist."""
    path = Path(path)
    if os.path.isdir(path):
        tables = [path / name for name in _TABLES if (path / name).exists()]
        if not tables:
            from hmmkit.formats.kaldi import read_kaldi_folder

            return tuple(
                check_recordings((read_kaldi_folder if has_table(path) else read_folder)(path, encoding))
            )
        path = tables[0]
    named = format_of_name(path)
    form = named if named and named.kind == "corpus" else FORMATS["table"]
    return tuple(cast(Sequence[Utterance], parse_file(TextFile.read(path, encoding), form)))


def has_table(folder: Path) -> bool:
    """Whether a folder lists its recordings, in a table or as Kaldi does."""
    return any((folder / name).exists() for name in (*_TABLES, "wav.scp"))


def load_sources(paths: Sequence[Path], encoding: str | None = None) -> list[Utterance]:
    """The utterances of any mixture of tables, lists, folders, and recordings with or without transcripts."""
    from hmmkit.formats.htk.features import holds_features

    transcripts = paired_transcripts(paths, encoding)
    texts = set(transcripts.values())
    utterances: list[Utterance] = []
    problems = Problems()
    for path in (path for path in paths if path not in texts):
        with problems:
            if path in transcripts:
                utterances += read_transcript(utterances_of_audio([path])[0], transcripts[path], encoding)
            elif path.is_dir():
                utterances += read_corpus(path, encoding)
            elif path.suffix.lower() == ".npz":
                from hmmkit.formats.numpy_arrays import npz_names

                utterances += [Utterance(name, path, origin=str(path)) for name in npz_names(path)]
            elif is_recording(path) or holds_features(path):
                utterances += utterances_of_audio([path])
            elif path.suffix.lower() in HEADERLESS_SUFFIXES:
                raise InputError(
                    f"{path}: has no header to state its rate; give it one, as in: "
                    "sox -t raw -r 16000 -e signed -b 16 -c 1 FILE FILE.wav"
                )
            else:
                utterances += read_corpus(path, encoding)
    refuse(problems.found + duplicate_ids(utterances))
    if not utterances:
        raise InputError(f"{paths[0]}: holds no utterances")
    return utterances
