"""What phones, browsers and cameras record, and whatever else libsndfile would misread, through PyAV.

FFmpeg gets an open file, a list of demuxers and no protocol, so it can open nothing else. It drops the
encoder's delay that a file declares. Samples stay on the file's clock: a late start and gaps become silence,
so that times are those that a player shows.
"""

import logging
import re
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from hmmkit.frontend.audio_files.file_bytes import FileBytes, Reader
from hmmkit.frontend.audio_files.signatures import XING, after_tags
from hmmkit.frontend.audio_files.source import DAMAGED, TRUNCATED, AudioBlock, FormatError, check_form

log = logging.getLogger(__name__)

_BARE_STREAMS = ("mp3", "aac", "ac3", "gsm")  # they need not begin with a signature
_WITHOUT_CLOCK = (*_BARE_STREAMS, "wav")  # their times are counted from the frames that are left
# Samples, for a file that declares none: LAME's delay with the decoder's, and the least of any AAC encoder.
_USUAL_DELAYS = {"mp3": 1105, "aac": 1024}
_LATE, _GAP = 0.002, 0.1  # seconds by which the first and the later timestamps may run ahead of the samples
_LONGEST_GAP = 600.0  # seconds
_SHORTFALL = 0.25  # seconds
_LONGEST_AAC_FRAME = 1 << 13  # bytes
_PIPED_AVI = 1 << 30  # the count of frames that FFmpeg writes when it cannot know it
_RUN = 1 << 16  # samples converted at a time


def ffmpeg_blocks(data: FileBytes, form: str | None, name: str, rate: int = 0) -> Iterator[AudioBlock]:
    """The default audio track, with its first frame's channels and, unless one is given, its rate."""
    options = {"protocol_whitelist": "none", "format_whitelist": form or ",".join(_BARE_STREAMS)}
    # Tags may be in any encoding. PyAV 19 allows for that unasked, and has no such argument.
    lenient: Any = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    try:
        with av.open(Reader(data), "r", form, container_options=options, **lenient) as container:
            track = _default_track(container, name)
            skip = 0 if track.start_time else _USUAL_DELAYS.get(_stream_kind(track), 0)
            for block in _on_the_clock(track, data, rate):
                yield block._replace(samples=block.samples[skip:])
                skip = max(0, skip - len(block.samples))
    except (av.FFmpegError, OSError) as error:
        if form is None:
            raise FormatError(
                "corrupt, or not a known audio format; playlists and samples without a header are not read; "
                "save it as WAV or FLAC"
            ) from None
        raise FormatError(f"corrupt or truncated (FFmpeg: {error.strerror}); replace or remove it") from None


def _default_track(container: Any, name: str) -> Any:
    """The first audio track that is flagged as default, or else the first."""
    if not (tracks := container.streams.audio):
        raise FormatError("has no audio track; replace or remove it")
    flags = [av.stream.Disposition.default in each.disposition for each in tracks]
    index = flags.index(True) if any(flags) else 0
    if len(tracks) > 1:
        log.warning("%s: has %d audio tracks, and only number %d is used", name, len(tracks), index + 1)
    if tracks[index].codec_context is None:
        raise FormatError("corrupt: its codec is unknown; replace or remove it")
    return tracks[index]


def _stream_kind(track: Any) -> str:
    """The codec of a file without a clock, which is no more than its frames; or else ""."""
    return track.codec_context.codec.canonical_name if track.container.format.name in _WITHOUT_CLOCK else ""


def _on_the_clock(track: Any, data: FileBytes, rate: int) -> Iterator[AudioBlock]:
    """The track's samples with its gaps filled, and then an empty block that tells if they end too soon."""
    origin, seconds = (track.container.start_time or 0) / av.time_base, 0.0
    longest_gap = _LATE if track.container.format.name == "flac" else _LONGEST_GAP  # FLAC never has one
    layout: Any = None
    converter: Any = None
    run, given = av.AudioFifo(), None  # frames that are alike, held because converting each would be slow

    def converted() -> Iterator[AudioBlock]:
        for part in converter.resample(run.read()) if run.samples else ():
            yield AudioBlock(part.to_ndarray().reshape(part.samples, -1), rate)

    try:
        for frame in _frames(track, data):
            time, frame.pts = frame.time or 0.0, None
            if layout is None:
                rate, layout, origin = rate or frame.rate, frame.layout, min(origin, time)
                check_form(rate, layout.nb_channels)
            gap = time - origin - seconds
            if gap > longest_gap:
                raise FormatError(DAMAGED)
            gap = gap if gap > (_GAP if seconds else _LATE) else 0
            changed = given != (given := (frame.format.name, frame.layout.name, frame.rate))
            if changed or gap or run.samples > _RUN:
                yield from converted()
            for first in range(0, missing := round(gap * rate), rate):
                yield AudioBlock(np.zeros((min(rate, missing - first), layout.nb_channels), np.float32), rate)
            if changed:
                run, converter = av.AudioFifo(), av.AudioResampler("flt", layout, rate)
            run.write(frame)
            seconds += gap + frame.samples / frame.rate
        fault = TRUNCATED if origin + seconds < _stated_seconds(track, data) - _SHORTFALL else ""
    except (av.FFmpegError, IndexError):  # PyAV raises the second for a track that appears part way
        fault = TRUNCATED
    if layout is not None:
        yield from converted()
        yield AudioBlock(np.empty((0, layout.nb_channels), np.float32), rate, fault)


def _stated_seconds(track: Any, data: FileBytes) -> float:
    """0 where FFmpeg's duration is a guess, or that of the video."""
    container, form = track.container, track.container.format.name.partition(",")[0]
    if form == "mp3":  # FFmpeg would count any padding at the file's end
        tag = re.match(XING + rb"\0\0\0[\x01\x03\x07\x0f](.{4})", data.at(after_tags(data), 64), re.DOTALL)
        return (
            int.from_bytes(tag[1]) * track.codec_context.frame_size / track.codec_context.rate if tag else 0
        )
    if form == "avi" and track.frames < _PIPED_AVI:
        return track.frames * track.time_base
    if form in ("mov", "flac"):
        return (track.duration or 0) * track.time_base
    return (container.duration or 0) / 1e6 if form == "matroska" and len(container.streams) == 1 else 0


def _frames(track: Any, data: FileBytes) -> Iterator[Any]:
    """The track's frames. Only its first packets may be lost, as in a capture of a broadcast, or its last."""
    kind, end, error = _stream_kind(track), 0, None
    heard = lost = False
    for packet in track.container.demux(track):
        # FFmpeg passes in silence over bytes between AAC frames, and over zeros before an MP3 frame.
        if kind == "aac" and packet.size:
            end = after_tags(data, end)
            skipped = data.at(end, _LONGEST_AAC_FRAME + packet.size).find(bytes(packet))
            lost, end = lost or skipped != 0, end + skipped + packet.size
        elif kind in ("mp2", "mp3") and packet.size and bytes(packet)[0] != 0xFF:
            lost = True
            continue
        try:
            frames = packet.decode()
        except av.FFmpegError as failure:
            frames, lost, error = [], True, failure
        if frames and (packet.size or not lost):  # the last packet is empty, and flushes the decoder
            if heard and lost:
                raise FormatError(DAMAGED)
            heard, lost, error = True, False, None
            yield from frames
    if error and not kind:  # a bare stream may end in a tag or padding
        raise error
