"""Voice activity detection (VAD): where speech starts and ends in an endless stream of samples.

The noise floor of a few broad bands is the least smoothed power of the last seconds (minimum statistics).
Frames not yet given out are judged again as the floor changes, so a stream may open with speech, and a
noise that sets in and stays is dropped once the floor has caught up with it.
"""

from dataclasses import dataclass

import numpy as np

from hmmkit.errors import UsageError
from hmmkit.frontend.audio_files.source import MAX_RATE, MIN_RATE

_BAND_EDGES = np.array([0.03, 0.2, 0.4, 0.65, 0.95])  # of the band up to 4 kHz
_MINIMUM_BIAS = 1.5  # how far steady noise's mean lies above its minimum
_WEAK = 2.5  # a power ratio that steady noise seldom reaches
_BREATH = 1e-4  # the share of an utterance's peak power under which what follows it is only a breath
# These count frames, which are 20 ms long and 10 ms apart.
_SMOOTHING = 10
_HISTORY = 250
_WARM_UP = 150  # in which the floor may still be that of speech
_AFTERMATH = 100  # in which a breath is expected
_CLICK = 3  # the longest sound that is ignored
_SYLLABLE = 6  # the shortest run over the threshold that makes speech


@dataclass(frozen=True)
class Speech:
    """A stretch of speech with its margins. `start` and `end` are the seconds that `samples` span."""

    samples: np.ndarray
    start: float
    end: float


class VoiceActivityDetector:
    """Cuts a stream into utterances. Neither the level nor the size of the chunks changes the cuts.

    Speech must rise `threshold_db` above the noise. It ends after `pause` seconds without any, or when it
    has lasted `longest` seconds. Up to `margin` seconds are kept on each side.
    """

    def __init__(
        self,
        rate: int,
        *,
        threshold_db: float = 8.0,
        pause: float = 0.2,
        margin: float = 0.15,
        longest: float = 30.0,
    ) -> None:
        if not (MIN_RATE <= rate <= MAX_RATE and 0 < threshold_db < 200 and pause > 0 <= margin < longest):
            raise UsageError(
                f"finding speech needs a rate of {MIN_RATE} to {MAX_RATE} Hz, "
                "a positive threshold and pause, and a margin shorter than the longest utterance"
            )
        self.rate = rate
        self._hop = rate // 100
        self._strong = 10 ** (threshold_db / 10)
        self._pause, self._margin, self._longest = (round(100 * s) for s in (pause, margin, longest))
        self._taper = np.hanning(2 * self._hop + 2)[1:-1]
        self._edges = np.ceil(_BAND_EDGES * min(4000, rate / 2) * 2 * self._hop / rate).astype(int)
        bands = len(_BAND_EDGES) - 1
        self._recent = np.zeros((_SMOOTHING, bands))
        self._history = np.full((_HISTORY, bands), np.inf)
        self._floor = np.full(bands, np.inf)
        self._heard = 0  # frames that were not digital silence
        self._last_end, self._last_peak = 0, 0.0  # of the utterance given out last
        self._first = 0  # the stream's frame at which the next three begin
        self._samples = np.empty(0, np.float32)
        self._powers = np.empty((0, bands))
        self._floors = np.empty((0, bands))  # as they were when each frame came

    def feed(self, samples: np.ndarray) -> list[Speech]:
        """Take the next mono samples, and return the utterances that they complete."""
        samples = np.nan_to_num(np.asarray(samples, np.float32), posinf=0, neginf=0)
        self._samples = np.concatenate([self._samples, samples])
        found = []
        while (start := len(self._powers) * self._hop) + 2 * self._hop <= len(self._samples):
            self._measure(self._samples[start : start + 2 * self._hop])
            found += self._cut(final=False)
        return found

    def finish(self) -> list[Speech]:
        """The utterance under way when the stream ends, if there is one."""
        return self._cut(final=True)

    def _measure(self, frame: np.ndarray) -> None:
        """Add a frame's band powers, and bring the floor up to date."""
        centred = frame - frame.mean(dtype=np.float64)
        spectrum = np.abs(np.fft.rfft(centred * self._taper)) ** 2
        powers = np.add.reduceat(spectrum, self._edges)[:-1]
        powers += 1e-9 * powers.max()
        if powers.all():  # digital silence says nothing about the room
            self._recent[self._heard % _SMOOTHING] = powers
            self._heard += 1
            if self._heard >= _SMOOTHING:
                self._history[self._heard % _HISTORY] = self._recent.mean(axis=0)
                self._floor = _MINIMUM_BIAS * self._history.min(axis=0)
        self._powers = np.concatenate([self._powers, powers[None]])
        self._floors = np.concatenate([self._floors, self._floor[None]])
        if self._heard <= _WARM_UP:
            self._floors[:] = self._floor

    def _cut(self, *, final: bool) -> list[Speech]:
        """Give out the utterances that have ended, and forget what can belong to no later one."""
        ratios = (self._powers / np.maximum(self._floors, self._floor)).mean(axis=1)
        count, done = len(ratios), 0
        keep = count - (_WARM_UP if self._heard <= _WARM_UP else self._margin + _CLICK + 1)
        found = []
        for start, end in self._sounds(ratios > min(_WEAK, self._strong), final=final):
            begin = max(start - self._margin, done)
            if not final and count - end < self._pause and count - begin < self._longest:
                keep = min(keep, begin)
                break
            peak = self._powers[start:end].max()
            breath = self._first + start - self._last_end < _AFTERMATH and peak < _BREATH * self._last_peak
            if not breath and any(b - a >= _SYLLABLE for a, b in _runs(ratios[start:end] > self._strong)):
                self._last_end, self._last_peak = self._first + end, peak
                done = min(end + self._margin, count)
                last = len(self._samples) if final and done == count else done * self._hop
                samples = self._samples[begin * self._hop : last].copy()
                seconds = (self._first + begin) * self._hop / self.rate
                found.append(Speech(samples, seconds, seconds + len(samples) / self.rate))
        dropped = max(keep, done, count - self._longest, 0)
        self._first += dropped
        self._samples = self._samples[dropped * self._hop :]
        self._powers, self._floors = self._powers[dropped:], self._floors[dropped:]
        return found

    def _sounds(self, active: np.ndarray, *, final: bool) -> list[tuple[int, int]]:
        """Runs of active frames, without the clicks, and joined across gaps shorter than a pause."""
        sounds: list[tuple[int, int]] = []
        for start, end in _runs(active):
            if end - start <= _CLICK and (final or end < len(active)):
                continue
            if sounds and start - sounds[-1][1] < self._pause:
                start = sounds.pop()[0]
            sounds.append((start, end))
        return sounds


def _runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and end of each run of true flags."""
    padded = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
