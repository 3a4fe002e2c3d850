"""Train one background model.

usage: train.py FRONT_END RATE OUTPUT FOLDER...

FRONT_END is an encoder's or a configuration's name. The folders hold the speech, as FLAC files. Random
excerpts of it go through other speeds, rooms, channels and noises. The other sounds are synthesised.
"""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import hmmkit
from hmmkit.frontend import perturbation
from hmmkit.frontend.audio import resample
from hmmkit.frontend.background import add_background, random_sound
from hmmkit.frontend.extractor import extract_with_energy
from hmmkit.parallel import ordered_map
from hmmkit.training.detection.background_model import detector_inputs, estimate_background

EXCERPTS, SOUNDS = 1100, 450
CREDIT = "LibriSpeech (Panayotov, Chen, Povey and Khudanpur; CC BY 4.0), and synthetic sounds"


def excerpt(speech: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """From a word's length to a sentence's. Short ones have silence around them, as commands do."""
    length = round(rate * np.exp(rng.uniform(np.log(0.4), np.log(4))))
    start = rng.integers(max(1, len(speech) - length))
    speed = rng.choice([0.8, 0.85, 0.9, 1, 1, 1.1])  # commands are said more slowly than books are read
    samples = perturbation.change_speed(speech[start : start + length], rate, speed)
    if length < 1.5 * rate:
        samples = perturbation.pad(samples, rate, *rng.uniform(0, 0.4, 2))
    if rng.random() < 0.3:
        samples = perturbation.reverberate(samples, rate, rng, rng.uniform(0.1, 0.5), rng.uniform(0, 15))
    samples = perturbation.random_channel(samples, rate, rng, 5.0)
    return add_background(samples, rate, rng, rng.uniform(5, 35)) if rng.random() < 0.5 else samples


def main(name: str, rate: int, output: str, folders: list[str]) -> None:
    front_end = hmmkit.load_front_end(name).at_rate(rate)
    files = sorted(file for folder in folders for file in Path(folder).rglob("*.flac"))

    def inputs(number: int) -> np.ndarray:
        rng = np.random.default_rng(number)
        speech = resample(*hmmkit.read_audio(files[rng.integers(len(files))]), rate)
        if number < EXCERPTS:
            samples = excerpt(speech, rate, rng)
        else:
            samples = random_sound(round(rate * rng.uniform(0.8, 3)), rate, rng, speech)
        if front_end.pretrained and rng.random() < 0.2:  # it serves telephone speech too
            samples = resample(resample(samples, rate, 8000), 8000, rate)
        whole = bool(rng.random() < 0.5)  # as a recording of its own, or as a window of a stream
        frames, _ = extract_with_energy(samples, rate, front_end, ends=(whole, whole))
        return detector_inputs(frames, front_end)

    made = list(ordered_map(inputs, range(EXCERPTS + SOUNDS), int(os.environ.get("JOBS", 1)), name))
    speech, sounds = np.concatenate(made[:EXCERPTS]), np.concatenate(made[EXCERPTS:])
    estimate_background(front_end, speech, sounds).save(output, {"credit": CREDIT})


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3], sys.argv[4:])
