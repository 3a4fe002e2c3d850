"""The settings of corrective training."""

import hashlib
import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

from hmmkit.data.labels import Labels, Transcript
from hmmkit.errors import UsageError
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.gaussian import mixtures_of
from hmmkit.model.model import Model
from hmmkit.search.decoder import Decoding
from hmmkit.search.task import Language
from hmmkit.training.history import settings_facts

Method = Literal["ct", "sct", "map", "mmi"]

_COMMON = {"rivals", "nbest", "beta"}
_OWN: dict[Method | None, set[str]] = {  # the settings that only some methods take
    "ct": {*_COMMON, "delta", "counts"},
    "sct": {*_COMMON, "delta", "counts"},
    "map": {*_COMMON, "tau", "margin", "adaptations", "segmental", "ict"},
    "mmi": {"tau", "boost"},
}


@dataclass(frozen=True, kw_only=True)
class Recognition:
    """What a training step recognises its speech with."""

    loop: bool = False
    language: Language | None = field(default=None, repr=False)
    lexicon: Lexicon | None = field(default=None, repr=False)
    lm_weight: float | None = None
    insertion_penalty: float | None = None

    @property
    def has_task(self) -> bool:
        return self.loop or self.language is not None

    @property
    def decoding(self) -> Decoding:
        return Decoding(loop=self.loop, lm_weight=self.lm_weight, insertion_penalty=self.insertion_penalty)


@dataclass(frozen=True, kw_only=True)
class Correction(Recognition):
    """All that changes the corrected model. None leaves a setting to the method, the model or the speech."""

    method: Method | None = None  # None: map for Gaussian mixtures, else sct
    rivals: Literal["words", "phones"] | None = None  # None: phones if labels give their times, else words
    iterations: int | None = None  # None: while there is something to adjust, up to a limit
    keep: Literal["best", "last"] = "best"
    beta: float = 1.0  # the learning rate β

    # ct and sct
    delta: float = 0.02  # δ0: a near miss is within this fraction of |log P(u|w)|
    counts: Literal["speech", "model"] = "speech"  # where the running counts start

    # map and mmi
    tau: float = 200.0  # frames that hold a Gaussian to its present value

    # mmi
    boost: float = 0.1  # added to a path's scaled score for each frame with a wrong phone

    # map
    margin: float | None = None  # a sentence is barely right within this much log likelihood
    adaptations: int = 10  # updates to each recognition of all the speech
    segmental: bool = False
    ict: bool = False  # recognise with a narrow beam, to find more errors

    # The recogniser that proposes competing words
    nbest: int | None = None
    beam: float | None = None

    @property
    def summing(self) -> bool:
        """Whether scores and counts take in all paths, and not only the best."""
        return self.method == "ct" or (self.method == "map" and not self.segmental)

    def for_model(self, model: Model) -> "Correction":
        """These settings with a method that suits the model. What cannot work is refused, before any pass."""
        gaussian = mixtures_of(model.outputs) is not None
        if self.method is None:
            return replace(self, method="map" if gaussian else "sct").for_model(model)
        if gaussian != (self.method in ("map", "mmi")):
            cure = "map or mmi" if gaussian else "ct or sct"
            raise UsageError(f"{model.name} is a {model.outputs.kind} model: use --method {cure}")
        usual = Correction()
        if given := [f"--{name}" for name in self._foreign if getattr(self, name) != getattr(usual, name)]:
            raise UsageError(f"--method {self.method} takes no {' or '.join(given)}")
        if self.rivals == "phones" and (self.has_task or self.lexicon or self.nbest or self.ict):
            raise UsageError("--rivals phones takes no --loop, --grammar, --lm, --lexicon, --nbest or --ict")
        if min(self.beta, self.tau) <= 0 or self.delta < 0 or self.adaptations < 1:
            raise UsageError("beta, tau and adaptations must be positive, and delta may not be negative")
        if not 0 <= self.boost < math.inf:
            raise UsageError("boost may not be negative")
        return self

    @property
    def _foreign(self) -> list[str]:
        """The settings that belong to other methods."""
        others = set[str]().union(*_OWN.values()) - _OWN[self.method]
        return [each.name for each in fields(self) if each.name in others]

    def token_labels(self, labels: Labels | None) -> Labels | None:
        """Where words are to compete, the labels without their phones, which would become the tokens."""
        if labels is None or (self.rivals != "words" and self.method != "mmi"):
            return labels
        return Labels(tuple(Transcript(name, best.level("word")) for name, best in labels.best().items()))

    @cached_property
    def fingerprint(self) -> str:
        """Tells a pass with these settings, this grammar and this lexicon from others."""
        task = repr((self.facts(), self.language, self.lexicon and self.lexicon.to_dict()))
        return hashlib.sha256(task.encode(errors="surrogatepass")).hexdigest()

    def facts(self) -> dict[str, Any]:
        """The settings that this method uses, for a model's history."""
        language = {"language": type(self.language).__name__} if self.language is not None else {}
        return {
            key: value for key, value in settings_facts(self).items() if key not in self._foreign
        } | language
