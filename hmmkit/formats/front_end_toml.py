"""A front end written as TOML, which `featurize -c` reads."""

import json

from hmmkit.frontend.settings import FrontEnd


def format_toml(front_end: FrontEnd) -> str:
    """Every setting that has a value. TOML has no null, so an open rate with no limit is written "none"."""
    settings = front_end.to_dict()
    if front_end.kind != "external" and front_end.rate is front_end.max_rate is None:
        settings["max_rate"] = "none"
    return "".join(f"{key} = {_toml(value)}\n" for key, value in settings.items() if value not in (None, []))


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps("none" if value is None else value, ensure_ascii=False)


def front_end_toml(front_end: FrontEnd) -> str:
    """Every setting in force, in the form that `featurize -c` reads."""
    return "".join(f"{key} = {_toml(value)}\n" for key, value in front_end.to_dict().items())
