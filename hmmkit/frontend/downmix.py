"""Several channels to one: their mean, after restoring the polarity of any that would cancel another."""

from itertools import pairwise

import numpy as np

_OPPOSED = -0.5  # the correlation of two channels, under which one may be the other inverted
# Seconds and limits: two voices may agree briefly by chance.
_BRIEFLY_OPPOSED = (0.02, 0.25), (-0.9, _OPPOSED)
_UNRELATED = -0.15  # above it, an inverted channel has ceased to be so
_LEAST_CANCELLED = 0.05  # of two channels' power; faint crosstalk cancels less
_PAUSE = 0.1  # of the power that showed an inversion; a window with less is no evidence against it
_SHORTEST, _LONGEST_DELAY = 0.01, 0.02  # seconds: of a window, and between two microphones
_PROBES = 256  # samples of a window, by which ordinary audio is passed quickly


class Downmix:
    """Takes a recording's blocks in order. Polarity is judged each second, and holds through pauses."""

    def __init__(self, rate: int, channel: int | None = None) -> None:
        self._rate, self._channel = rate, channel
        self._recent = np.empty((0, 0), np.float32)
        # Each channel that opposes an earlier one: that one, and the greatest power at which they did.
        self._opposed: dict[int, tuple[int, float]] = {}

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """Float32 [samples, channels] to mono, or to the chosen channel, which counts from 1."""
        if self._channel is not None:
            return np.ascontiguousarray(block[:, self._channel - 1])
        if block.shape[1] == 1 or not len(block):
            return block[:, 0]
        if block.shape[1] != self._recent.shape[1]:
            self._recent, self._opposed = block[:0].copy(), {}
        if count := len(block) // self._rate:
            heard, self._recent = block, self._recent[:0]
        else:  # a short block is judged with the short ones before it
            heard = self._recent = np.concatenate([self._recent, block])[-self._rate :]
            count = 1
        with np.errstate(all="ignore"):  # the reader refuses NaN and infinity
            if len(heard) < _SHORTEST * self._rate or not (self._opposed or _may_cancel(heard, count)):
                return self._mean(block)
            parts = []
            for first, last in pairwise(len(block) * number // count for number in range(count + 1)):
                self._judge(heard if count == 1 else block[first:last])
                parts.append(self._mean(block[first:last]))
        return np.concatenate(parts)

    def _mean(self, block: np.ndarray) -> np.ndarray:
        """In the polarity of most channels, or else of the first."""
        channels = block.shape[1]
        inverted = [False] * channels
        for channel, (other, _) in sorted(self._opposed.items()):
            inverted[channel] = not inverted[other]
        total, out = block[:, 0], np.empty(len(block), np.float32)
        for channel in range(1, channels):
            total = (np.subtract if inverted[channel] else np.add)(total, block[:, channel], out=out)
        return np.divide(total, -channels if 2 * sum(inverted) > channels else channels, out=out)

    def _judge(self, window: np.ndarray) -> None:
        rows = _centred(window.T)
        covariance = rows @ rows.T / len(window)
        powers = np.diag(covariance)
        limit = np.interp(len(window) / self._rate, *_BRIEFLY_OPPOSED)
        for channel in range(1, len(rows)):
            correlations = np.nan_to_num(covariance[channel] / np.sqrt(powers[channel] * powers))
            if channel in self._opposed:
                other, shown = self._opposed[channel]
                power = powers[channel] + powers[other]
                if correlations[other] < _OPPOSED:
                    self._opposed[channel] = other, max(power, shown)
                elif correlations[other] > (_UNRELATED if power > _PAUSE * shown else -_OPPOSED):
                    del self._opposed[channel]
                continue
            other = int(correlations[:channel].argmin())
            power = powers[channel] + powers[other]
            cancels = (
                correlations[other] < limit and -2 * covariance[channel, other] > _LEAST_CANCELLED * power
            )
            if cancels and not _is_delayed_copy(rows[channel], rows[other], self._rate):
                self._opposed[channel] = other, power


def _centred(rows: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(rows)
    return rows - rows.sum(axis=-1, keepdims=True) / rows.shape[-1]


def _may_cancel(block: np.ndarray, count: int) -> bool:
    """Whether two channels have a covariance well below zero in any of `count` windows."""
    size = len(block) // count
    windows = block[: count * size].reshape(count, size, -1)[:, :: size // _PROBES | 1]
    rows = _centred(windows.transpose(0, 2, 1))
    covariances = rows @ rows.transpose(0, 2, 1)
    powers = covariances.diagonal(axis1=1, axis2=2)
    return bool((covariances * abs(covariances) < -0.1 * powers[:, None] * powers[:, :, None]).any())


def _is_delayed_copy(one: np.ndarray, other: np.ndarray, rate: int) -> bool:
    """Whether the strongest cross-correlation is positive, as between microphones that stand apart."""
    lags = round(_LONGEST_DELAY * rate)
    size = 1 << (len(one) + lags).bit_length()
    products = np.fft.irfft(np.fft.rfft(one, size) * np.fft.rfft(other, size).conj())
    near = np.r_[products[: lags + 1], products[-lags:]]
    return bool(near.max() > -near.min())
