"""Cepstral mean and variance normalisation (CMVN) over all of a speaker's utterances."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmmkit.data.utterance import Utterance
from hmmkit.failures import AudioError
from hmmkit.frontend.audio import read_utterance
from hmmkit.frontend.cepstra import NEPERS_PER_DECIBEL
from hmmkit.frontend.extractor import extract, extract_with_energy
from hmmkit.frontend.settings import CepstralFrontEnd, FrontEnd
from hmmkit.parallel import ordered_map

_VARIANCE_FLOOR = 1e-6  # as for an utterance alone


def frame_moments(samples: np.ndarray, rate: int, front_end: FrontEnd, *, warp: float = 1.0) -> np.ndarray:
    """The count, sum and sum of squares [3, D] of the frames that normalisation goes by. They add."""
    assert isinstance(front_end, CepstralFrontEnd)
    plain = replace(front_end, normalise="none", average=1)
    frames, log_energy = extract_with_energy(samples, rate, plain, warp=warp)
    if front_end.loud_range is not None and len(frames):
        frames = frames[log_energy >= log_energy.max() - front_end.loud_range * NEPERS_PER_DECIBEL]
    values = frames.astype(float)
    if not np.isfinite(values).all():  # that utterance will be skipped, and must not take the others along
        values = values[:0]
    return np.stack([np.full(values.shape[1], len(values)), values.sum(axis=0), (values**2).sum(axis=0)])


class SpeakerCmvn(NamedTuple):
    """What is subtracted from each column [D], and what then multiplies it."""

    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def from_moments(cls, moments: np.ndarray, front_end: FrontEnd) -> "SpeakerCmvn":
        assert isinstance(front_end, CepstralFrontEnd)
        _, mean, squares = moments / np.maximum(moments[0], 1)
        scaled = front_end.normalise == "mean-variance"
        chosen = np.arange(len(mean)) < (len(mean) if scaled else front_end.static_dimension)
        if front_end.energy_floor is not None or not front_end.normalise_energy:
            chosen[list(front_end.named_groups.get("energy", ()))] = False
        scale = np.where(chosen & scaled, np.maximum(squares - mean**2, _VARIANCE_FLOOR) ** -0.5, 1)
        share = 1.0 if scaled else front_end.mean_share
        return cls((share * mean * chosen).astype(np.float32), scale.astype(np.float32))

    def extract(
        self, samples: np.ndarray, rate: int, front_end: FrontEnd, *, warp: float = 1.0
    ) -> np.ndarray:
        """The features of one of this speaker's recordings, float32 [T, D]."""
        assert isinstance(front_end, CepstralFrontEnd)
        frames = extract(samples, rate, replace(front_end, normalise="none"), warp=warp)
        return (frames - self.mean) * self.scale


def speaker_cmvns(
    utterances: Iterable[Utterance], front_end: FrontEnd, *, jobs: int | None = None
) -> dict[str, SpeakerCmvn]:
    """One pass over the audio of the utterances that name a speaker. It keeps no frames."""

    def work(utterance: Utterance) -> np.ndarray | None:
        try:
            samples, rate = read_utterance(utterance)
        except AudioError:
            return None  # the pass that makes the features lists it
        return frame_moments(samples, rate, front_end)

    named = [utterance for utterance in utterances if utterance.speaker and utterance.audio is not None]
    totals: dict[str, np.ndarray] = {}
    for utterance, moments in zip(named, ordered_map(work, named, jobs, "speakers"), strict=True):
        if moments is not None and utterance.speaker:
            totals[utterance.speaker] = totals.get(utterance.speaker, 0) + moments
    return {speaker: SpeakerCmvn.from_moments(moments, front_end) for speaker, moments in totals.items()}
