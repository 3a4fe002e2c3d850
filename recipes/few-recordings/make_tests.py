"""Write clean.tsv and noisy.tsv: the test recordings, without speaker names, as they are and with noise.

usage: make_tests.py TABLE NOISE_FOLDER SNR_DB

The ratio is that of the whole recording's power to the noise's. The sounds take turns, and each recording
gets a random excerpt that is not one of the sound's pauses.
"""

import sys
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile

import hmmkit
from hmmkit.data.corpus_table import write_table
from hmmkit.frontend.audio import resample


def excerpt(noise: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """A random stretch with at least a tenth of the whole sound's power."""
    noise = np.resize(noise, max(length, len(noise)))
    stretches = (noise[start : start + length] for start in rng.permutation(len(noise) - length + 1))
    return next(each for each in stretches if each.var() >= 0.1 * noise.var())


def main(table: str, folder: str, snr_db: float) -> None:
    clean = [replace(u, columns={}) for u in hmmkit.load_utterances(table, where=["part=test", "known=yes"])]
    sounds = [hmmkit.read_audio(each.audio) for each in hmmkit.load_utterances(folder)]
    rng, noisy = np.random.default_rng(0), []
    Path("noisy").mkdir(exist_ok=True)
    for number, (utterance, sound) in enumerate(zip(clean, cycle(sounds))):
        speech, rate = hmmkit.read_audio(utterance.audio)
        noise = excerpt(resample(*sound, rate), len(speech), rng)
        mixed = speech + noise * np.sqrt(speech.var() / noise.var() / 10 ** (snr_db / 10))
        noisy.append(replace(utterance, audio=Path(f"noisy/{number}.wav")))
        soundfile.write(noisy[-1].audio, mixed / max(1, np.abs(mixed).max()), rate)
    write_table(Path("clean.tsv"), clean)
    write_table(Path("noisy.tsv"), noisy)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
