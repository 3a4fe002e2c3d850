"""A recording as a browser takes it: a PNG of its spectrogram, and a WAV."""

import io
import struct
import zlib
from dataclasses import replace

import numpy as np
import soundfile

from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.frontend.audio import audio_info, read_utterance, resample

_WINDOW, _RANGE = 0.016, 60.0  # seconds; dB from black to white
_ROWS, _MAX_COLUMNS = 128, 1200


def excerpt(utterance: Utterance, seconds: float) -> tuple[np.ndarray, int, bool]:
    """Its first `seconds` at a rate that browsers play, that rate, and whether the end was cut off."""
    if utterance.audio is None:
        raise InputError("the reference names no recording")
    start, end = utterance.start or 0.0, utterance.end or audio_info(utterance.audio).duration
    samples, rate = read_utterance(replace(utterance, start=start, end=min(end, start + seconds)))
    playable = min(max(rate, 8000), 16000)
    resampled = resample(samples, rate, playable)
    return (resampled if len(resampled) else samples), playable, end > start + seconds


def spectrogram(samples: np.ndarray, rate: int) -> np.ndarray:
    """Darkness from 0 to 1, [frequencies from the highest, times]. Columns span the audio evenly."""
    width = min(2 * _ROWS, round(_WINDOW * rate))
    columns = int(np.clip(len(samples) / rate / 0.003, 1, _MAX_COLUMNS))
    emphasised = np.append([0.0], samples[1:] - 0.97 * samples[:-1])
    padded = np.pad(emphasised - emphasised.mean(), width)
    firsts = ((np.arange(columns) + 0.5) * len(samples) / columns).astype(int) + width // 2
    frames = padded[firsts[:, None] + np.arange(width)] * np.hanning(width)
    levels = 20 * np.log10(np.abs(np.fft.rfft(frames, 2 * _ROWS))[:, :0:-1].T + 1e-9)
    return np.clip(1 + (levels - max(levels.max(), -80.0)) / _RANGE, 0, 1)


def png(darkness: np.ndarray) -> bytes:
    """A PNG, in 32 greys, of values [rows, columns] from 0 (white) to 1 (black). It spares us Pillow."""

    def chunk(kind: bytes, body: bytes) -> bytes:
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    greys = (255 - np.rint(31 * darkness) * 255 // 31).astype(np.uint8)
    rows = np.pad(greys, ((0, 0), (1, 0)))  # each starts with its filter: none
    header = struct.pack(">IIBBBBB", greys.shape[1], greys.shape[0], 8, 0, 0, 0, 0)
    chunks = chunk(b"IHDR", header), chunk(b"IDAT", zlib.compress(rows.tobytes())), chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunks)


def wav(samples: np.ndarray, rate: int) -> bytes:
    """A 16-bit WAV of the samples, turned up by at most 30 dB so that a quiet one can be heard."""
    centred = samples - samples.mean()
    gain = 0.7 / max(float(np.abs(centred).max()), 0.7 / 32)
    content = io.BytesIO()
    soundfile.write(content, gain * centred, rate, format="WAV", subtype="PCM_16")
    return content.getvalue()
