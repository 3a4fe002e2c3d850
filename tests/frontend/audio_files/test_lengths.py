"""A file's length is that of its samples, whatever its header says."""

import struct

import numpy as np
import pytest

from hmmkit.failures import AudioError
from hmmkit.frontend.audio import audio_info, read_audio
from hmmkit.frontend.audio_files import decoded
from hmmkit.frontend.audio_files.wav import is_plain_wav
from tests.fuzzing import survives
from tests.media import RATE, SWEEP, delay, encoded, saved


@pytest.fixture
def read(tmp_path):
    """The samples of a file with these bytes, once its length and its last segment are seen to agree."""

    def samples_of(raw):
        (path := tmp_path / "sound").write_bytes(raw)
        samples, rate = read_audio(path)
        assert audio_info(path).length == len(samples)
        np.testing.assert_allclose(read_audio(path, start=0.125)[0], samples[rate // 8 :], atol=1e-4)
        return samples

    return samples_of


def patched(raw, offset, new):
    return raw[:offset] + new + raw[offset + len(new) :]


@pytest.mark.parametrize("form", ["wav", "w64", "flac", "aiff", "au", "caf"])
def test_what_was_written_to_a_pipe_is_whole(read, caplog, form):
    codec = {"wav": "pcm_s16le", "w64": "pcm_s16le", "flac": "flac"}.get(form, "pcm_s16be")
    np.testing.assert_allclose(read(encoded(form, codec, piped=True)), SWEEP, atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("claimed", [0, 1040, 0xFFFFFFFF])
@pytest.mark.parametrize(
    ("form", "subtype", "marker", "offset", "size"),
    [
        ("AIFF", "PCM_16", b"SSND", 4, ">I"),
        ("AU", "PCM_16", b".snd", 8, ">I"),
        ("CAF", "PCM_16", b"data", 4, ">Q"),
        ("W64", "PCM_16", b"data", 16, "<Q"),
        ("RF64", "PCM_16", b"ds64", 16, "<Q"),
        ("WAV", "GSM610", b"data", 4, "<I"),
        ("WAV", "IMA_ADPCM", b"data", 4, "<I"),
        ("FLAC", "PCM_16", b"fLaC", 22, ">I"),
    ],
)
def test_a_wrong_size_loses_nothing(read, form, subtype, marker, offset, size, claimed):
    raw = saved(form, subtype)
    expected = read(raw)
    assert delay(expected, RATE) == 0 and len(expected) >= RATE
    found = read(patched(raw, raw.index(marker) + offset, struct.pack(size, claimed)))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_an_mp3_without_its_tag_is_whole_and_on_time(read, caplog, rate):
    """Its first frames are the largest, so a guess from their bit rate falls short."""
    loud = np.random.default_rng(0).uniform(-0.3, 0.3, RATE // 4)
    raw = saved("MP3", samples=np.r_[loud, np.zeros(RATE), SWEEP], rate=rate)
    expected = read(raw)
    found = read(raw[raw.index(raw[:2], 150) :])
    assert b"Xing" in raw[:50] and len(expected) == 2.25 * RATE <= len(found) < 2.25 * RATE + 1152
    np.testing.assert_allclose(found[: len(expected)], expected, atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("form", ["mp3", "wav"])
def test_a_piped_mp3_is_on_time(read, form):
    assert delay(read(encoded(form, "libmp3lame", piped=True)), RATE) == 0


@pytest.mark.parametrize("left", [bytes(9000), b"what an older tag left"], ids=["zeros", "junk"])
@pytest.mark.parametrize("piped", [False, True])
def test_what_lies_between_an_id3_tag_and_the_frames_is_passed_over(read, caplog, piped, left):
    raw = encoded("mp3", "libmp3lame", piped=piped)
    at = raw.index(b"\xff")
    np.testing.assert_allclose(read(raw[:at] + left + raw[at:]), read(raw), atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("padding", [b"\0", b"\xff", b"U"])
def test_padding_after_an_mp3_is_no_fault(read, caplog, padding):
    whole = read(raw := saved("MP3", samples=np.tile(SWEEP, 5)))
    found = read(raw + padding * len(raw))
    np.testing.assert_allclose(found[: len(whole)], whole, atol=1e-4)
    assert len(found) < len(whole) + 1152 and not caplog.text


def test_a_wrong_count_in_an_mp3_s_tag_loses_nothing_in_silence(read):
    raw = saved("MP3", samples=np.tile(SWEEP, 5))
    at = raw.index(b"Xing") + 8
    for count in (0, 1 << 20):
        np.testing.assert_allclose(
            read(patched(raw, at, count.to_bytes(4)))[: 5 * RATE], read(raw), atol=1e-4
        )
    with pytest.raises(AudioError, match="past the length in its tag"):
        read(patched(raw, at, (30).to_bytes(4)))


@pytest.mark.parametrize(
    ("form", "subtype"), [("MP3", None), ("FLAC", None), ("OGG", "VORBIS"), ("OGG", "OPUS")]
)
def test_files_joined_end_to_end_are_all_read(read, caplog, form, subtype):
    one, two = saved(form, subtype), saved(form, subtype, SWEEP[::-1][:9000])
    between = b"TAG".ljust(128) + b"ID3\4\0\0\0\0\0\5hello" if form == "MP3" else b""
    np.testing.assert_allclose(read(one + between + two), np.r_[read(one), read(two)], atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("form", ["WAV", "AIFF", "AU", "CAF", "W64", "NIST", "FLAC", "MP3", "OGG"])
def test_a_truncated_file_gives_its_start_and_one_warning(read, caplog, form):
    raw = saved(form, samples=np.random.default_rng(0).uniform(-0.3, 0.3, 3 * RATE))
    whole, part = read(raw), read(raw[: len(raw) * 3 // 4])
    assert RATE < len(part) < 0.8 * len(whole)
    np.testing.assert_allclose(part, whole[: len(part)], atol=1e-4)
    [warning] = caplog.messages
    assert "truncated" in warning and f"{len(part) / RATE:.2f} s" in warning


@pytest.mark.parametrize(
    "written",
    [
        lambda samples: saved("WAV", samples=samples),
        lambda samples: saved("WAV", "PCM_U8" if len(samples) % 2 else "PCM_24", samples),
        lambda samples: saved("WAV", "IMA_ADPCM", samples),
        lambda samples: saved("WAV", samples=samples) + b"LIST\4\0\0\0INFO",
        lambda samples: encoded("wav", "pcm_s24le", piped=True, samples=samples),
        *(lambda samples, form=form: saved(form, samples=samples) for form in ("RF64", "AIFF", "CAF", "W64")),
    ],
)
def test_uncompressed_files_joined_end_to_end_are_all_read(read, caplog, written):
    parts = [written(samples) for samples in (SWEEP[:5001], SWEEP, SWEEP[3000:])]
    np.testing.assert_array_equal(read(b"".join(parts)), np.concatenate([*map(read, parts)]))
    assert not caplog.text


def test_joined_wav_files_are_not_fit_for_other_toolkits(tmp_path):
    for count in (1, 2):
        (tmp_path / "a.wav").write_bytes(count * saved("WAV"))
        assert is_plain_wav(tmp_path / "a.wav") == (count == 1)


def test_joined_wav_files_of_two_rates_are_refused(read):
    with pytest.raises(AudioError, match="files end to end whose rates or channels differ"):
        read(saved("WAV") + saved("WAV", rate=8000))


@pytest.mark.parametrize("form", ["FLAC", "OGG", "MP3"])
def test_a_tag_at_the_end_is_no_fault(read, caplog, form):
    raw = saved(form, samples=np.random.default_rng(0).uniform(-0.3, 0.3, 8 * RATE))
    np.testing.assert_allclose(read(raw + b"TAG".ljust(128)), read(raw), atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize(
    ("lost", "left"),
    [(7, b""), (300, b"\x55" * 300), (2000, bytes(2000)), (2777, b"")],
    ids=["short cut", "junk", "zeros", "cut"],
)
@pytest.mark.parametrize(
    "written",
    [
        lambda samples: saved("MP3", samples=samples),
        lambda samples: saved("FLAC", samples=samples),
        lambda samples: saved("OGG", "VORBIS", samples),
        lambda samples: saved("OGG", "OPUS", samples),
        lambda samples: encoded("mp3", "libmp3lame", piped=True, samples=samples),
        lambda samples: encoded("wav", "libmp3lame", samples=samples),
        lambda samples: encoded("flac", "flac", piped=True, samples=samples),
        lambda samples: encoded("adts", "aac", samples=samples),
    ],
)
def test_times_hold_after_damage_or_the_file_is_refused(tmp_path, written, lost, left):
    raw = written(np.r_[np.random.default_rng(0).uniform(-0.1, 0.1, 8 * RATE), SWEEP].astype(np.float32))
    (tmp_path / "a").write_bytes(raw[: len(raw) // 2] + left + raw[len(raw) // 2 + lost :])
    for start in (None, 1, 7.5):
        try:
            samples, rate = read_audio(tmp_path / "a", start=start)
        except AudioError as error:
            assert "corrupt" in str(error)
        else:
            assert (start or 0) + delay(samples, rate) == pytest.approx(8, abs=0.002)


def test_bytes_that_pass_for_a_flac_frame_give_no_warning(data):
    assert not audio_info(data / "commands/dev/yes_6b889021_0.flac").fault


def test_24_bits_in_four_bytes(read):
    raw = saved("WAV", "PCM_32")
    np.testing.assert_allclose(read(patched(raw, 34, b"\x18")), SWEEP, atol=1e-6)


def test_sphere_headers(read):
    raw = saved("NIST", "PCM_16", np.c_[SWEEP, SWEEP], endian="BIG")
    header, body = raw[:1024].rstrip(b"\0 "), raw[1024:]
    for changed in (header.replace(b"count -i 16000", b"count -i 9"), header.replace(b"1024", b"2048")):
        np.testing.assert_allclose(read(changed.ljust(int(changed[8:16])) + body), SWEEP, atol=1e-4)
    for old, new, cause in [
        (b"-s3 pcm", b"-s26 pcm,embedded-shorten-v2.00", "corrupt"),
        (b"end_head", b"channels_interleaved -s5 FALSE\nend_head", "not interleaved"),
    ]:
        with pytest.raises(AudioError, match=cause):
            read(header.replace(old, new).ljust(1024) + body)


def test_decoding_has_a_size_limit(read, monkeypatch):
    monkeypatch.setattr(decoded, "MAX_DECODED_BYTES", 1000)
    with pytest.raises(AudioError, match="decodes to more than"):
        read(saved("WAV", "GSM610"))


@pytest.mark.parametrize("form", ["MP3", "OGG", "CAF", "W64", "RF64", "AU"])
def test_fuzzed_files(tmp_path, form):
    assert survives(read_audio, saved(form, samples=SWEEP[: 3000 if form == "MP3" else 40]), tmp_path, "", 50)
