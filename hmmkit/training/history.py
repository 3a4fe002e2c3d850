"""What a training step records in its model's history."""

import math
from dataclasses import fields
from typing import Any

from hmmkit.model.model import Model


def settings_facts(settings: Any) -> dict[str, Any]:
    """A dataclass of settings in JSON's types. Those that its `repr` leaves out are too large to record."""
    values = {each.name: getattr(settings, each.name) for each in fields(settings) if each.repr}
    return {name: "inf" if value == math.inf else value for name, value in values.items()}


def curve_table(model: Model) -> str:
    """What the model's last step measured at each iteration: a header and rows, between tabs."""
    curve = model.history[-1]["curve"]
    rows = [list(curve[0]), *([f"{value:.10g}" for value in point.values()] for point in curve)]
    return "".join("\t".join(row) + "\n" for row in rows)
