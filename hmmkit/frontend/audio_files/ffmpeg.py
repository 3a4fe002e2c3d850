"""What phones, browsers and cameras record, and whatever else libsndfile would misread, through PyAV.

FFmpeg gets an open file, a list of demuxers and no protocol, so it can open nothing else. It drops the
encoder's delay that a file declares. Samples stay on the file's clock: a late start and gaps become silence,
so that times are those that a player shows.
"""

import logging
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hmmkit.frontend.audio_files.file_bytes import FileBytes, Reader
from hmmkit.frontend.audio_files.signatures import after_tags
from hmmkit.frontend.audio_files.source import (
    DAMAGED,
    TIMES_LOST,
    TRUNCATED,
    AudioBlock,
    FormatError,
    check_form,
)

log = logging.getLogger(__name__)

_BARE_STREAMS = ("mp3", "aac", "ac3", "gsm")  # they need not begin with a signature
_WITHOUT_CLOCK = (*_BARE_STREAMS, "wav")  # their times are counted from the frames that are left
# Samples, for a file that declares none: LAME's delay with the decoder's, and the least of any AAC encoder.
_USUAL_DELAYS = {"mp3": 1105, "aac": 1024}
_LATE, _GAP = 0.002, 0.1  # seconds by which the first and the later timestamps may run ahead of the samples
_LONGEST_GAP = 600.0  # seconds
_SHORTFALL = 0.25  # seconds
_LONGEST_AAC_FRAME = 1 << 13  # bytes
_RUN = 1 << 16  # samples converted at a time


def ffmpeg_blocks(data: FileBytes, form: str | None, name: str, rate: int = 0) -> Iterator[AudioBlock]:
    """The default audio track, with its first frame's channels and, unless one is given, its rate."""
    import av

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
    import av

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
    import av

    faults, count = list[str](), 0
    origin = (track.container.start_time or 0) / av.time_base
    is_flac = track.container.format.name == "flac"  # where a gap, however short, is a damaged frame
    layout: Any = None
    given = None
    for start, frame in _runs(_frames(track, data, faults)):
        if layout is None:
            rate, layout, origin = rate or frame.rate, frame.layout, min(origin, start)
            check_form(rate, layout.nb_channels)
        gap = start - origin - count / rate
        if is_flac and gap > _LATE:
            faults.append(DAMAGED)
        if gap > _LONGEST_GAP:
            raise FormatError(f"corrupt: its clock jumps by {gap:.0f} s; save its sound as WAV or FLAC")
        if gap > (_GAP if count and not faults else _LATE):
            for first in range(0, missing := round(gap * rate), rate):
                yield AudioBlock(np.zeros((min(rate, missing - first), layout.nb_channels), np.float32), rate)
            count += missing
        if given != (given := _form_of(frame)):
            converter = av.AudioResampler("flt", layout, rate)
        for converted in converter.resample(frame):
            count += converted.samples
            yield AudioBlock(converted.to_ndarray().reshape(converted.samples, -1), rate)
    if layout is not None:
        faults += [TRUNCATED] * (origin + count / rate < _stated_seconds(track) - _SHORTFALL)
        yield AudioBlock(np.empty((0, layout.nb_channels), np.float32), rate, faults[0] if faults else "")


def _runs(frames: Iterable[Any]) -> Iterator[tuple[float, Any]]:
    """Like frames with no gap between them as one frame, with its time. Converting each would be slow."""
    import av

    run, start, form = av.AudioFifo(), 0.0, None
    for frame in frames:
        time, frame.pts = frame.time or 0.0, None
        changed = form != (form := _form_of(frame))
        if changed or run.samples > _RUN or time - start - run.samples / frame.rate > _LATE:
            if run.samples:
                yield start, run.read()
            run, start = av.AudioFifo(), time
        run.write(frame)
    if run.samples:
        yield start, run.read()


def _form_of(frame: Any) -> tuple[str, str, int]:
    return frame.format.name, frame.layout.name, frame.rate


def _stated_seconds(track: Any) -> float:
    """0 where FFmpeg's duration is a guess, or that of the video."""
    container, form = track.container, track.container.format.name.partition(",")[0]
    if form in ("mov", "flac") or (form == "mp3" and track.start_time):
        return (track.duration or 0) * track.time_base
    return (container.duration or 0) / 1e6 if form == "matroska" and len(container.streams) == 1 else 0


def _frames(track: Any, data: FileBytes, faults: list[str]) -> Iterator[Any]:
    """The frames that can be decoded. Packets that cannot are noted in `faults`.

    Without a clock, nothing tells how much sound they held. So they may only come first, as in a capture of
    a broadcast, or last.
    """
    import av

    kind, end = _stream_kind(track), 0
    heard = lost = False
    try:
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
            except av.FFmpegError:
                frames, lost = [], True
                faults += [DAMAGED] * (heard or not kind)
            if frames:
                if kind and heard and lost:
                    raise FormatError(TIMES_LOST)
                heard, lost = True, False
                yield from frames
    except (av.FFmpegError, IndexError):  # PyAV raises the second for a track that appears part way
        faults.append(DAMAGED)
