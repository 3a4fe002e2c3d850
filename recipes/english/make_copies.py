"""Copy each utterance once, at another speed and in one of four conditions.

usage: make_copies.py TABLE FOLDER

A speaker in a condition is a new speaker, with one steady channel. FOLDER/corpus.tsv lists the copies.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, sosfilt

import hmmkit
from hmmkit.data.speakers import by_speaker
from hmmkit.frontend import perturbation
from hmmkit.frontend.audio import resample

CONDITIONS = ("telephone", "narrowband", "noise", "room")
TELEPHONE_BAND = butter(4, (300, 3400), "bandpass", fs=8000, output="sos")


def copied(samples: np.ndarray, rate: int, condition: str, seed: list[int], number: int) -> tuple:
    """The new samples and their rate. `seed` settles the speed, the channel, the room and the SNR."""
    steady, fresh = np.random.default_rng(seed), np.random.default_rng([*seed, number])
    samples = perturbation.change_speed(samples, rate, steady.choice([0.88, 0.94, 1.06, 1.12]))
    samples = perturbation.random_channel(samples, rate, steady, 4.0)
    if condition == "room":
        samples = perturbation.reverberate(
            samples, rate, steady, steady.uniform(0.2, 0.5), steady.uniform(6, 15)
        )
    snr_db = steady.uniform(8, 20) if condition == "noise" else steady.uniform(20, 45)
    samples = perturbation.add_noise(samples, rate, fresh, snr_db)
    if condition in ("telephone", "narrowband"):
        samples, rate = resample(samples, rate, 8000), 8000
    if condition == "telephone":
        samples = sosfilt(TELEPHONE_BAND, samples)
    return samples / max(1.0, 1.01 * np.abs(samples).max()), rate


def main(table: str, output: str) -> None:
    utterances, folder = hmmkit.load_utterances(table), Path(output)
    folder.mkdir(exist_ok=True)
    rows = ["id\taudio\ttext\tspeaker\n"]
    for speaker, indices in enumerate(by_speaker(utterances).values()):
        for number, utterance in enumerate(utterances[at] for at in indices):
            condition = CONDITIONS[kind := number % len(CONDITIONS)]
            name = f"{utterance.id}-{condition}"
            audio = copied(*hmmkit.read_audio(utterance.audio), condition, [speaker, kind], number)
            soundfile.write(folder / f"{name}.wav", *audio, "ULAW" if condition == "telephone" else "PCM_16")
            rows.append(f"{name}\t{name}.wav\t{utterance.text}\t{utterance.speaker}-{condition}\n")
    (folder / "corpus.tsv").write_text("".join(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
