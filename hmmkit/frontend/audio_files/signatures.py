"""Telling audio formats by their first bytes. A format has the name of FFmpeg's demuxer for it.

Only formats that hold their own samples are listed. No other is ever opened, so a playlist leads nowhere.
"""

import os
import re
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES, STANDARD_INPUT
from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.mpeg_frames import begins_frames, id3_size

_SIGNATURES = {
    "wav": rb"(?:RIFF|RIFX|RF64|BW64)....WAVE",
    "flac": rb"fLaC[\0\x80]",
    "ogg": rb"OggS\0",
    "nistsphere": rb"NIST_1A\s",
    "aiff": rb"FORM....AIF[FC]",
    "au": rb"\.snd\0|dns\..\0",
    "caf": rb"caff\0\x01",
    "w64": rb"riff\x2e\x91\xcf\x11",
    "mov": rb"\0...(?:ftyp(?!hei|mif1|avif|crx)|moov|mdat|wide|free|skip)",  # but not photographs
    "matroska": rb"\x1a\x45\xdf\xa3",
    "amr": rb"#!AMR(?:-WB)?\n",
    "avi": rb"RIFF....AVI ",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "flv": rb"FLV\x01",
    "mpeg": rb"\0\0\x01\xba[\x21-\x7f]",
    "mpegts": rb"(?=.{0,187}\0)(?!G.G.G)(?:(?:G[\0-\x5f].{186}){5}|(?:.{4}G[\0-\x5f].{186}){5})",
    "wv": rb"wvpk...\0",
    "ape": rb"MAC .\x0f",
    "shorten": rb"ajkg[\1-\3]",
}
_SIGNATURE = re.compile(b"|".join(b"(?P<%b>%b)" % (k.encode(), v) for k, v in _SIGNATURES.items()), re.DOTALL)
# Raw samples or features could begin as these do, so they count only in a file that is given as audio.
_WEAK_SIGNATURES = {"ac3": rb"\x0b\x77", "gsm": rb"(?:[\xd0-\xdf].{32}){5}"}
_ADTS = re.compile(rb"\xff[\xf0\xf1\xf8\xf9].{5}", re.DOTALL)
_PROBE_BYTES = 1 << 14
_MAX_TAGS = 16


def format_of_bytes(head: bytes) -> str | None:
    """The format that certainly begins with these bytes. An ID3 tag counts as MP3."""
    if found := _SIGNATURE.match(head):
        return found.lastgroup
    if id3_size(head) or begins_frames(head):
        return "mp3"
    return "aac" if _begins_adts(head) else None


def format_of(data: FileBytes) -> str | None:
    """The format of a file that is given as audio."""
    if start := after_tags(data):
        return format_of_bytes(data.at(start, _PROBE_BYTES)) or "mp3"
    weak = (name for name, pattern in _WEAK_SIGNATURES.items() if re.match(pattern, data.head, re.DOTALL))
    return format_of_bytes(data.head) or next(weak, None)


def after_tags(data: FileBytes) -> int:
    """The offset at which any ID3 tags at a file's start have ended."""
    start = 0
    for _ in range(_MAX_TAGS):
        if not (size := id3_size(data.at(start, 10))):
            break
        start += size
    return start


def format_of_path(path: Path) -> str | None:
    """The format that a file certainly has. A pipe is not looked into."""
    try:
        if not os.path.isfile(path):
            return None
        with open(path, "rb") as file:
            return format_of_bytes(file.read(_PROBE_BYTES))
    except OSError:
        return None


def holds_audio(path: Path) -> bool:
    return format_of_path(path) is not None


def is_audio(path: Path) -> bool:
    """Whether a path that the user gave is meant as a recording, by its name or else by its content."""
    return path == STANDARD_INPUT or path.suffix.lower() in AUDIO_SUFFIXES or holds_audio(path)


def _begins_adts(head: bytes) -> bool:
    """Whether three frames of AAC follow one another."""
    at = 0
    for _ in range(3):
        if not _ADTS.match(head, at) or (size := int.from_bytes(head[at + 3 : at + 6]) >> 5 & 0x1FFF) < 8:
            return False
        if head[at + 2] >> 2 & 15 > 12 or head[at + 1 : at + 3] != head[1:3]:  # the rate
            return False
        at += size
    return True
