import io

import numpy as np
import pytest

from hmmkit.errors import InputError
from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.audio_files.source import FormatError
from hmmkit.frontend.audio_files.stream import read_stream
from tests.fuzzing import survives
from tests.media import RATE, SWEEP, four_byte_wav, saved

STEREO = np.c_[SWEEP, -SWEEP][:501]


class Trickle(io.BytesIO):
    def read1(self, size):
        return self.read(37)


def heard(raw, kind=Trickle):
    rate, blocks = read_stream(kind(raw))
    return rate, np.concatenate([*blocks] or [[]])


@pytest.mark.parametrize(
    ("form", "subtype"),
    [*[("WAV", s) for s in ("PCM_U8", "PCM_16", "FLOAT", "ULAW")], ("WAVEX", "PCM_24"), ("RF64", "PCM_32")],
)
def test_the_header_gives_rate_channels_and_encoding(form, subtype):
    rate, samples = heard(saved(form, subtype, STEREO, 22050))
    assert rate == 22050
    np.testing.assert_allclose(samples, STEREO, atol=0.02)


@pytest.mark.parametrize("claimed", [0, 101, 0x7FFFF000, 0xFFFFFFFF])
def test_samples_go_on_past_a_wrong_size(claimed):
    raw = saved("WAV", samples=STEREO)
    np.testing.assert_array_equal(
        heard(raw[:40] + claimed.to_bytes(4, "little") + raw[44:])[1], heard(raw)[1]
    )


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    ("bits", "stated_bytes", "peak", "stored"),
    [
        pytest.param(24, 4, 1, lambda steps: steps, id="arecord"),
        pytest.param(32, 3, 1, lambda steps: steps, id="arecord 1.2.15"),
        pytest.param(24, 4, 1, lambda steps: steps & 0xFFFFFF, id="padded with zeros"),
        pytest.param(24, 4, 1, lambda steps: steps & -256, id="from a 16-bit device"),
        pytest.param(24, 4, 1, lambda steps: steps << 8, id="left-justified"),
        pytest.param(24, 4, 0.005, lambda steps: steps << 8 & -65536, id="left-justified and quiet"),
        pytest.param(32, 4, 0.005, lambda steps: steps << 8 | 1, id="32 bits and quiet"),
    ],
)
def test_24_bits_in_four_bytes_have_their_level(tmp_path, bits, stated_bytes, peak, stored, channels):
    said = peak * np.r_[SWEEP[:4000] / 500, SWEEP[:4000]]
    steps = np.tile((said * 2**23).astype(np.int32), (channels, 1)).T
    (path := tmp_path / "a.wav").write_bytes(raw := four_byte_wav(stored(steps), bits, stated_bytes))
    np.testing.assert_allclose(heard(raw)[1][:, -1], said, atol=4e-5)
    np.testing.assert_allclose(read_audio(path)[0], said, atol=4e-5)
    np.testing.assert_allclose(read_audio(path, end=0.1)[0], said[:1600], atol=4e-5)


def test_chunks_and_further_headers_are_not_samples():
    odd, chunk = saved("WAV", "PCM_U8", SWEEP[:501]), b"LIST\x50\0\0\0" + b"x" * 80
    found = heard(odd + chunk + saved("WAV", samples=SWEEP[:300]) + odd + odd + chunk)[1]
    np.testing.assert_allclose(
        found[:, 0], np.r_[SWEEP[:501], SWEEP[:300], SWEEP[:501], SWEEP[:501]], atol=0.01
    )
    with pytest.raises(FormatError, match=f"8000 Hz follows one at {RATE}"):
        heard(odd + saved("WAV", rate=8000))


@pytest.mark.parametrize("values", [[], [5], [-1] * 999, [71] * 999, [-1025] * 999, range(-500, 500)])
def test_raw_samples_are_not_taken_for_a_header(values):
    rate, samples = heard(np.array(values, "<i2").tobytes(), io.BytesIO)
    assert rate is None and (samples.ravel() * 32768).tolist() == list(values)


@pytest.mark.parametrize("form", ["FLAC", "MP3", "OGG", "AIFF", "AU", "NIST", "WAV GSM610"])
def test_other_formats_are_not_taken_for_raw_samples(form):
    with pytest.raises(FormatError, match="give - in place of --stream"):
        heard(saved(*form.split()), io.BytesIO)


def test_fuzzed_streams(tmp_path):
    def read(path):
        try:
            list(read_stream(io.BytesIO(path.read_bytes()))[1])
        except FormatError as error:
            raise InputError(str(error)) from None

    assert survives(read, 2 * saved("WAVEX", "PCM_24", STEREO[:5]), tmp_path, ".wav")
