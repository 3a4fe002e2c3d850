"""What phones, browsers and cameras record, through PyAV or else the `ffmpeg` program.

FFmpeg gets an open file and the name of its demuxer, never a path, so it neither guesses a format nor takes a
name for a URL. It drops the encoder's delay that a file declares. Samples stay on the file's clock: a late
start and gaps become silence, so that times are those that a player shows.
"""

import logging
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import IO, Any

import numpy as np

from hmmkit.errors import install_extra
from hmmkit.frontend.audio_files.source import DAMAGED, TIMES_LOST, TRUNCATED, Block, FormatError, check_form
from hmmkit.frontend.audio_files.stream import read_stream

log = logging.getLogger(__name__)

INSTALL = f"{install_extra('media')}, or put ffmpeg on the PATH"
_WINDOWS = os.name == "nt"
_ADTS_DELAY = 1024  # samples; a bare AAC stream cannot declare its delay, and no encoder has less
_WITHOUT_CLOCK = ("mp3", "aac")
_BARE_STREAMS = (*_WITHOUT_CLOCK, "ac3")  # their times are counted from the frames that are left
_WITH_DEFAULT_TRACK = ("mov", "matroska")
_AUDIO_TRACK = re.compile(rb"^ {2,4}Stream #0:\S+ Audio: .*", re.MULTILINE)
_LATE, _GAP = 0.002, 0.1  # seconds by which the first and the later timestamps may run ahead of the samples
_LONGEST_GAP = 600.0  # seconds
_SHORTFALL = 0.25  # seconds


def is_installed() -> bool:
    return bool(find_spec("av") or shutil.which("ffmpeg"))


def ffmpeg_blocks(file: IO[bytes], form: str, name: str) -> Iterator[Block]:
    """The default audio track, at the rate and channels with which it begins."""
    if not is_installed():
        raise FormatError(f"this format is read through FFmpeg; {INSTALL}")
    file.seek(0)
    skip = _ADTS_DELAY if form == "aac" else 0
    for block in _by_library(file, form, name) if find_spec("av") else _by_program(file, form, name):
        yield block._replace(samples=block.samples[skip:])
        skip = max(0, skip - len(block.samples))


def _default_track(flags: Sequence[bool], name: str) -> int:
    """The index of the first audio track that is flagged as default, or else of the first."""
    index = flags.index(True) if any(flags) else 0
    if len(flags) > 1:
        log.warning("%s: has %d audio tracks, and only number %d is used", name, len(flags), index + 1)
    return index


def _by_library(file: IO[bytes], form: str, name: str) -> Iterator[Block]:
    import av

    options = {"protocol_whitelist": "fd", "format_whitelist": form, "fd": str(file.fileno())}
    source: Any = "fd:"
    if _WINDOWS:  # FFmpeg has a C library of its own there, and so other descriptors
        source, options = file, {"protocol_whitelist": "none", "format_whitelist": form}
    # Tags may be in any encoding. PyAV 19 allows for that unasked, and has no such argument.
    lenient: Any = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    try:
        with av.open(source, "r", form, container_options=options, **lenient) as container:
            tracks = container.streams.audio
            if not tracks:
                raise FormatError("has no audio track; replace or remove it")
            defaults = [av.stream.Disposition.default in each.disposition for each in tracks]
            track = tracks[_default_track(defaults, name)]
            if track.codec_context is None:
                raise _corrupt("its codec is unknown")
            yield from _on_the_clock(container, track, form)
    except (av.FFmpegError, OSError) as error:
        raise _corrupt(error.strerror) from None


def _on_the_clock(container: Any, track: Any, form: str) -> Iterator[Block]:
    import av

    faults = list[str]()
    origin = (container.start_time or 0) / av.time_base
    rate = count = 0
    layout: Any = None
    converter: Any = None
    given = None
    for frame in _frames(container, track, faults):
        if faults and form in _BARE_STREAMS:
            raise FormatError(TIMES_LOST)
        if not rate:
            rate, layout = frame.rate, frame.layout
            check_form(rate, len(layout.channels))
            origin = min(origin, frame.time or 0.0)
        gap = (frame.time or 0.0) - origin - count / rate
        if gap > _LONGEST_GAP:
            raise FormatError(f"corrupt: its clock jumps by {gap:.0f} s; save its sound as WAV or FLAC")
        if gap > (_GAP if count and not faults else _LATE):
            for first in range(0, missing := round(gap * rate), rate):
                yield Block(np.zeros((min(rate, missing - first), len(layout.channels)), np.float32), rate)
            count += missing
        if given != (given := (frame.format.name, frame.layout.name, frame.rate)):
            converter = av.AudioResampler("flt", layout, rate)
        frame.pts = None
        for converted in converter.resample(frame):
            count += converted.samples
            yield Block(converted.to_ndarray().reshape(converted.samples, -1), rate)
    if rate:
        if form == "mov":
            claimed = (track.duration or 0) * track.time_base
        else:  # other formats' durations are guesses, or those of the video
            claimed = (
                (container.duration or 0)
                / av.time_base
                * (form == "matroska" and len(container.streams) == 1)
            )
        faults += [TRUNCATED] * (origin + count / rate < claimed - _SHORTFALL)
        yield Block(np.empty((0, len(layout.channels)), np.float32), rate, faults[0] if faults else "")


def _frames(container: Any, track: Any, faults: list[str]) -> Iterator[Any]:
    """The frames that can be decoded. Packets that cannot are noted in `faults`."""
    import av

    try:
        for packet in container.demux(track):
            try:
                yield from packet.decode()
            except av.FFmpegError:
                faults.append(DAMAGED)
    except (av.FFmpegError, IndexError):  # PyAV raises the second for a track that appears part way
        faults.append(DAMAGED)


def _by_program(file: IO[bytes], form: str, name: str) -> Iterator[Block]:
    protocol, address = ("fd", "fd:") if _WINDOWS else ("file", "file:/dev/stdin")  # fd needs FFmpeg 6
    command = [
        "ffmpeg",
        "-nostdin",
        "-v",
        "error",
        "-protocol_whitelist",
        protocol,
        "-format_whitelist",
        form,
    ]
    track = 0
    if form in _WITH_DEFAULT_TRACK:
        listing = [*command, "-v", "info", "-f", form, "-i", address]  # with no output, it only describes
        described = subprocess.run(listing, stdin=file, capture_output=True).stderr
        track = _default_track([b" (default)" in line for line in _AUDIO_TRACK.findall(described)], name)
        file.seek(0)
    clock = []
    if form not in _WITHOUT_CLOCK:
        clock = ["-af", f"aresample=async=1:min_hard_comp={_GAP}:first_pts=0"]
        command += ["-reinit_filter", "0"]  # a new filter would add silence from the start again
    if form == "matroska":
        command.append("-copyts")  # its stated start would drop Opus's delay a second time
    command += ["-f", form, "-i", address, "-map", f"0:a:{track}?", "-map_metadata", "-1", *clock]
    command += ["-c:a", "pcm_f32le", "-f", "wav", "-"]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=errors) as process,
    ):
        assert process.stdout is not None
        rate, blocks = read_stream(process.stdout)
        last = None
        for samples in blocks if rate else ():
            yield (last := Block(samples, rate or 0))
        if process.wait() or last is None:
            errors.seek(0)
            lines = errors.read(1000).decode(errors="replace").splitlines() or ["it has no sound"]
            raise _corrupt(lines[0].rpartition("] ")[2])
        if os.fstat(errors.fileno()).st_size:
            yield Block(last.samples[:0], last.rate, DAMAGED)


def _corrupt(reason: str | None) -> FormatError:
    return FormatError(f"corrupt or truncated, or without sound (FFmpeg: {reason}); replace or remove it")
