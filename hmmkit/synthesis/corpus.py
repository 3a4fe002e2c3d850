"""A synthetic corpus from a word list: who says what, and the files."""

import logging
import os
import shutil
import tempfile
import unicodedata
import wave
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmkit.data.atomic import check_writable
from hmmkit.data.corpus_table import write_table
from hmmkit.data.shards import in_batches
from hmmkit.data.text import read_lines
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, counted, refuse
from hmmkit.parallel import ordered_map
from hmmkit.synthesis.espeak import language_voice, speak
from hmmkit.synthesis.speakers import Speaker, draw_speaker

log = logging.getLogger(__name__)

MAX_TEXT = 1000  # characters in a line
MAX_UTTERANCES = 5_000_000
_BATCH_CHARACTERS = 2000  # said by one eSpeak process


@dataclass(frozen=True)
class _Take:
    """One utterance to make."""

    word: int  # its place in the list, from 1
    repetition: int
    utterance: Utterance


def synthesise_corpus(
    word_list: str | Path,
    folder: str | Path,
    *,
    language: str,
    speakers: int = 10,
    repetitions: int = 1,
    rate: int = 16000,
    snr: tuple[float, float] = (20.0, 35.0),
    variation: float = 1.0,
    folds: int = 5,
    words_per_speaker: int | None = None,
    first_speaker: int = 1,
    seed: int = 0,
    jobs: int | None = None,
    encoding: str | None = None,
) -> Path:
    """Have synthetic speakers say each line of `word_list`, and return the path of the corpus table.

    With `words_per_speaker`, speakers take the next words of the list, which then starts again.
    """
    texts, folder = _read_texts(word_list, encoding), Path(folder)
    share = len(texts) if words_per_speaker is None else words_per_speaker
    if share > len(texts):
        raise InputError(f"{word_list}: has {len(texts)} lines, fewer than --words-per-speaker {share}")
    if min(speakers, repetitions, folds, share, first_speaker) < 1 or snr[0] > snr[1] or variation < 0:
        raise UsageError(
            "counts must be at least 1, the SNR range must rise, and variation cannot be negative"
        )
    if speakers * share * repetitions > MAX_UTTERANCES:
        raise UsageError(f"that makes more than {MAX_UTTERANCES:,} utterances; use --words-per-speaker")
    voice = language_voice(language)
    cast = [draw_speaker(first_speaker + i, seed=seed, variation=variation) for i in range(speakers)]
    fold_of = {s.number: i % folds + 1 for i, s in enumerate(sorted(cast, key=lambda s: s.sex))}
    batches = []
    for turn, speaker in enumerate(cast):
        words = sorted((turn * share + i) % len(texts) for i in range(share))
        takes = [
            _take(speaker, fold_of[speaker.number], word + 1, repetition, *texts[word], folder)
            for word in words
            for repetition in range(1, repetitions + 1)
        ]
        batches += [(speaker, batch) for batch in _batched(takes)]
    utterances = [take.utterance for _, takes in batches for take in takes]
    table = folder / "corpus.tsv"
    with _staging(folder) as staging:
        check_writable(table)
        recordings = ordered_map(
            lambda batch: _record(*batch, voice=voice, rate=rate, snr=snr, seed=seed), batches, jobs, "synth"
        )
        problems = []
        for (_, takes), sounds in zip(batches, recordings, strict=True):
            for take, samples in zip(takes, sounds, strict=True):
                said = take.utterance
                if samples is None:
                    problems.append(
                        f"{said.origin}: eSpeak NG makes no sound for '{said.text}'; spell it out"
                    )
                else:
                    _write_wav(staging / said.id, samples, rate)
        refuse(problems)
        for speaker in cast:
            (folder / "audio" / speaker.name).mkdir(parents=True, exist_ok=True)
        if table.is_file():
            table.unlink()  # no table may list a mixture of old and new audio
        for said in utterances:
            os.replace(staging / said.id, str(said.audio))
        write_table(table, utterances)
    log.info(f"{table}: {counted(len(utterances), 'synthetic utterance')} by {counted(speakers, 'speaker')}")
    return table


def _read_texts(path: str | Path, encoding: str | None) -> list[tuple[str, str]]:
    """Each line's text and its "file:line". Lines that start with "# " are comments."""
    rows = [(number, line.split()) for number, line in read_lines(path, encoding)]
    texts = [(" ".join(words), f"{path}:{number}") for number, words in rows if words[0] != "#"]
    problems = [] if texts else [f"{path}: has no words; write what is to be said, a line an utterance"]
    for text, origin in texts:
        if len(text) > MAX_TEXT:
            problems.append(f"{origin}: is longer than {MAX_TEXT} characters; split it into several lines")
        elif any(unicodedata.category(letter) == "Cc" for letter in text):  # eSpeak obeys some of them
            problems.append(f"{origin}: holds a control character; remove it")
    refuse(problems)
    return texts


def _take(
    speaker: Speaker, fold: int, word: int, repetition: int, text: str, origin: str, folder: Path
) -> _Take:
    name = f"{speaker.name}_{word:04d}_{repetition}"
    columns = {"speaker": speaker.name, "sex": speaker.sex, "repetition": str(repetition), "fold": str(fold)}
    audio = folder / "audio" / speaker.name / f"{name}.wav"
    return _Take(word, repetition, Utterance(name, audio, text, columns=columns, origin=origin))


def _batched(takes: Sequence[_Take]) -> list[list[_Take]]:
    sizes = [5 + len((take.utterance.text or "").encode()) for take in takes]
    return [[takes[at] for at in batch] for batch in in_batches(range(len(takes)), sizes, _BATCH_CHARACTERS)]


def _record(
    speaker: Speaker, takes: Sequence[_Take], *, voice: str, rate: int, snr: tuple[float, float], seed: int
) -> list[np.ndarray | None]:
    """Each take's 16-bit samples, or None if eSpeak says nothing."""
    rngs = [np.random.default_rng([seed, speaker.number, take.word, take.repetition]) for take in takes]
    prompts = [speaker.prompt(take.utterance.text or "", rng) for take, rng in zip(takes, rngs, strict=True)]
    sounds, voice_rate = speak(prompts, f"{voice}+{speaker.variant}", seed=int(rngs[0].integers(1, 2**31)))
    return [
        np.rint(32767 * speaker.record(sound, voice_rate, rate, snr, rng)).astype(np.int16)
        if sound.any()
        else None
        for sound, rng in zip(sounds, rngs, strict=True)
    ]


def _write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    with open(path, "wb") as file, wave.open(file, "wb") as sound:
        sound.setparams((1, 2, rate, len(samples), "NONE", ""))
        sound.writeframes(samples.tobytes())


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`. It is removed afterwards, as is a new `folder` that got no corpus."""
    new = not os.path.lexists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = tempfile.mkdtemp(prefix=".part-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the corpus: {error.strerror}; name another folder") from None
    try:
        yield Path(staging)
    finally:
        failed = new and not (folder / "corpus.tsv").exists()
        shutil.rmtree(folder if failed else staging, ignore_errors=True)
