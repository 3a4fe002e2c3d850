"""Formats that are read through FFmpeg: by PyAV and, where it is installed, by the program."""

import io
import shutil

import numpy as np
import pytest

from hmmkit.failures import AudioError
from hmmkit.frontend.audio import audio_info, audio_rate, read_audio
from hmmkit.frontend.audio_files import ffmpeg
from tests.fuzzing import survives
from tests.media import RATE, SWEEP, delay, encoded, saved


@pytest.fixture(params=["library", "program"])
def write(request, tmp_path, monkeypatch):
    if request.param == "program":
        if not shutil.which("ffmpeg"):
            pytest.skip("needs ffmpeg on the PATH")
        monkeypatch.setattr(ffmpeg, "find_spec", lambda name: None)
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
    av = pytest.importorskip("av")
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


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
@pytest.mark.parametrize(
    ("lost", "left"), [(3, b"bad"), (2000, bytes(2000)), (2000, b"")], ids=["bytes", "zeros", "cut"]
)
def test_times_hold_after_damage_in_an_ogg(write, tmp_path, caplog, subtype, lost, left):
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 8 * RATE)
    raw = saved("OGG", subtype, np.r_[noise, SWEEP])
    samples, rate = read_audio(tmp_path / write(raw[: len(raw) // 2] + left + raw[len(raw) // 2 + lost :]))
    assert delay(samples, rate) == pytest.approx(8, abs=0.002) and "damaged" in caplog.text


def test_a_bare_stream_that_lost_its_middle_is_refused(tmp_path):
    raw = encoded("adts", "aac", samples=np.tile(SWEEP, 3))
    (tmp_path / "a.aac").write_bytes(raw[: len(raw) // 2] + raw[len(raw) // 2 + 2000 :])
    with pytest.raises(AudioError, match="later times would be early"):
        read_audio(tmp_path / "a.aac")


def test_a_tag_that_is_not_utf_8_is_no_fault(write):
    raw = encoded("ipod", "alac")
    assert b"Lavf" in raw and b"SoundHandler" in raw
    tagged = raw.replace(b"Lavf", b"L\xe4vf").replace(b"SoundHandler", b"SoundH\xe4ndler")
    np.testing.assert_array_equal(read_audio(write(tagged))[0], read_audio(write(raw, "plain.m4a"))[0])


def test_amr(write):
    pytest.importorskip("av")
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
    monkeypatch.setattr(ffmpeg, "ffmpeg_blocks", None)
    assert len(read_audio(tmp_path / "a", start=0.5, end=0.75)[0]) == RATE // 4


def test_the_install_step_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.m4a").write_bytes(encoded("ipod", "aac"))
    monkeypatch.setattr(ffmpeg, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(AudioError, match=r"a\.m4a: .*'media' extra.*ffmpeg on the PATH"):
        read_audio(tmp_path / "a.m4a")


@pytest.mark.parametrize(("form", "codec"), [("ipod", "aac"), ("webm", "libopus"), ("adts", "aac")])
def test_fuzzed_recordings(tmp_path, form, codec):
    sample = encoded(form, codec, samples=np.zeros(3000, np.float32))
    assert survives(read_audio, sample, tmp_path, "", 50)
