"""Synthetic speakers: a voice, a manner, a microphone and a room, all drawn from a seed and a number."""

from dataclasses import dataclass

import numpy as np

from hmmkit.frontend import perturbation
from hmmkit.frontend.audio import resample
from hmmkit.synthesis.espeak import Prompt

# eSpeak's variants without the robots, whispers and heavy echoes.
VARIANTS = {
    "m": ("m1", "m2", "m3", "m4", "m5", "m6", "m7", "m8", "Andy", "Denis", "Gene", "Lee", "Michael", "Diogo"),
    "f": ("f1", "f2", "f3", "f4", "f5", "Annie", "Andrea", "anika", "aunty", "belinda", "linda", "steph"),
}
_AUDIBLE = 10 ** (-50 / 20)  # of the peak: what is weaker at the ends is trimmed
_MARGIN = (0.05, 0.15)  # seconds of noise at each end


@dataclass(frozen=True)
class Speaker:
    """What stays the same across a speaker's recordings. Tempo and tract are factors near 1."""

    number: int
    sex: str
    variant: str
    tempo: float
    pitch: float
    intonation: float
    tract: float  # scales every frequency, as a shorter vocal tract does
    channel_seed: int
    reverberation: float  # seconds
    noisiness: float  # from 0, the top of the corpus's SNR range, to 1, its bottom
    level_db: float  # of the peak
    variation: float

    @property
    def name(self) -> str:
        return f"s{self.number:03d}"

    def prompt(self, text: str, rng: np.random.Generator) -> Prompt:
        """How the speaker says `text` this time."""
        tempo, pitch, intonation = self.variation * rng.uniform(-1, 1, 3)
        return Prompt(
            text,
            speed=round(min(max(160 * self.tempo * np.exp(0.12 * tempo) / self.tract, 80), 400)),
            pitch=round(min(max(self.pitch + 6 * pitch, 0), 99)),
            intonation=round(min(max(self.intonation + 15 * intonation, 0), 99)),
        )

    def record(
        self,
        voice: np.ndarray,
        voice_rate: int,
        rate: int,
        snr: tuple[float, float],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """eSpeak's samples, which must not be silent, as this speaker's microphone gets them at `rate`."""
        tract, level, noisiness = rng.uniform(-1, 1, 3)
        audible = np.flatnonzero(np.abs(voice) > _AUDIBLE * np.abs(voice).max())
        samples = perturbation.pad(voice[audible[0] : audible[-1] + 1], voice_rate, *rng.uniform(*_MARGIN, 2))
        samples = resample(samples, voice_rate * self.tract * np.exp(0.015 * self.variation * tract), rate)
        if self.variation:
            below_db = 20 / self.variation**0.5
            samples = perturbation.reverberate(samples, rate, rng, self.reverberation, below_db)
            channel = np.random.default_rng(self.channel_seed)
            samples = perturbation.random_channel(samples, rate, channel, 3 * self.variation)
        share = 0.75 * self.noisiness + 0.125 * (noisiness + 1)
        samples = perturbation.add_noise(samples, rate, rng, snr[1] - share * (snr[1] - snr[0]))
        peak_db = min(self.level_db + 2 * self.variation * level, -1)
        return samples * np.float32(10 ** (peak_db / 20) / np.abs(samples).max())


def draw_speaker(number: int, *, seed: int, variation: float) -> Speaker:
    """Speaker `number` of a seed's endless cast. Odd numbers are men, and variants are used in turn."""
    sex = "m" if number % 2 else "f"
    order = np.random.default_rng([seed, 0]).permutation(len(VARIANTS[sex]))
    rng = np.random.default_rng([seed, number])
    tempo, pitch, intonation, tract, level = (variation * rng.uniform(-1, 1, 5)).tolist()
    return Speaker(
        number=number,
        sex=sex,
        variant=VARIANTS[sex][order[(number - 1) // 2 % len(order)]],
        tempo=np.exp(0.2 * tempo),
        pitch=50 + 15 * pitch,
        intonation=50 + 20 * intonation,
        tract=np.exp(0.06 * tract),
        channel_seed=int(rng.integers(2**31)),
        reverberation=rng.uniform(0.1, 0.3),
        noisiness=rng.uniform(),
        level_db=-10 + 4 * level,
        variation=variation,
    )
