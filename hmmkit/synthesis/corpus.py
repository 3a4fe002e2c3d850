"""A synthetic corpus from a word list: who says what, and the files."""

import io
import logging
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from hmmkit.data.corpus_table import format_table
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


@dataclass(frozen=True, kw_only=True)
class Synthesis:
    """The options of `hmmkit synth`."""

    language: str
    speakers: int = 10
    repetitions: int = 1
    rate: int = 16000
    snr: tuple[float, float] = (20.0, 35.0)
    variation: float = 1.0
    folds: int = 5
    words_per_speaker: int | None = None  # each takes the next lines of the list, which then starts again
    first_speaker: int = 1
    seed: int = 0


class _Take(NamedTuple):
    """One utterance to make."""

    speaker: Speaker
    word: int  # its place in the list, from 1
    repetition: int
    text: str
    origin: str

    @property
    def file(self) -> str:
        return f"audio/{self.speaker.name}/{self.speaker.name}_{self.word:04d}_{self.repetition}.wav"

    def utterance(self, folder: Path, fold: int) -> Utterance:
        audio, speaker, sex = folder / self.file, self.speaker.name, self.speaker.sex
        columns = {"speaker": speaker, "sex": sex, "repetition": str(self.repetition), "fold": str(fold)}
        return Utterance(audio.stem, audio, self.text, columns=columns)


def synthetic_corpus(
    word_list: Path,
    folder: Path,
    settings: Synthesis,
    *,
    jobs: int | None = None,
    encoding: str | None = None,
) -> Iterator[tuple[str, bytes]]:
    """The files for `folder`, by their paths in it: speakers saying each line of `word_list`, and a table."""
    texts = _read_texts(word_list, encoding)
    share = settings.words_per_speaker or len(texts)
    if share > len(texts):
        raise InputError(f"{word_list}: has {len(texts)} lines, fewer than --words-per-speaker {share}")
    if settings.speakers * share * settings.repetitions > MAX_UTTERANCES:
        raise UsageError(f"that makes more than {MAX_UTTERANCES:,} utterances; use --words-per-speaker")
    record = partial(_record, language_voice(settings.language), settings)
    numbers = range(settings.first_speaker, settings.first_speaker + settings.speakers)
    cast = [draw_speaker(number, seed=settings.seed, variation=settings.variation) for number in numbers]
    fold_of = {s.number: i % settings.folds + 1 for i, s in enumerate(sorted(cast, key=lambda s: s.sex))}
    batches = []
    for turn, speaker in enumerate(cast):
        words = sorted((turn * share + i) % len(texts) for i in range(share))
        turns = product(words, range(1, settings.repetitions + 1))
        takes = [_Take(speaker, word + 1, repetition, *texts[word]) for word, repetition in turns]
        sizes = [5 + len(take.text.encode()) for take in takes]
        for batch in in_batches(range(len(takes)), sizes, _BATCH_CHARACTERS):
            batches.append([takes[at] for at in batch])
    table, utterances, problems = folder / "corpus.tsv", [], []
    for take, wav in chain.from_iterable(ordered_map(record, batches, jobs, "synth")):
        utterances.append(take.utterance(folder, fold_of[take.speaker.number]))
        if not wav:
            problems.append(f"{take.origin}: eSpeak NG makes no sound for '{take.text}'; spell it out")
        yield take.file, wav
    refuse(problems)
    yield table.name, format_table(table, utterances).encode()
    made, by = counted(len(utterances), "synthetic utterance"), counted(len(cast), "speaker")
    log.info(f"{table}: {made} by {by}")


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


def _record(voice: str, settings: Synthesis, takes: Sequence[_Take]) -> list[tuple[_Take, bytes]]:
    """Each of one speaker's takes with its WAV file, which is empty if eSpeak says nothing."""
    speaker, recorded = takes[0].speaker, []
    rngs = [np.random.default_rng([settings.seed, speaker.number, t.word, t.repetition]) for t in takes]
    prompts = [speaker.prompt(take.text, rng) for take, rng in zip(takes, rngs, strict=True)]
    sounds, voice_rate = speak(prompts, f"{voice}+{speaker.variant}", seed=int(rngs[0].integers(1, 2**31)))
    for take, sound, rng in zip(takes, sounds, rngs, strict=True):
        wav = io.BytesIO()
        if sound.any():
            samples = speaker.record(sound, voice_rate, settings.rate, settings.snr, rng)
            soundfile.write(wav, np.rint(32767 * samples).astype(np.int16), settings.rate, format="WAV")
        recorded.append((take, wav.getvalue()))
    return recorded
