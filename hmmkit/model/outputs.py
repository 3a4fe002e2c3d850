"""What output distributions can do: score for the search, and beyond that be trained, adapted and tied."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from hmmkit.errors import UsageError
from hmmkit.model._boundaries import Criterion
from hmmkit.model._outputs import Scorer

Kind = TypeVar("Kind", bound="Outputs")
Array = NDArray[Any]
Sums = dict[str, Array]  # float64 sufficient statistics, by name; those of two sets of frames add

OUTPUT_PARAMETERS = frozenset({"means", "variances", "weights"})  # discrete probabilities count as weights
MIN_OCCUPANCY = 1e-3  # frames; with fewer, parameters stay as they are


class Occupancy(NamedTuple):
    """A sparse table of how much of each frame belongs to each senone. Corrective weights may be negative."""

    frames: Array  # int32
    senones: Array  # int32
    weights: Array  # float64


class Pool(NamedTuple):
    """Senones whose frames are to be taken together, and the share of each one's frames that counts."""

    senones: Array
    shares: Array


class PriorRows(NamedTuple):
    """The R distributions that may each have a tau of their own: Gaussians, or senones' codewords."""

    names: tuple[str, ...]  # of the pseudo-counts that have a row for each; any others are shared
    senones: Array  # [R]; a senone's rows lie together
    scales: Array | float  # what a squared deviation is measured against, so that dimensions count alike
    moments: tuple[Array, Array, Array]  # of some frames: the count [R], and the first and second [R, D]


class FrozenCounts(NamedTuple):
    """What one iteration of entropic segmentation knows of the segmentation before it."""

    entropy: float  # H(V|S), in nats a frame, summed over streams or dimensions
    scale: float  # what a change is relative to
    kernel: Callable[..., Criterion]
    tables: tuple[Array, ...]

    def criterion(self, observations: Any) -> Criterion:
        return self.kernel(observations, *self.tables)


class Scorable(ABC):
    """All that the search sees of a model's outputs."""

    @property
    @abstractmethod
    def senones(self) -> int: ...

    @property
    @abstractmethod
    def language_weight(self) -> float:
        """A language model weight that suits the range of these scores."""

    @property
    def observer(self) -> object | None:
        """What `observe` depends on, if its result is worth keeping while that stays the same."""
        return None

    def observe(self, frames: Array) -> Any:
        """Frames [T, D] in the form that `scorer` takes."""
        return frames

    @abstractmethod
    def scorer(self, observations: Any) -> Scorer: ...


class Trainable(Scorable):
    """Outputs that accumulate sums from weighted frames, and are estimated from them."""

    @abstractmethod
    def zero_sums(self) -> Sums: ...

    def share(self, observations: Any, occupancy: Occupancy, *, any_order: bool = False) -> Any:
        """The costly half of accumulation, which threads do side by side. Its result goes to `add`.

        With `any_order`, that need not follow the occupancy's order, and may add faster.
        """
        return observations, occupancy

    @abstractmethod
    def add(self, sums: Sums, shares: Any) -> None:
        """The cheap half of accumulation. It runs in the corpus's order, so threads change no bit."""

    @abstractmethod
    def occupancy(self, sums: Sums) -> Array:
        """The frames that each senone took, [senones]."""

    @abstractmethod
    def reestimate(
        self, sums: Sums, update: frozenset[str] = OUTPUT_PARAMETERS, prior: Sums | None = None
    ) -> Self:
        """The ML estimate or, given a prior's pseudo-counts, the MAP estimate, of what `update` names."""

    @abstractmethod
    def conditional_entropy(self, sums: Sums, *, exact: bool) -> FrozenCounts:
        """H(V|S) of these sums, and the cost of a boundary's move by SENT1 (`exact`) or SENT2."""

    def with_floors(self, *, variance: float | None = None, probability: float | None = None) -> Self:
        """Other floors, as fractions of the overall variance and of a uniform probability."""
        return self


class Adaptable(Trainable):
    """Outputs with a conjugate prior, which is held as the sums that it adds."""

    @abstractmethod
    def pseudo_counts(self, tau: float | Array) -> Sums:
        """The prior whose mode is these outputs, with the weight of `tau` frames."""

    @abstractmethod
    def log_prior(self, prior: Sums) -> float:
        """The log density of these parameters under a prior, less a constant."""

    def posterior(self, prior: Sums, sums: Sums) -> Sums:
        """The pseudo-counts after some frames."""
        return {name: part + sums[name] for name, part in prior.items()}

    @abstractmethod
    def prior_rows(self, sums: Sums) -> PriorRows: ...


class Tiable(Trainable):
    """Outputs whose senones can be copied, compared and pooled."""

    @abstractmethod
    def take(self, senones: Array) -> Self:
        """Outputs whose senone i is a copy of `senones[i]`."""

    @abstractmethod
    def expected_sums(self, occupancy: Array) -> Sums:
        """The sums of `occupancy` [senones] frames drawn from each senone."""

    @abstractmethod
    def pooled(self, sums: Sums, starts: Array, pools: Mapping[int, Pool]) -> Self:
        """As `take(starts)`, with each new senone in `pools` then fitted to the sums of some old ones."""

    def unmixed(self) -> Self:
        """Each mixture of Gaussians as the single Gaussian with its mean and variance."""
        return self

    @abstractmethod
    def summaries(self, sums: Sums) -> Array:
        """What tying compares, [senones, F]: the occupancy, then counts or moments. Rows add."""

    @abstractmethod
    def entropies(self, summaries: Array, added: Array | None = None) -> Array:
        """P H(A): frames times entropy for each of `summaries` [N, F], with `added` [F] added to each."""


class Outputs(Adaptable, Tiable):
    """The output distributions of all a model's senones. Instances never change.

    Each kind also has the class method `from_parts`, the inverse of `to_parts`.
    """

    kind: ClassVar[str]
    family: ClassVar[str]  # for messages: this kind, and those that extend it

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of values in a frame."""

    @property
    def components(self) -> int:
        """The size of the largest mixture."""
        return 1

    def only(self, kind: type[Kind], purpose: str) -> Kind:
        """These outputs, for a `purpose` that is defined for one kind alone. Others are refused."""
        if not isinstance(self, kind):
            raise UsageError(f"{purpose} needs {kind.family}, and this model is {self.kind}")
        return self

    def with_smooth_covariances(self, sharpness: float, weight: float) -> Self:
        """Gaussians whose relative sharpness passes `sharpness` keep only `weight` of their own variance."""
        raise UsageError(f"covariance smoothing needs Gaussians, and this model is {self.kind}")

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Facts for `inspect`."""

    @abstractmethod
    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Metadata and tensors for the model file."""


def floored_distributions(counts: Array, rows: Array, floor: float | Array) -> Array:
    """The likeliest distributions for `counts` [N] that keep every probability at or above `floor`.

    Counts with the same number in `rows` [N] make one distribution; one with no counts is uniform.
    Being the exact constrained maximum, this keeps Baum-Welch from ever lowering the likelihood.
    """
    counts = np.where(np.bincount(rows, counts)[rows] > 0, counts, 1.0)
    floored = np.zeros(len(counts), bool)
    while True:
        spare = 1 - np.bincount(rows, floored * floor)
        free = np.bincount(rows, np.where(floored, 0, counts))
        probabilities = np.where(floored, floor, counts * (spare / np.where(free > 0, free, 1))[rows])
        below = probabilities < floor
        if not below.any():
            return probabilities
        floored |= below


def log_dirichlet(counts: Array, probabilities: Array) -> float:
    possible = probabilities > 0
    return float(counts[possible] @ np.log(probabilities[possible]))


def prefixed(prefix: str, tensors: Mapping[str, Array]) -> dict[str, Array]:
    """Tensors renamed to share a file with others. One named "" takes the prefix itself."""
    return {f"{prefix}.{name}" if name else prefix: tensor for name, tensor in tensors.items()}


def unprefixed(prefix: str, tensors: Mapping[str, Array]) -> dict[str, Array]:
    """The tensors that `prefixed` named, under their own names. They are not copied."""
    start = f"{prefix}."
    return {name[len(start) :]: tensor for name, tensor in tensors.items() if f"{name}.".startswith(start)}
