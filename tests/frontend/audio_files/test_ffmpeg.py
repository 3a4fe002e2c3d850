"""Formats that are read through FFmpeg."""

import io
import subprocess
import sys

import av
import numpy as np
import pytest
import soundfile

from hmmkit.failures import AudioError
from hmmkit.frontend.audio import audio_info, audio_rate, read_audio, resample
from hmmkit.frontend.audio_files import opening
from tests.fuzzing import survives
from tests.media import RATE, SWEEP, delay, encoded, saved


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def written(raw, name="sound.wav"):
        (tmp_path / name).write_bytes(raw)
        return name

    return written


@pytest.mark.parametrize(
    ("form", "codec", "options"),
    [
        ("ipod", "aac", {}),
        ("ipod", "alac", {}),
        ("mp4", "aac", {"video": True}),
        ("adts", "aac", {}),
        ("webm", "libopus", {}),
        ("webm", "libopus", {"piped": True}),
        ("matroska", "flac", {"video": True}),
        ("ogg", "flac", {}),
    ],
)
def test_recordings_are_whole_and_on_time(write, caplog, form, codec, options):
    path = write(encoded(form, codec, **options))
    samples, rate = read_audio(path)
    assert (audio_rate(path), audio_info(path).length) == (rate, len(samples))
    assert 1 <= len(samples) / rate < 1.07 and abs(delay(samples, rate)) < 0.002
    np.testing.assert_array_equal(
        read_audio(path, start=0.5, end=0.75)[0], samples[rate // 2 : rate * 3 // 4]
    )
    assert not caplog.text


@pytest.mark.parametrize(
    ("form", "flagged", "wanted"),
    [("matroska", [1], 1), ("mp4", [1], 1), ("mp4", [2], 2), ("matroska", [1, 2], 1), ("matroska", [], 0)],
)
def test_the_default_track_is_read_or_else_the_first(write, caplog, form, flagged, wanted):
    with av.open(file := io.BytesIO(), "w", form) as container:
        pictures = container.add_stream("mpeg4", 25, width=16, height=16)
        tracks = [container.add_stream("alac", RATE, layout=name) for name in ("mono", "mono", "stereo")]
        for number in flagged:
            tracks[number].disposition = av.stream.Disposition.default
        container.mux(pictures.encode(av.VideoFrame(16, 16, "yuv420p")) + pictures.encode())
        for number, track in enumerate(tracks):
            frame = av.AudioFrame.from_ndarray(SWEEP[None] / 4**number, "flt", "mono")
            frame.rate, frame.pts = RATE, 0
            container.mux(track.encode(frame) + track.encode())
    assert read_audio(write(file.getvalue()))[0].max() == pytest.approx(0.5 / 4**wanted, rel=0.3)
    assert f"has 3 audio tracks, and only number {wanted + 1} is used" in caplog.text


@pytest.mark.parametrize(
    ("form", "codec", "rate", "late"),
    [
        ("ac3", "ac3", 48000, 0.005),
        ("mp2", "mp2", RATE, 0.03),
        ("wv", "wavpack", RATE, 0),
        ("wav", "g722", RATE, 0),
    ],
)
def test_rarer_formats_are_as_late_as_the_manual_says(write, caplog, form, codec, rate, late):
    samples, rate = read_audio(write(encoded(form, codec, samples=resample(SWEEP, RATE, rate), rate=rate)))
    assert len(samples) >= rate and delay(samples, rate) == pytest.approx(late, abs=0.002)
    assert not caplog.text


@pytest.mark.parametrize(("form", "codec"), [("mp3", "libmp3lame"), ("adts", "aac")])
def test_a_capture_that_begins_within_a_frame_is_read(write, caplog, form, codec):
    raw = encoded(form, codec, piped=True, samples=np.tile(SWEEP, 5))
    assert 4 < audio_info(write(raw[len(raw) // 10 + 1 :])).duration < 5 and not caplog.text


def test_tags_between_aac_frames_are_no_damage(write):
    raw = b"ID3\4\0\0\0\0\0\5hello" + encoded("adts", "aac")
    assert audio_info(write(2 * raw)).duration > 2


def test_opus_whose_timestamps_waver_is_whole(write):
    said = np.r_[np.zeros(3 * RATE, np.float32), SWEEP]
    raw = encoded("ogg", "libopus", samples=said, times=lambda time: time - 0.005 * (1.5 < time < 2.5))
    with pytest.raises(soundfile.LibsndfileError):
        soundfile.read(write(raw))
    assert delay(*read_audio(write(raw))) == pytest.approx(3, abs=0.002)


def test_a_tag_that_is_not_utf_8_is_no_fault(write):
    raw = encoded("ipod", "alac")
    assert b"Lavf" in raw and b"SoundHandler" in raw
    tagged = raw.replace(b"Lavf", b"L\xe4vf").replace(b"SoundHandler", b"SoundH\xe4ndler")
    np.testing.assert_array_equal(read_audio(write(tagged))[0], read_audio(write(raw, "plain.m4a"))[0])


def test_amr(write):
    frames = np.random.default_rng(0).integers(0, 256, (50, 32), np.uint8)
    frames[:, 0] = 0x3C  # 20 ms at 12.2 kbit/s
    samples, rate = read_audio(write(b"#!AMR\n" + frames.tobytes()))
    assert (len(samples), rate) == (8000, 8000) and samples.any()


def test_a_late_start_and_a_gap_keep_the_video_s_clock(write):
    def times(time):
        return None if 0.3 < time < 0.6 else time + 0.5

    samples, rate = read_audio(write(encoded("matroska", "libopus", video=True, times=times)))
    for part in (slice(RATE // 4), slice(-RATE // 4, None)):
        samples_of_part = samples * ((np.arange(len(samples)) < rate) == (part.start is None))
        assert delay(samples_of_part, rate, part) == pytest.approx(0.5, abs=0.003)


def test_faults_are_named(write, caplog):
    raw = encoded("webm", "libopus")
    samples, rate = read_audio(write(raw[: len(raw) // 2]))
    assert 0.2 < len(samples) / rate < 0.7 and "truncated" in caplog.text
    with pytest.raises(AudioError, match=r"sound\.wav: corrupt or truncated"):
        read_audio(write(encoded("ipod", "aac")[:1000]))
    with pytest.raises(AudioError, match=r"no audio track|without sound"):
        read_audio(write(encoded("mp4", None, video=True)))


def test_damage_is_an_error_unless_no_sound_follows_it(write, caplog):
    raw = encoded("ipod", "aac", samples=np.tile(SWEEP, 4))
    end = raw.rindex(b"moov") - 4
    with pytest.raises(AudioError, match="corrupt in the middle"):
        read_audio(write(raw[: end // 2] + b"\x55" * 2000 + raw[end // 2 + 2000 :]))
    samples, rate = read_audio(write(raw[: end // 2].ljust(end, b"\0") + raw[end:]))
    assert 1 < len(samples) / rate < 3 and "truncated" in caplog.text


def test_an_avi_that_is_shorter_than_it_says_gives_a_warning(write, caplog):
    for piped in (True, False):
        read_audio(write(raw := encoded("avi", "mp2", piped=piped, samples=np.tile(SWEEP, 8))))
    assert not caplog.text
    read_audio(write(raw[: len(raw) // 2]))
    assert "ends sooner than it should" in caplog.text


@pytest.mark.parametrize("name", ["list.m3u8", "list.ffconcat", "list.m4a"])
@pytest.mark.parametrize(
    "text",
    [
        b"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.aac\n#EXT-X-ENDLIST\n",
        b"ffconcat version 1.0\nfile other.aac\n",
    ],
)
def test_a_playlist_leads_nowhere(write, name, text):
    read_audio(write(encoded("adts", "aac"), "other.aac"))
    for start in (b"", b"ID3\4\0\0\0\0\0\0", b"\0\0\0\x08free"):
        with pytest.raises(AudioError, match="corrupt"):
            read_audio(write(start + text, name))


def test_a_name_is_never_a_protocol_or_an_option(write):
    write(saved("WAV", samples=np.zeros(100)), "other.wav")
    for name in ("concat:other.wav", "file:other.wav", "-i"):
        assert audio_info(write(encoded("ipod", "alac"), name)).duration == 1


def test_segments_share_one_decoding(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(encoded("ipod", "aac"))
    read_audio(tmp_path / "a", end=0.5)
    monkeypatch.setattr(opening, "decoded", None)
    assert len(read_audio(tmp_path / "a", start=0.5, end=0.75)[0]) == RATE // 4


def test_what_libsndfile_reads_exactly_needs_no_ffmpeg(write):
    names = [write(saved(form), form) for form in ("WAV", "FLAC", "OGG", "MP3", "AIFF")]
    script = f"import sys, hmmkit; [hmmkit.read_audio(name) for name in {names}]; print('av' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.parametrize(("form", "codec"), [("ipod", "aac"), ("webm", "libopus"), ("adts", "aac")])
def test_fuzzed_recordings(tmp_path, form, codec):
    sample = encoded(form, codec, samples=np.zeros(3000, np.float32))
    assert survives(read_audio, sample, tmp_path, "", 50)
