"""Speech and phonemes from eSpeak NG.

eSpeak carries state from one text to the next and cannot be reset or shared between threads. So each batch
gets a fresh process, and its samples depend on that batch alone.
"""

import json
import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.errors import HmmkitError, UsageError, suggestion
from hmmkit.language.tags import closest, plain_tag

_TAG = re.compile(r"[a-z]{2,3}(-[a-z]{4})?(-[a-z]{2}|-\d{3})?")


@dataclass(frozen=True)
class Prompt:
    """A text and how to say it: words a minute, then eSpeak's scales from 0 to 99."""

    text: str
    speed: int = 175
    pitch: int = 50
    intonation: int = 50
    volume: int = 50  # half the default, at which some voices clip


def language_voice(language: str) -> str:
    """The eSpeak voice for a language code such as "es" or "en-us"."""
    voices = json.loads(_ask({}))
    typed = plain_tag(language)
    # A longer code must be eSpeak's own or a well-formed tag, so that "en-usa" is no accent of "en".
    code = closest(typed, voices) if typed in voices or _TAG.fullmatch(typed) else None
    if code is None:
        raise UsageError(
            f"eSpeak NG has no language '{language}'{suggestion(typed, voices)}; "
            f"it has {', '.join(sorted(known for known in voices if len(known) <= 6))}"
        )
    return voices[code]


def speak(prompts: Sequence[Prompt], voice: str, *, seed: int) -> tuple[list[np.ndarray], int]:
    """Float32 samples for each prompt, and their rate. `voice` may name a variant, as in "roa/es+f2"."""
    answer = _ask({"voice": voice, "seed": seed, "prompts": [asdict(prompt) for prompt in prompts]})
    line, _, sound = answer.partition(b"\n")
    header = json.loads(line)
    samples = np.frombuffer(sound, np.int16) * np.float32(1 / 32768)
    return np.split(samples, header["ends"][:-1]), header["rate"]


def transcribe(words: Sequence[str], voice: str, *, ipa: bool = True) -> list[str]:
    """Each word's phonemes as eSpeak writes them, with white space between: IPA and its own marks, or ASCII.

    A word on which eSpeak crashes, as it does on some numerals of Greenlandic, gets none.
    """
    try:
        answer = _ask({"voice": voice, "seed": 0, "words": words, "ipa": ipa})
        return [json.loads(line) for line in answer.splitlines()]
    except HmmkitError:
        if not words:
            raise
    transcribe([], voice)  # raises if no word is to blame
    half = len(words) // 2
    parts = (words[:half], words[half:])
    return [text for part in parts for text in transcribe(part, voice, ipa=ipa)] if half else [""]


def _ask(request: dict[str, Any]) -> bytes:
    import espeakng_loader

    process = subprocess.run(
        [sys.executable, "-I", "-S", Path(__file__).with_name("espeak_process.py")],
        input=json.dumps({"library": espeakng_loader.get_library_path(), **request}).encode(),
        cwd=Path(espeakng_loader.get_data_path()).parent,
        capture_output=True,
    )
    if process.returncode:
        lines = process.stderr.decode(errors="replace").strip().splitlines()
        raise HmmkitError(f"eSpeak NG failed: {lines[-1] if lines else f'exit code {process.returncode}'}")
    return process.stdout
