"""The weights of a codebook's distance."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from hmmkit.data.config import Allowed, between, checked, read_config, shipped_configs
from hmmkit.errors import InputError, refuse, suggestion

METHODS = ("variance", "euclidean", "group")
_SCHEMA = {
    "weighting": Literal[METHODS],
    "weights": Annotated[dict[str, Any], Allowed("a table of lines such as energy = 0.5")],
}
_WEIGHT = Annotated[float, between(1e-12, 1e12)]
_LEAST_VARIANCE = 1e-20  # under which a column counts as constant


@dataclass(frozen=True)
class Weighting:
    """A method of `METHODS`, and any groups of columns whose weight is given outright."""

    method: str = "variance"
    given: Mapping[str, float] = field(default_factory=dict)
    origin: str = "weighting"

    def weights(self, variances: np.ndarray, groups: Mapping[str, tuple[int, ...]]) -> np.ndarray:
        """A weight for each column [D]: 1, or the inverse of its own or of its group's mean variance."""
        refuse(
            f"{self.origin}: the front end has no group '{name}'{suggestion(name, groups)}; "
            f"it has {', '.join(groups)}"
            for name in self.given
            if name not in groups
        )
        spread = np.ones_like(variances) if self.method == "euclidean" else variances.copy()
        if self.method == "group":
            for columns in groups.values():
                spread[list(columns)] = variances[list(columns)].mean()
        weights = 1 / np.where(spread > _LEAST_VARIANCE, spread, 1)
        for name, weight in self.given.items():
            weights[list(groups[name])] = weight
        return weights.astype(np.float32)


def load_weighting(name_or_path: str | Path, encoding: str | None = None) -> Weighting:
    """A method by name, or a TOML file such as the shipped "mwdm"."""
    if name_or_path in METHODS:
        return Weighting(str(name_or_path))
    names = [*METHODS, *shipped_configs("codebooks")]
    if name_or_path not in names and not Path(name_or_path).exists():
        raise InputError(
            f"{name_or_path}: no such weighting or file{suggestion(str(name_or_path), names)}; "
            f"give a file's path or one of: {', '.join(names)}"
        )
    path, table = read_config(name_or_path, "codebooks", encoding)
    if not table:
        raise InputError(f'{path}: holds no settings; start it with a line such as weighting = "group"')
    values = checked(table, _SCHEMA, path)
    weights = checked(given := values.get("weights", {}), dict.fromkeys(given, _WEIGHT), path)
    return Weighting(values.get("weighting", "group"), weights, str(path))
