"""Speech recognition with hidden Markov models.

The names in `__all__` are the public interface, which later releases keep working; docs/api.md describes it.
The subpackages are internal. A name is imported when it is first used, so the command line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# The stub, which type checkers read, is the one list: lines of "from MODULE import NAME as NAME".
with open(__file__.rpartition(".")[0] + ".pyi", encoding="utf-8") as _stub:
    _MODULE_OF = {words[3]: words[1] for words in map(str.split, _stub) if words[:1] == ["from"]}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'hmmkit' has no attribute '{name}'")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
