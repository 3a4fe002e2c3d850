"""A front end written as TOML, which `featurize -c` reads."""

import json

from hmmkit.frontend.settings import FrontEnd


def format_toml(front_end: FrontEnd) -> str:
    """Every setting in force. TOML has no null, so "none" stands for it."""
    return "".join(f"{key} = {_toml(value)}\n" for key, value in front_end.to_dict().items())


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps("none" if value is None else value, ensure_ascii=False)
