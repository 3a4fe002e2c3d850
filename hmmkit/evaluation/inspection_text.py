"""A file's facts laid out for a terminal."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from hmmkit.errors import listed

_WIDTH = 100
_LISTED = 100  # words or phones; --json has them all
_FINGERPRINT = re.compile(r"[0-9a-f]{64}")


def facts_text(facts: Mapping[str, Any]) -> str:
    """A heading, a line for each fact that says something, and the history step by step."""
    rows: list[tuple[str, str]] = []
    for name, value in facts.items():
        if name in ("file", "kind", "history") or value is None or value is False or value in ({}, []):
            continue
        if name == "front_end":
            rows.append(("front end", _front_end_line(value)))
        elif name in ("words", "phrases", "phones"):
            rows.append((name, f"{len(value)}: {listed(value, _LISTED)}"))
        elif name == "columns":
            rows += [(f"column {key}", f"{len(cells)}: {listed(cells, 12)}") for key, cells in value.items()]
        elif name == "skipped":
            reasons = [f"{id} ({reason})" for id, reason in value.items()]
            rows.append((name, f"{len(value)}: {listed(reasons, 5)}"))
        else:
            rows.append((name.replace("_", " "), _plain(value)))
    indent = max(len(name) for name, _ in rows) + 4
    lines = [
        f"{facts['file']}: {facts['kind']}",
        *(_wrapped(f"  {name}", text, indent) for name, text in rows),
    ]
    if facts.get("history"):
        lines.append("  history")
        for number, step in enumerate(facts["history"], 1):
            lines += _step_lines(number, step)
    return "\n".join(lines)


def _front_end_line(settings: Mapping[str, Any]) -> str:
    parts = [settings["kind"], f"{settings['dimension']} values every {1000 * settings['frame_shift']:g} ms"]
    if "rate" in settings:
        parts += [f"{settings['rate']} Hz" if settings["rate"] else "the corpus's rate"]
    if "encoder" in settings:
        revision = f" at revision {settings['revision'][:12]}" if settings["revision"] else ""
        parts += [f"layer {settings['layer']} of {settings['encoder']}{revision}"]
        parts += [f"checksum {settings['checksum'][:12]}"]
    if "normalise" in settings:
        parts += [f"normalise {settings['normalise']}"]
    if len(settings["streams"]) > 1:
        parts.append(f"{len(settings['streams'])} streams")
    if settings["htk_kind"]:
        parts.append(f"HTK's {settings['htk_kind']}")
    return ", ".join(parts)


def _step_lines(number: int, step: Mapping[str, Any]) -> list[str]:
    settings = {key: value for key, value in step.items() if key not in ("command", "curve")}
    heading = f"    {number}. {step.get('command', '?')}"
    lines = [_wrapped(heading, _plain(settings), max(24, len(heading) + 2))]
    if curve := step.get("curve"):
        lines.append(_wrapped("", _curve_line(curve), 24))
    return lines


def _curve_line(curve: Sequence[Mapping[str, Any]]) -> str:
    first, last = curve[0], curve[-1]
    changes = [
        f"{name.replace('_', ' ')} {_plain(value)}"
        + (f" to {_plain(last[name])}" if last.get(name, value) != value else "")
        for name, value in first.items()
    ]
    return f"{len(curve)} pass{'es' if len(curve) > 1 else ''}: {', '.join(changes)}"


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Mapping):
        return ", ".join(
            f"{key}=({_plain(item)})" if isinstance(item, Mapping) else f"{key}={_plain(item)}"
            for key, item in value.items()
            if item not in (None, {}, [])
        )
    if isinstance(value, list | tuple):
        return " ".join(map(_plain, value))
    return _FINGERPRINT.sub(lambda found: found[0][:12], str(value))


def _wrapped(heading: str, text: str, indent: int) -> str:
    lines = textwrap.wrap(text, _WIDTH - indent, break_long_words=False, break_on_hyphens=False)
    return (heading.ljust(indent) + ("\n" + " " * indent).join(lines)).rstrip()
