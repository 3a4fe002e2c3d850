"""The kernel that reads plain WAV files, against the general reader."""

import os
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.data.utterance import Utterance
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.audio import read_with_info
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.extractor import extract, extract_plain_wavs

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has only the general reader")

RATE = 8000
MFCC = load_front_end("mfcc").at_rate(RATE)
SAMPLES = np.random.default_rng(0).integers(-32768, 32768, 1001, np.int16)


def wav(before=b"", after=b"", rate=RATE, samples=SAMPLES):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16)
    body = b"WAVE" + form + before + struct.pack("<4sI", b"data", samples.nbytes) + samples.tobytes() + after
    return struct.pack("<4sI", b"RIFF", len(body)) + body


def quickly(path, front_end=MFCC):
    return extract_plain_wavs([os.fsencode(path)], front_end)[0]


def generally(path, front_end=MFCC):
    samples, info = read_with_info(Utterance("u", path))
    assert not info.fault
    return extract(samples, info.rate, front_end)


@pytest.mark.parametrize("name", ["mfcc", "fbank", "lpcc", "map38", "entropic", "corrective", "flexible"])
def test_the_features_are_those_of_the_general_reader(tmp_path, name):
    front_end = load_front_end(name).at_rate(RATE)
    (path := tmp_path / "a.WAV").write_bytes(wav(b"LIST\3\0\0\0abc\0", rate=front_end.rate))
    np.testing.assert_array_equal(quickly(path, front_end), generally(path, front_end))


@pytest.mark.parametrize(
    "content", [wav()[:-100], wav(after=wav()), wav(rate=16000), wav(samples=SAMPLES[:10]), wav()[:44], b""]
)
def test_a_file_with_anything_to_report_is_left_to_the_general_reader(tmp_path, content):
    (path := tmp_path / "a.wav").write_bytes(content)
    assert quickly(path) is None


def test_so_is_what_is_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe.wav")
    (tmp_path / "folder.wav").mkdir()
    (tmp_path / "a.wav").write_bytes(wav())
    for name in ("pipe.wav", "folder.wav", "missing.wav", "a.wav\0.wav"):
        assert quickly(tmp_path / name) is None


@given(st.integers(0, 55), st.integers(0, 255))
def test_a_damaged_header_is_declined_or_read_alike(tmp_path_factory, place, value):
    content = bytearray(wav(b"LIST\3\0\0\0abc\0"))
    content[place] = value
    (path := tmp_path_factory.getbasetemp() / "damaged.wav").write_bytes(content)
    if (frames := quickly(path)) is not None:
        np.testing.assert_array_equal(frames, generally(path))


def test_a_batch_may_mix_plain_files_with_segments_and_other_encodings(tmp_path):
    (plain := tmp_path / "a.wav").write_bytes(wav())
    soundfile.write(stereo := tmp_path / "b.wav", np.c_[SAMPLES, SAMPLES[::-1]], RATE)
    utterances = [Utterance("a", plain), Utterance("b", stereo), Utterance("c", plain, start=0.05)]
    features = featurize([*utterances, Utterance("d", plain, columns={"channel": "2"})], MFCC)
    np.testing.assert_array_equal(features.frames(0), generally(plain))
    np.testing.assert_array_equal(features.frames(1), generally(stereo))
    np.testing.assert_array_equal(features.frames(2), extract(SAMPLES[400:] / 32768, RATE, MFCC))
    assert list(features.failures) == ["d"]
