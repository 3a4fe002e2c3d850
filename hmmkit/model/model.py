"""The model: all that turns audio into scores for words, and the record of how it was made."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.container import fingerprint, read_container, well_formed, write_container
from hmmkit.data.features import Features, front_end_difference
from hmmkit.errors import InputError
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.transcript_bigram import TranscriptBigram
from hmmkit.model.clock import Clock
from hmmkit.model.detector import Detector
from hmmkit.model.hmm_set import HmmSet
from hmmkit.model.outputs import Array, Outputs, prefixed, unprefixed
from hmmkit.model.parts import PARTS, Basis, dependent_parts
from hmmkit.model.projection import Projection

log = logging.getLogger(__name__)

VERSION = 4
_DECODING_DEFAULTS = ("lm_weight", "insertion_penalty")
_OUTPUT_KINDS = {
    "gaussian": "GaussianMixtures",
    "discrete": "DiscreteOutputs",
    "semicontinuous": "SemicontinuousOutputs",
}


@dataclass(frozen=True, eq=False)
class Model:
    """A set of HMMs with its front end and lexicon. Training steps return new models."""

    front_end: FrontEnd
    lexicon: Lexicon
    hmm_set: HmmSet
    transitions: Array  # a probability for each transition of each of the HMM set's topologies
    outputs: Outputs
    occupancy: Array  # the frames that each senone took when it was last estimated
    history: tuple[Mapping[str, Any], ...] = ()  # each step's command, settings and measurements
    projection: Projection | None = None
    adaptive_outputs: Outputs | None = None  # the same senones, for frames that are adapted to their speaker
    corrective_counts: Array | None = None  # what discrete corrective training carries between iterations
    detector: Detector | None = None  # for keyword spotting and rejection
    lm_weight: float | None = None  # with the penalty, the decoder's defaults for words under an n-gram
    insertion_penalty: float | None = None
    # Seconds added to a frame's time. With none, it is its window's start, as in HTK.
    time_offset: float = 0.0
    boundary_model: "Model | None" = None  # monophones with which `align` places boundaries between frames
    bigram: TranscriptBigram | None = None  # the default language; with none, one word of the lexicon
    name: str = field(default="the model", repr=False)  # for messages

    def __post_init__(self) -> None:
        if self.transitions.shape != (self.hmm_set.first_transitions[-1],):
            raise ValueError("the transition probabilities do not fit the topologies")
        if not ((self.transitions >= 0) & (self.transitions <= 1 + 1e-6)).all():
            raise ValueError("a transition probability is not between 0 and 1")
        if self.occupancy.shape != (self.outputs.senones,) or not np.isfinite(self.occupancy).all():
            raise ValueError("the occupancies do not fit the senones")
        if self.projection is not None and self.projection.columns > self.front_end.dimension:
            raise ValueError("the projection does not fit the front end")
        dimension = self.front_end.dimension if self.projection is None else len(self.projection.matrix)
        for outputs in (self.outputs, self.adaptive_outputs or self.outputs):
            if outputs.senones < self.hmm_set.senones or outputs.dimension != dimension:
                raise ValueError("the outputs do not fit the HMMs or the front end")
        if (own := self.detector) and (
            len(own.means) < self.hmm_set.senones or own.projection.columns > self.front_end.dimension
        ):
            raise ValueError("the detector does not fit the HMMs or the front end")
        if not (0 <= (self.lm_weight or 0) < math.inf and math.isfinite(self.insertion_penalty or 0)):
            raise ValueError("the language model weight or the insertion penalty is out of range")
        if not 0 <= self.time_offset <= 1:
            raise ValueError("the time offset is out of range")
        if (inner := self.boundary_model) and (
            inner.front_end != self.front_end or not inner.outputs.mixtures
        ):
            raise ValueError("the boundary model does not fit the front end, or has no Gaussians")

    @property
    def takes_narrowband(self) -> bool:
        """Whether it was also trained on telephone speech, resampled to its rate."""
        return any(step.get("narrowband") for step in self.history)

    @property
    def clock(self) -> Clock:
        return Clock(self.front_end.frame_shift, self.time_offset)

    @cached_property
    def log_transitions(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.transitions)

    @cached_property
    def fingerprint(self) -> str:
        """The checksum of this model's file. Statistics and labels name their model by it."""
        return fingerprint(*self.parts())

    def after(self, command: str, **facts: Any) -> "Model":
        """This model with one more step in its history. Facts are JSON's types; None is left out."""
        step = {"command": command} | {key: value for key, value in facts.items() if value is not None}
        return replace(self, history=(*self.history, step))

    def rebuilt(self, hmm_set: HmmSet, outputs: Outputs, occupancy: Array, **changes: Any) -> "Model":
        """This model with other senones, less the parts that were fitted to the old ones."""
        kept = self.before_changing("senones")
        return replace(kept, hmm_set=hmm_set, outputs=outputs, occupancy=occupancy, **changes)

    def before_changing(self, *bases: Basis) -> "Model":
        """This model less the parts that depend on any of these. A step that refits one must add it again."""
        stale = [name for name in dependent_parts(bases) if getattr(self, name) is not None]
        if not stale:
            return self
        warned = vars(self).setdefault("_warned", set())  # a command with several rounds warns once
        for name in stale:
            if PARTS[name].loss and name not in warned:
                log.warning(f"{self.name}: {PARTS[name].loss}")
        warned.update(stale)
        dropped: dict[str, Any] = dict.fromkeys(stale)
        return replace(self, **dropped)

    def in_language(self, code: str | None) -> "Model":
        """The same model, for text in this language. It keeps its fingerprint, so statistics still fit."""
        if not code:
            return self
        return replace(self, lexicon=self.lexicon.in_language(code)).known_as(self.fingerprint)

    def known_as(self, checksum: str) -> "Model":
        """Set the fingerprint of a model that is not as its file holds it."""
        vars(self)["fingerprint"] = checksum
        return self

    def check_features(self, features: Features) -> None:
        """Refuse features from another front end. Those made elsewhere need only be of the same kind."""
        theirs = FrontEnd.from_dict(features.front_end, origin=features.name)
        ours = self.front_end.at_rate(theirs.rate) if theirs.rate else self.front_end  # HTK's may have none
        if "external" in (theirs.kind, ours.kind):
            difference = _outward_difference(theirs, ours)
        else:
            difference = front_end_difference(theirs.to_dict(), ours.to_dict())
        if not difference and features.dimension not in (0, self.front_end.dimension):
            difference = f"{features.dimension} values a frame, not {self.front_end.dimension}"
        if difference:
            raise InputError(
                f"{features.name}: made with another front end than {self.name} ({difference}); "
                f"give the corpus table instead, or run: hmmkit featurize TABLE -c {self.name}"
            )

    def save(self, path: str | Path) -> None:
        """Write a `.hmm` file, atomically."""
        write_container(path, "model", VERSION, *self.parts())

    def parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        metadata: dict[str, Any] = {
            "front_end": self.front_end.to_dict(),
            "lexicon": self.lexicon.to_dict(),
            "inventory": self.hmm_set.to_dict(),
            "history": list(self.history),
        }
        metadata |= {
            key: float(value) for key in _DECODING_DEFAULTS if (value := getattr(self, key)) is not None
        }
        tensors = {"transitions": self.transitions, "occupancy": self.occupancy}
        for key, outputs in (("outputs", self.outputs), ("adaptive_outputs", self.adaptive_outputs)):
            if outputs is not None:
                own_metadata, own_tensors = outputs.to_parts()
                metadata[key] = own_metadata | {"kind": outputs.kind}
                tensors |= prefixed(key, own_tensors)
        if self.projection is not None:
            metadata["projection"] = {"columns": self.projection.columns, "context": self.projection.context}
            tensors["projection"] = self.projection.matrix
        if self.corrective_counts is not None:
            tensors["corrective_counts"] = self.corrective_counts
        if self.detector is not None:
            metadata["detector"], own_tensors = self.detector.to_parts()
            tensors |= prefixed("detector", own_tensors)
        if self.time_offset:
            metadata["time_offset"] = self.time_offset
        if self.boundary_model is not None:
            metadata["boundary_model"], own_tensors = self.boundary_model.parts()
            tensors |= prefixed("boundary_model", own_tensors)
        if self.bigram is not None:
            metadata["bigram"] = {"words": list(self.bigram.words), "closed": self.bigram.closed}
            tensors["bigram"] = self.bigram.pairs
        return metadata, tensors


def may_adapt(models: Sequence[Model], adapt: bool | None) -> bool:
    """Whether a first pass adapts to the speakers, so that a shard must hold them whole."""
    return any(model.adaptive_outputs is not None for model in models) if adapt is None else adapt


def read_model(path: str | Path) -> Model:
    """Open a `.hmm` file. One that must be small, as a built-in model, may hold arrays in half precision."""
    stored = read_container(path, "model", VERSION)
    tensors = {key: t.astype(float) if t.dtype == np.float16 else t for key, t in stored.tensors.items()}
    with well_formed(path):
        model = _from_parts(stored.metadata, tensors, str(path))
    # Statistics and priors name a model by its file, whatever a migration has added since.
    is_exact = all(tensor.dtype != np.float16 for tensor in stored.tensors.values())
    return model.known_as(stored.checksum) if is_exact else model


def _from_parts(metadata: Mapping[str, Any], tensors: Mapping[str, Array], name: str) -> Model:
    def outputs(key: str) -> Outputs:
        kind = metadata[key]["kind"]
        return getattr(import_module(f"hmmkit.model.{kind}"), _OUTPUT_KINDS[kind]).from_parts(
            metadata[key], unprefixed(key, tensors)
        )

    spliced, detector, inner, own = map(metadata.get, ("projection", "detector", "boundary_model", "bigram"))
    return Model(
        front_end=FrontEnd.from_dict(metadata["front_end"], origin=name),
        lexicon=Lexicon.from_dict(metadata["lexicon"]),
        hmm_set=HmmSet.from_dict(metadata["inventory"]),
        transitions=np.array(tensors["transitions"], float),
        outputs=outputs("outputs"),
        occupancy=np.array(tensors["occupancy"], float),
        history=tuple(metadata["history"]),
        projection=Projection(**spliced, matrix=np.array(tensors["projection"])) if spliced else None,
        adaptive_outputs=outputs("adaptive_outputs") if "adaptive_outputs" in metadata else None,
        corrective_counts=tensors.get("corrective_counts"),
        detector=Detector.from_parts(detector, unprefixed("detector", tensors)) if detector else None,
        lm_weight=metadata.get("lm_weight"),
        insertion_penalty=metadata.get("insertion_penalty"),
        time_offset=metadata.get("time_offset", 0.0),
        boundary_model=_from_parts(inner, unprefixed("boundary_model", tensors), name) if inner else None,
        bigram=TranscriptBigram(tuple(own["words"]), np.array(tensors["bigram"]), own["closed"])
        if own
        else None,
        name=name,
    )


def _outward_difference(theirs: FrontEnd, ours: FrontEnd) -> str:
    """How two front ends differ in what can be known of features that were made elsewhere."""
    their_kind, our_kind = htk_kind(theirs), htk_kind(ours)
    if their_kind and our_kind and set(their_kind.split("_")) != set(our_kind.split("_")):
        return f"{their_kind}, not {our_kind}"
    for front_end, kind, other_kind in ((theirs, their_kind, our_kind), (ours, our_kind, their_kind)):
        if front_end.kind != "external" and kind is None and other_kind and not other_kind.startswith("USER"):
            return f"HTK's {other_kind} against settings that HCopy does not have"
    return ""
