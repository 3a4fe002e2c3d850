"""A training step's measurements as a table."""

from hmmkit.model.model import Model


def curve_table(model: Model) -> str:
    """What the model's last step measured at each iteration: a header and rows, between tabs."""
    curve = model.history[-1]["curve"]
    rows = [list(curve[0]), *([f"{value:.10g}" for value in point.values()] for point in curve)]
    return "".join("\t".join(row) + "\n" for row in rows)
