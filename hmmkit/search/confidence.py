"""Confidences of words: by the model's detector or, without one, against a free loop of its senones."""

import logging
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hmmkit.errors import UsageError
from hmmkit.model.detector import Detector, weighted_mean_ratio
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.projection import Projection
from hmmkit.search.paths import Path

log = logging.getLogger(__name__)

PART_MARGIN = 2.0  # times the filler's scale: how far one word of a phrase may fall below the whole
_SENTENCE_SHARE = 0.64  # of a sentence's mean ratio against a free loop, so that a word's threshold suits it


@dataclass(frozen=True, eq=False)
class FreeLoop:
    """A filler that takes the model's best senone at each frame. Its methods are those of a `Detector`."""

    threshold: ClassVar[float] = 0.6

    model: Model
    least_frames: int = 1

    @property
    def projection(self) -> Projection | None:
        return self.model.projection

    def log_ratios(self, frames: Array) -> Array:
        return self.of_projected(frames if self.projection is None else self.projection.apply(frames))

    def of_projected(self, frames: Array) -> Array:
        outputs = self.model.outputs
        table = outputs.scorer(outputs.observe(np.ascontiguousarray(frames))).table()
        return table - table.max(axis=1, keepdims=True)

    def mean_ratio(self, ratios: Array, senones: Array) -> float:
        if self.least_frames > 1:
            return weighted_mean_ratio(ratios, senones, self.least_frames)
        return ratios[np.arange(len(senones)), senones].sum() / max(1, len(senones))

    def confidence(self, ratio: float) -> float:
        return math.exp(ratio / self.scale)

    def search_floor(self, threshold: float) -> float:
        return 1.3 * self.scale * math.log(np.clip(threshold, 0.2, self.threshold))

    @property
    def scale(self) -> float:
        return self.model.outputs.language_weight / 2


Filler = Detector | FreeLoop


def filler_of(model: Model, least_frames: int = 1) -> Filler:
    return model.detector or FreeLoop(model, least_frames)


def frame_ratios(model: Model, frames: Array, projected: Array) -> Array:
    """The filler's `log_ratios`, from the front end's frames and from those that the outputs score."""
    return model.detector.log_ratios(frames) if model.detector else FreeLoop(model).of_projected(projected)


def span_ratios(filler: Filler, frames: Array, start: int, end: int) -> Array:
    """The filler's `log_ratios` from frame `start` to `end`, spliced with the frames around them."""
    context = filler.projection.context if filler.projection else 0
    first = max(0, start - context)
    return filler.log_ratios(frames[first : end + context])[start - first : end - first]


def word_confidences(path: Path, ratios: Array, filler: Filler) -> list[float]:
    """For each word of the path, from 0 to 1."""
    senones = path.senones
    spans = (slice(word.start, word.end) for word in path.words())
    return [filler.confidence(filler.mean_ratio(ratios[span], senones[span])) for span in spans]


def sentence_confidence(path: Path, ratios: Array, filler: Filler) -> float:
    """That of all its words' frames together."""
    spans, senones = [np.arange(word.start, word.end) for word in path.words()], path.senones
    frames = np.concatenate([np.zeros(0, int), *spans])
    ratio = filler.mean_ratio(ratios[frames], senones[frames])
    if len(spans) < 2:
        return filler.confidence(ratio)
    if isinstance(filler, FreeLoop):
        # A noise lingers in the few states that it fits and rushes through the rest, so all count alike.
        return filler.confidence(
            _SENTENCE_SHARE * weighted_mean_ratio(ratios[frames], senones[frames], len(frames))
        )
    if not filler.phrases:  # its threshold is for single words in running speech, which often match by chance
        return filler.confidence(ratio + PART_MARGIN * filler.scale)
    worst = min(filler.mean_ratio(ratios[span], senones[span]) for span in spans)
    return filler.confidence(min(ratio, worst + PART_MARGIN * filler.scale))


def rejection_threshold(model: Model, reject: float | str | None) -> float | None:
    """The confidence under which `decode` rejects a word or a sentence."""
    if not isinstance(reject, str):
        return reject
    if reject != "auto":
        raise UsageError(f"reject must be a number from 0 to 1, or 'auto', not '{reject}'")
    if model.detector is None:
        log.info(f"{model.name} has no calibrated threshold, so --reject auto is {FreeLoop.threshold}")
    return filler_of(model).threshold
