"""Speech recognition with hidden Markov models.

The names in `__all__` are the public interface, which later releases keep working; docs/api.md describes it.
The subpackages are internal. A name is imported when it is first used, so the command line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# __init__.pyi repeats these for type checkers.
_PUBLIC = {
    "adaptation.map": ("Adaptation", "train_map"),
    "automatic.train": ("train",),
    "data.features": ("Features",),
    "data.labels": ("Labels", "Segment", "Transcript"),
    "data.utterance": ("Utterance",),
    "errors": ("HmmkitError", "InputError", "UsageError"),
    "evaluation.scoring": ("Score", "score_labels"),
    "formats.load_features": ("load_features",),
    "formats.load_front_end": ("load_front_end",),
    "formats.load_labels": ("load_labels", "load_utterances", "save_labels"),
    "formats.load_language": ("load_language",),
    "formats.load_model": ("load_lexicon", "load_model"),
    "frontend.audio": ("read_audio",),
    "frontend.extraction": ("featurize",),
    "frontend.extractor": ("extract",),
    "frontend.lbg": ("train_codebook",),
    "frontend.settings": ("FrontEnd",),
    "model.model": ("Model",),
    "recognition.align": ("align",),
    "recognition.decode": ("decode",),
    "recognition.listen": ("Listener",),
    "search.decoder": ("Decoder", "Decoding"),
    "training.discriminative.corrective": ("correct",),
    "training.discriminative.settings": ("Correction",),
    "training.init.entropic": ("Entropic", "init_entropic"),
    "training.init.flat": ("Structure",),
    "training.init.linear": ("init_linear",),
    "training.runner": ("Resources",),
    "training.settings": ("Training",),
    "training.trainer": ("train_bw", "train_skm"),
    "training.tying.clustering": ("Clustering", "cluster"),
    "training.tying.expansion": ("expand",),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'hmmkit' has no attribute '{name}'")
    return getattr(import_module(f"hmmkit.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
