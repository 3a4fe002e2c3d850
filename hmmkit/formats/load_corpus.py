"""Opens a corpus in any of its forms: a table, a list, a folder, or audio and feature files."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from hmmkit.data.audio_paths import FEATURE_SUFFIXES, HEADERLESS_SUFFIXES, LIST_SUFFIXES
from hmmkit.data.corpus import utterances_of_audio
from hmmkit.data.corpus_table import read_table
from hmmkit.data.replaced_files import check_inputs
from hmmkit.data.text import read_lines
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, Problems, refuse


def read_corpus(path: str | Path, encoding: str | None = None) -> tuple[Utterance, ...]:
    """The utterances of a table, a list or a folder. Audio is not opened, and need not exist."""
    utterances = _read_corpus(Path(path), encoding)
    check_recordings(utterances)
    return utterances


def check_recordings(utterances: Iterable[Utterance]) -> None:
    """Refuse a corpus if the command's output would replace one of the files that it names."""
    check_inputs(utterance.audio for utterance in utterances if utterance.audio)


def _read_corpus(path: Path, encoding: str | None) -> tuple[Utterance, ...]:
    if not os.path.isdir(path):
        return tuple((_read_list if path.suffix.lower() in LIST_SUFFIXES else read_table)(path, encoding))
    for table in (path / "corpus.tsv", path / "corpus.csv"):
        if table.exists():
            return tuple(read_table(table, encoding))
    from hmmkit.formats.audio_folder import read_folder
    from hmmkit.formats.kaldi import read_kaldi_folder

    return tuple((read_kaldi_folder if (path / "wav.scp").exists() else read_folder)(path, encoding))


def _read_list(path: Path, encoding: str | None) -> list[Utterance]:
    from hmmkit.formats.htk.scp import read_script
    from hmmkit.formats.sphinx import read_sphinx_lists

    if not (lines := read_lines(path, encoding)):
        raise InputError(f"{path}: is empty; list a file on each line")
    if path.suffix.lower() == ".fileids":
        return read_sphinx_lists(path, lines, encoding)
    return read_script(path, lines)


def load_sources(paths: Sequence[Path], encoding: str | None = None) -> list[Utterance]:
    """The utterances of any mixture of tables, lists, folders, and recordings with or without transcripts."""
    from hmmkit.formats.htk.features import holds_features
    from hmmkit.formats.load_transcripts import paired_transcripts, read_transcript
    from hmmkit.frontend.audio_files.signatures import is_audio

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
            elif is_audio(path) or path.suffix.lower() in FEATURE_SUFFIXES or holds_features(path):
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
