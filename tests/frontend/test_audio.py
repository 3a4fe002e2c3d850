import importlib
import os
import struct

import numpy as np
import pytest
import soundfile

from hmmkit.errors import InputError
from hmmkit.frontend.audio import audio_info, read_audio, resample
from tests.fuzzing import survives

TONE = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 16000)


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "tone.wav", TONE, 16000, "PCM_16")
    return tmp_path / "tone.wav"


@pytest.mark.parametrize(
    ("form", "subtype", "tolerance"),
    [
        *[("WAV", subtype, 1e-4) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        *[("WAV", subtype, 0.02) for subtype in ("PCM_U8", "ULAW", "ALAW")],
        *[(form, "PCM_16", 1e-4) for form in ("WAVEX", "RF64", "FLAC", "AIFF", "NIST")],
        ("WAVEX", "PCM_24", 1e-6),
        ("WAVEX", "FLOAT", 1e-6),
        ("CAF", "ALAC_16", 1e-4),
        ("OGG", "VORBIS", 0.05),
        ("MP3", "MPEG_LAYER_III", 0.05),
    ],
)
def test_every_format_gives_the_mean_of_its_channels(tmp_path, form, subtype, tolerance):
    path = tmp_path / "no extension"
    soundfile.write(path, np.c_[1.2 * TONE, 0.8 * TONE], 16000, subtype, format=form)
    samples, rate = read_audio(path)
    assert (rate, samples.dtype, audio_info(path).duration) == (16000, np.float32, 0.5)
    assert np.abs(samples - TONE)[500:-500].max() < tolerance
    assert np.abs(read_audio(path, start=0.25, end=0.3)[0] - TONE[4000:4800]).max() < tolerance


@pytest.mark.parametrize("claimed", [0, 100, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wrong_length_in_the_header_loses_nothing(wav, claimed):
    expected, raw = read_audio(wav)[0], bytearray(wav.read_bytes())
    raw[4:8] = raw[40:44] = struct.pack("<I", claimed)
    wav.write_bytes(raw)
    np.testing.assert_array_equal(read_audio(wav)[0], expected)


def test_other_chunks_are_not_samples(wav):
    expected, raw = read_audio(wav)[0], wav.read_bytes()
    before, after = b"JUNK" + struct.pack("<I", 901) + bytes(902), b"LIST" + struct.pack("<I", 12) + b"x" * 12
    wav.write_bytes(raw[:36] + before + raw[36:] + after)
    np.testing.assert_array_equal(read_audio(wav)[0], expected)


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
def test_long_audio_is_whole(tmp_path, suffix):
    steps = np.random.default_rng(0).integers(-99, 99, (1_200_000, 2), np.int16)
    soundfile.write(tmp_path / f"long{suffix}", steps, 8000)
    np.testing.assert_array_equal(read_audio(tmp_path / f"long{suffix}")[0], steps.mean(axis=1) / 32768)


def test_a_long_mp3_has_no_gaps(tmp_path):
    soundfile.write(tmp_path / "long.mp3", np.tile(np.c_[TONE, TONE], (70, 1)), 16000)
    assert np.abs(read_audio(tmp_path / "long.mp3")[0] - np.tile(TONE, 70))[500:-500].max() < 0.05


def test_floats_past_full_scale_are_scaled(tmp_path):
    soundfile.write(tmp_path / "loud.wav", 32768 * TONE, 16000, "FLOAT")
    np.testing.assert_allclose(read_audio(tmp_path / "loud.wav")[0], 2 * TONE, atol=1e-6)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda raw: b"", "empty"),
        (lambda raw: raw[:44], "empty"),
        (lambda raw: raw[:30], "corrupt"),
        (lambda raw: b"words, not sound" * 9, "not a known audio format"),
        (lambda raw: raw[:24] + struct.pack("<I", 1) + raw[28:], "at 1 Hz"),
        (lambda raw: raw[:22] + struct.pack("<H", 9000) + raw[24:], "9000 channels"),
    ],
)
def test_bad_audio_is_named_with_its_cause(wav, damage, cause):
    wav.write_bytes(damage(wav.read_bytes()))
    with pytest.raises(InputError, match=rf"tone\.wav: .*{cause}"):
        read_audio(wav)


def test_other_refusals(wav, tmp_path):
    soundfile.write(tmp_path / "nan.wav", [0, np.nan, 0], 8000, "FLOAT")
    soundfile.write(tmp_path / "endless.wav", TONE, 1000, "PCM_U8")
    os.truncate(tmp_path / "endless.wav", 15_000_000)
    for name, cause in {
        "nan.wav": "NaN",
        "gone.wav": "no such",
        "": "regular",
        "endless.wav": "hours",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_audio(tmp_path / name)
    with pytest.raises(InputError, match=r"not within its 0\.5 s"):
        read_audio(wav, start=0.1, end=9)


def test_resampling_keeps_a_tone_and_its_offset_and_removes_aliases():
    above = 0.2 * np.sin(2 * np.pi * 6000 * np.arange(8000) / 16000)
    np.testing.assert_allclose(resample(TONE + above, 16000, 8000)[99:-99], TONE[::2][99:-99], atol=1e-3)
    np.testing.assert_allclose(
        resample(TONE + 0.3, 16000, 8000) - 0.3, resample(TONE, 16000, 8000), atol=1e-6
    )


@pytest.mark.parametrize("form", ["WAV", "WAVEX", "FLAC", "AIFF", "NIST"])
def test_fuzzed_audio(tmp_path, form):
    importlib.import_module("av")  # now, so that the import's memory is not blamed on a file
    soundfile.write(tmp_path / "sample", TONE[:40], 16000, "PCM_16", format=form)
    assert survives(read_audio, (tmp_path / "sample").read_bytes(), tmp_path, ".wav", count=150)
