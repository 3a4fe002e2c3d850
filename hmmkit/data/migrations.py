"""The steps from one version of a container's format to the next. Each knows only those two versions."""

from itertools import pairwise
from typing import Any

import numpy as np

_MOST_WORDS = 100_000
# Version 3 named a model in half precision by the checksum of its widened arrays. Only `english` was one.
_ENGLISH = "eb40734300022bd48a29eb22d0f5d89eb9d57e4ddd8a741aa3f71d7d8d084886"
FORMER_FINGERPRINTS = {_ENGLISH: "12443fd600cbd500d411eb3bb514c7ec490448a9c9df60335d37c2240e3b4a6b"}


def model_version_4(
    metadata: dict[str, Any], tensors: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Version 4 has a default language, and fields for all that version 3 read from its history."""
    history = metadata["history"]
    last = history[-1] if history else {}
    seed = last.get("command") == "update" and last.get("seed")  # that of `train` is a random seed
    origin = last.get("prior") or seed
    found = {
        "takes_narrowband": any(step.get("narrowband") for step in history),
        "schedule": last.get("sizes_left") and {"sizes": last["sizes_left"], "curve": last["curve"]},
        "map_origin": origin and {"prior": origin, "speech": last.get("features", "")},
    }
    return _with_bigram(metadata | {name: value for name, value in found.items() if value}, tensors)


def _with_bigram(
    metadata: dict[str, Any], tensors: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A model of phrases gets their bigram, and one of sentences a word loop."""
    phrases = [text.split() for text in (metadata.get("detector") or {}).get("phrases", ())]
    entries, pairs = metadata["lexicon"]["entries"], list[tuple[int, int]]()
    if any(phrase[1:] for phrase in phrases):
        words = sorted({word for phrase in phrases for word in phrase})
        pairs = sorted({pair for phrase in phrases for pair in pairwise([-1, *map(words.index, phrase), -1])})
    elif any(step.get("sentences") for step in metadata["history"]) and len(entries) <= _MOST_WORDS:
        spoken = (word for word, prons in entries.items() if any(p[0] and p[2] != "" for p in prons))
        words = [word for word in spoken if word not in ("<s>", "</s>")]
    else:
        words = []
    if not words:
        return metadata, tensors
    counts = np.array([(*pair, 1) for pair in pairs], np.int32).reshape(-1, 3)
    return metadata | {"bigram": {"words": words, "closed": bool(pairs)}}, tensors | {"bigram": counts}
