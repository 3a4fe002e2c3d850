"""What every kind of output distribution can do. Nothing outside the kinds asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hmmkit.errors import UsageError
from hmmkit.model._outputs import Scorer

if TYPE_CHECKING:
    from hmmkit.model.conditional_entropy import FrozenCounts
    from hmmkit.model.discrete import DiscreteOutputs
    from hmmkit.model.gaussian import GaussianMixtures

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


class Outputs(ABC):
    """The output distributions of all a model's senones. Instances never change."""

    kind: ClassVar[str]
    quantises: ClassVar[bool] = False  # whether a frame counts only by its nearest codeword

    @property
    @abstractmethod
    def senones(self) -> int: ...

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of values in a frame."""

    @property
    @abstractmethod
    def language_weight(self) -> float:
        """A language model weight that suits the range of these scores."""

    @property
    def components(self) -> int:
        """The size of the largest mixture."""
        return 1

    @property
    def mixtures(self) -> "GaussianMixtures | None":
        """Each senone's own Gaussians, for the methods that transform or export them."""
        return None

    @property
    def observer(self) -> object | None:
        """What `observe` depends on, if its result is worth keeping while that stays the same."""
        return None

    def observe(self, frames: Array) -> Any:
        """Frames [T, D] in the form that `scorer` and `share` take."""
        return frames

    @abstractmethod
    def scorer(self, observations: Any) -> Scorer: ...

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
    def pseudo_counts(self, tau: float | Array) -> Sums:
        """The conjugate prior whose mode is these outputs, as the sums that `tau` frames would add."""

    @abstractmethod
    def log_prior(self, prior: Sums) -> float:
        """The log density of these parameters under a prior's pseudo-counts, less a constant."""

    def posterior(self, prior: Sums, sums: Sums) -> Sums:
        """The pseudo-counts after some frames."""
        return {name: part + sums[name] for name, part in prior.items()}

    @abstractmethod
    def prior_rows(self) -> PriorRows: ...

    @abstractmethod
    def row_moments(self, sums: Sums) -> tuple[Array, Array, Array]:
        """The count [R], and the first and second moments [R, D], of each of the `prior_rows`."""

    @abstractmethod
    def conditional_entropy(self, sums: Sums, *, exact: bool) -> "FrozenCounts":
        """H(V|S) of these sums, and the cost of a boundary's move by SENT1 (`exact`) or SENT2."""

    def smoothing_counts(self, sums: Sums, tau: float) -> Sums:
        """The prior of p.d.f. smoothing: each senone's single Gaussian, for all its components."""
        raise UsageError(f"p.d.f. smoothing needs Gaussian mixtures, and this model is {self.kind}")

    @abstractmethod
    def reestimate(
        self, sums: Sums, update: frozenset[str] = OUTPUT_PARAMETERS, prior: Sums | None = None
    ) -> Self:
        """The ML estimate or, given a prior's pseudo-counts, the MAP estimate, of what `update` names."""

    def with_floors(self, *, variance: float | None = None, probability: float | None = None) -> Self:
        """Other floors, as fractions of the overall variance and of a uniform probability."""
        return self

    def split(self, sizes: Array) -> Self:
        """Grow each senone's mixture to `sizes` [senones] components."""
        raise UsageError(f"--mixtures needs Gaussian mixtures, and this model is {self.kind}")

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

    def over_codewords(self, purpose: str) -> "DiscreteOutputs":
        """These outputs, for a `purpose` that needs probabilities of codewords."""
        raise UsageError(f"{purpose} needs discrete or semicontinuous outputs, and this model is {self.kind}")

    def with_smooth_covariances(self, sharpness: float, weight: float) -> Self:
        """Gaussians whose relative sharpness passes `sharpness` keep only `weight` of their own variance."""
        raise UsageError(f"covariance smoothing needs Gaussians, and this model is {self.kind}")

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Facts for `inspect`."""

    @abstractmethod
    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Metadata and tensors for the model file."""

    @classmethod
    @abstractmethod
    def from_parts(cls, metadata: Mapping[str, Any], tensors: Mapping[str, Array]) -> Self: ...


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
    """Tensors renamed to share a file with others."""
    return {f"{prefix}.{name}": tensor for name, tensor in tensors.items()}


def unprefixed(prefix: str, tensors: Mapping[str, Array]) -> dict[str, Array]:
    """Copies of the tensors that `prefixed` named, under their own names."""
    start = f"{prefix}."
    return {
        name.removeprefix(start): np.array(value) for name, value in tensors.items() if name.startswith(start)
    }
