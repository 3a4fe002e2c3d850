"""Spliced frames, projected by LDA and MLLT in the place of deltas."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError, UsageError, counted
from hmmkit.model._outputs import add_moments
from hmmkit.model.gaussian import ComponentShares, GaussianMixtures, mixtures_of
from hmmkit.model.model import Model
from hmmkit.model.outputs import MIN_OCCUPANCY, Array
from hmmkit.model.projection import MAX_SPLICE, MAX_SPLICED_WIDTH, FrameView, Projection, spliced
from hmmkit.progress import tracked
from hmmkit.search.aligner import Aligner, Alignment, Batch
from hmmkit.training.fixed_alignment import FixedAlignment
from hmmkit.training.history import settings_facts
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.settings import Training, likelihood_update, with_floors
from hmmkit.training.statistics import Statistics, aligned_pass
from hmmkit.training.transforms.mllt import FullMoments, diagonal_likelihood, estimate_mllt
from hmmkit.training.transforms.senone_alignment import senone_weights

log = logging.getLogger(__name__)

MAX_MOMENTS = 1 << 25  # Gaussians × dimension²; MLLT holds twice so many doubles
_FOR_CEPSTRA, _FOR_ENCODERS = (3, 40, 0.0), (0, 64, 0.15)  # the context, dimension and shrinkage


@dataclass(frozen=True, kw_only=True)
class Lda:
    """The statics of 2 `context` + 1 frames are cut to `dimension`, or to as many as they span."""

    context: int | None = None  # None: 3, or 0 for an encoder, whose frames hold context already
    dimension: int | None = None  # None: 40, or 64 for an encoder
    mllt: bool = True  # with each estimate of the Gaussians
    iterations: int = 3  # passes with the new model
    keep_mixtures: bool = True  # else the first Gaussians are one a senone
    silence_weight: float = 0.1  # what a frame of silence counts for in both transforms
    variance_floor: float | None = None
    pdf_smoothing: float = 0.0
    beam: float | None = None


def train_lda(
    model: Model,
    features: Features,
    settings: Lda | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """A Gaussian model with the same HMMs, over projected frames. `model` may have any outputs."""
    settings = settings or Lda()
    with Runner(features, labels, resources, beam=settings.beam) as runner:
        return with_lda(model, runner, settings)


def with_lda(model: Model, passes: Runner | FixedAlignment, settings: Lda) -> Model:
    """The same, from the model's own alignments or from a fixed one."""
    encoded, columns = model.front_end.pretrained, model.front_end.projected_columns
    context, dimension, shrinkage = _FOR_ENCODERS if encoded else _FOR_CEPSTRA
    context = context if settings.context is None else settings.context
    dimension = dimension if settings.dimension is None else settings.dimension
    _check_sizes(columns, context, dimension, model.outputs.senones)
    training = Training(variance_floor=settings.variance_floor, pdf_smoothing=settings.pdf_smoothing)
    weights, curve = senone_weights(model, settings.silence_weight), []
    statistics = passes.statistics(_class_moments, model, columns=columns, context=context, weights=weights)
    passes.log.check(statistics)
    matrix = estimate_lda(**statistics.sums, dimension=dimension, shrinkage=shrinkage)
    if not (size := len(matrix)):
        raise InputError(f"{passes.features.name}: all its frames are the same, so LDA has nothing to find")
    projection, frames = Projection(columns, context, matrix), 2 * context + 1
    log.info(
        f"LDA: {size} dimensions from {frames * columns} ({counted(frames, 'frame')} of {columns} values)"
    )
    mixtures = mixtures_of(model.outputs) if settings.keep_mixtures else None
    if mixtures is not None and len(mixtures.weights) * size**2 > MAX_MOMENTS:
        log.warning("too many Gaussians for MLLT: starting from one a senone; grow them with train-bw")
        mixtures = None
    for iteration in tracked(range(settings.iterations + 1), "LDA", weight=settings.iterations + 1):
        statistics = passes.statistics(_full_moments, model, projection=projection, mixed=bool(mixtures))
        if iteration:  # the first pass scores other frames
            curve.append(passes.log.note(statistics, iteration, model.outputs.components))
        moments, rotation = FullMoments(**statistics.sums), np.eye(size)
        if settings.mllt:
            classes = moments.covariances(weights if mixtures is None else weights[mixtures.owners])
            rotation = estimate_mllt(*classes)
            gain = diagonal_likelihood(rotation, *classes) - diagonal_likelihood(np.eye(size), *classes)
            log.info(f"MLLT gains {gain:.4f} a frame")
        projection = projection.then(np.c_[rotation, np.zeros(size)])
        statistics = replace(statistics, sums=moments.rotated(rotation))
        start = _starting_gaussians(model, mixtures, statistics)
        if encoded:  # by default, no state is narrower than the pooled within-class variance
            start = replace(start, floor=np.ones(size))
        model = model.rebuilt(model.hmm_set, start, model.occupancy, projection=projection)
        model = likelihood_update(with_floors(model, training), statistics, training)
        mixtures = mixtures_of(model.outputs)
    facts = settings_facts(replace(settings, context=context, dimension=size))
    return model.after("train-lda", **facts, features=passes.features.fingerprint, curve=curve)


def estimate_lda(count: Array, first: Array, second: Array, dimension: int, shrinkage: float = 0.0) -> Array:
    """The affine map [at most `dimension`, N + 1] with the greatest ratios of total to within-class variance.

    `count` [S] and `first` [S, N] are each class's, and `second` [N, N] is that of all frames. Its frames
    have zero mean and about unit variance within classes. Directions that never vary are left out.
    `shrinkage` is the share of the within-class covariance that is replaced by a sphere of its mean variance.
    """
    frames, seen = count.sum(), count > 0
    mean = first.sum(axis=0) / frames
    total = second / frames - np.outer(mean, mean)
    offsets = first[seen] / count[seen, None] - mean
    within = total - (offsets.T * count[seen]) @ offsets / frames

    if shrinkage:
        within = (1 - shrinkage) * within + shrinkage * np.trace(within) / len(mean) * np.eye(len(mean))

    variances = np.diag(total)
    varies = variances > 1e-10 * np.square(mean) + 1e-20  # more than float32's rounding does
    scale = varies / np.sqrt(np.where(varies, variances, 1))
    spreads, axes = np.linalg.eigh(total * np.outer(scale, scale))
    basis = axes[:, spreads > 1e-8].T * scale
    # The ridge matters with few frames, and puts the widest first among directions that part no classes.
    ridge = (1e-7 + 0.1 * len(mean) / frames) * np.eye(len(basis))
    whiten = np.linalg.solve(np.linalg.cholesky(basis @ within @ basis.T + ridge), basis)
    matrix = np.linalg.eigh(whiten @ total @ whiten.T)[1][:, ::-1][:, :dimension].T @ whiten
    return np.c_[matrix, -matrix @ mean]


def _check_sizes(columns: int, context: int, dimension: int, senones: int) -> None:
    if not 0 <= context <= MAX_SPLICE or dimension < 1:
        raise UsageError(f"--context must be from 0 to {MAX_SPLICE}, and --dimension at least 1")
    width = columns * (2 * context + 1)
    if width > MAX_SPLICED_WIDTH:
        raise UsageError(
            f"--context {context} splices {width} values, and the limit is {MAX_SPLICED_WIDTH}; lower it"
        )
    if senones * min(dimension, width) ** 2 > 2 * MAX_MOMENTS:
        raise UsageError(f"{senones} senones are too many for {dimension} dimensions; tie them with cluster")


def _class_moments(
    aligner: Aligner, model: Model, *, columns: int, context: int, weights: Array
) -> Statistics:
    """The moments of the spliced statics, whose classes are the senones."""
    features, width = aligner.features, columns * (2 * context + 1)
    count, first, second = np.zeros(len(weights)), np.zeros((len(weights), width)), np.zeros((width, width))
    unused = np.zeros_like(first)  # each class's squares

    def share(batch: Batch, alignment: Alignment) -> tuple[Array, ...]:
        stack = np.concatenate([spliced(features.frames(i)[:, :columns], context) for i in batch.utterances])
        rows, senones, occupancy = alignment.occupancy
        weight = occupancy * weights[senones]
        scaled = stack[rows] * np.sqrt(weight)[:, None]
        return stack, rows, senones, weight, scaled.T @ scaled

    def add(shares: tuple[Array, ...]) -> None:
        stack, rows, senones, weight, products = shares
        add_moments(stack, rows, senones, weight, count, first, unused)
        second[:] += products

    sums = {"count": count, "first": first, "second": second}
    return replace(aligned_pass(aligner, model, share, add), sums=sums)


def _full_moments(aligner: Aligner, model: Model, *, projection: Projection, mixed: bool) -> Statistics:
    """The moments, under `projection`, of the frames that each component (if `mixed`) or senone takes."""
    mixtures = mixtures_of(model.outputs) if mixed else None
    view = FrameView(aligner.features, projection)
    moments = FullMoments.zeros(
        model.outputs.senones if mixtures is None else len(mixtures.weights), len(projection.matrix)
    )

    def share(batch: Batch, alignment: Alignment) -> ComponentShares:
        data = alignment.observations if projection is model.projection else view.stack(batch.utterances)
        if mixtures is None:
            return ComponentShares(data, *alignment.occupancy)
        return mixtures.share(alignment.observations, alignment.occupancy)._replace(data=data)

    return replace(aligned_pass(aligner, model, share, moments.add), sums=vars(moments))


def _starting_gaussians(
    model: Model, old: GaussianMixtures | None, statistics: Statistics
) -> GaussianMixtures:
    """Gaussians in the space of the sums, for re-estimation to overwrite.

    One that took no frame keeps what it has here: its old mean, carried over by regression on the others.
    """
    count, first, second = (statistics.sums[name] for name in ("count", "first", "second"))
    mean = first.sum(axis=0) / count.sum()
    gaussians = GaussianMixtures.flat(len(count), mean, second.sum(axis=0) / count.sum() - mean**2)
    if (own := mixtures_of(model.outputs)) is not None:
        floor = float(np.median(own.floor / own.overall_variance))
        gaussians = gaussians.with_floors(variance=floor)
    if old is None:
        return gaussians
    seen = count >= MIN_OCCUPANCY
    sources, targets = np.c_[old.means, np.ones(len(count))], first[seen] / count[seen, None]
    root = np.sqrt(count[seen, None])
    means = sources @ np.linalg.lstsq(root * sources[seen], root * targets, rcond=1e-6)[0]
    within = (second[seen] - first[seen] * targets).sum(axis=0) / count.sum()
    variances = np.tile(np.maximum(within, gaussians.floor), (len(count), 1))
    return replace(gaussians, first=old.first, weights=old.weights, means=means, variances=variances)
