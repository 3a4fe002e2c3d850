"""Telling audio formats by their first bytes. A format has the name of FFmpeg's demuxer for it.

Only formats that hold their own samples are listed. No other is ever opened, so a playlist leads nowhere.
FFmpeg's own probe would add its 0.1 s import to every command that asks whether a text file is audio.
"""

import os
import re
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES, STANDARD_INPUT
from hmmkit.frontend.audio_files.file_bytes import FileBytes

ID3, ID3V1_BYTES = rb"ID3[\2-\4]\0.[\0-\x7f]{4}", 128
XING = rb"\xff[\xe2-\xfb].{4}\0{7,32}(?:Xing|Info)"  # the frame that states an MP3's length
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
    # Bare streams: three frames that begin alike. Raw samples may match the first two bytes, but seldom more.
    "mp3": rb"(?P<mpeg_sync>\xff[\xe2-\xe7\xf2-\xf7\xfa-\xfd])"
    rb"(?:[\x10-\xeb][\0-\xdf].{20,1730}?(?P=mpeg_sync)){2}",
    "aac": rb"(?P<adts_sync>\xff[\xf0\xf1\xf8\xf9][^\xff])(?:.{5,2048}?(?P=adts_sync)){2}",
}
_SIGNATURE = re.compile(b"|".join(b"(?P<%b>%b)" % (k.encode(), v) for k, v in _SIGNATURES.items()), re.DOTALL)
_PROBE_BYTES = 1 << 14


def format_of_bytes(head: bytes) -> str | None:
    """The format that certainly begins with these bytes. An ID3 tag counts as MP3."""
    if found := _SIGNATURE.match(head):
        return found.lastgroup
    return "mp3" if re.match(ID3, head, re.DOTALL) else None


def format_of(data: FileBytes) -> str | None:
    """The format of what follows a file's ID3 tags. If that is padding, the tags count as MP3."""
    return format_of_bytes(data.at(after_tags(data), _PROBE_BYTES)) or format_of_bytes(data.head[:16])


def after_tags(data: FileBytes, start: int = 0) -> int:
    """The offset at which any ID3v2 tags at `start` have ended."""
    while re.match(ID3, tag := data.at(start, 10), re.DOTALL):
        start += (20 if tag[5] & 0x10 else 10) + sum(byte << 7 * at for at, byte in enumerate(tag[9:5:-1]))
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
