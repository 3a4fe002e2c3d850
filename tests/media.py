"""Recordings as encoders write them, to files and to pipes."""

import io
import struct
from fractions import Fraction

import av
import numpy as np
import soundfile

RATE = 16000
_TIME = np.arange(RATE) / RATE
# Loud and then quiet, so that a variable bit rate varies; a sweep, so that no delay can hide.
SWEEP = (np.where(_TIME < 0.3, 0.5, 0.1) * np.sin(2 * np.pi * (200 + 900 * _TIME) * _TIME)).astype(np.float32)


class _Pipe:
    def __init__(self, file):
        self.write = file.write


def saved(form, subtype=None, samples=SWEEP, rate=RATE, **options):
    """The bytes that libsndfile writes."""
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=form, **options)
    return file.getvalue()


def four_byte_wav(words, bits, stated_bytes):
    """Int32 [samples, channels] under arecord's 44-byte header, with the sizes that it states of a sample."""
    channels, raw = words.shape[1], words.astype("<i4").tobytes()
    form = 1, channels, RATE, RATE * channels * stated_bytes, channels * stated_bytes, bits
    fields = b"RIFF", 36 + len(raw), b"WAVEfmt ", 16, *form, b"data", len(raw)
    return struct.pack("<4sI8sIHHIIHH4sI", *fields) + raw


def encoded(form, codec, *, piped=False, video=False, times=lambda time: time, samples=SWEEP, rate=RATE):
    """The bytes that FFmpeg writes. `times` moves the timestamps, and None from it drops the sound there."""
    file = io.BytesIO()
    with av.open(_Pipe(file) if piped else file, "w", form) as container:
        if video:
            pictures = container.add_stream("mpeg4", 25, width=16, height=16)
        if codec:
            sound = container.add_stream(codec, rate, layout="mono")
        if video:
            container.mux(pictures.encode(av.VideoFrame(16, 16, "yuv420p")) + pictures.encode())
        if codec:
            frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
            frame.rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
            for packet in sound.encode(frame) + sound.encode():
                if (time := times(packet.pts * packet.time_base)) is not None:
                    packet.pts = packet.dts = round(time / packet.time_base)
                    container.mux(packet)
    return file.getvalue()


def delay(samples, rate, part=slice(None)):
    """The seconds by which a part of the sweep is late in these samples."""
    from scipy.signal import correlate

    from hmmkit.frontend.audio import resample

    wanted = np.zeros_like(SWEEP)
    wanted[part] = SWEEP[part]
    return (correlate(resample(samples, rate, RATE), wanted).argmax() - len(SWEEP) + 1) / RATE
