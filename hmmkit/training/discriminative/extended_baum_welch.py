"""The extended Baum-Welch (EBW) update of Gaussian mixtures, from numerator and denominator sums."""

import numpy as np

from hmmkit.model.gaussian import GaussianMixtures, moments
from hmmkit.model.outputs import Array, Sums

E = 2.0  # D is at least this many times a Gaussian's denominator count
_WEIGHT_TAU = 10.0  # frames that hold a mixture's weights to their present values
_WEIGHT_ROUNDS = 50


def extended_baum_welch(
    outputs: GaussianMixtures, numerator: Sums, denominator: Sums, tau: float
) -> GaussianMixtures:
    """The moments of the numerator less the denominator, plus D + τ frames of the present Gaussian.

    τ is I-smoothing to the present model. D = max(E × the denominator count, twice the least D that keeps
    every variance positive).
    """
    net = {name: numerator[name] - denominator[name] for name in numerator}
    smoothing = np.maximum(E * denominator["count"], 2 * (least_smoothing(outputs, net) - tau)) + tau
    prior = moments(smoothing, outputs.means, outputs.variances)
    moved = outputs.reestimate(net, frozenset({"means", "variances"}), prior)
    weights = mixture_weights(outputs, numerator["count"], denominator["count"])
    return moved.reestimate(moments(weights, moved.means, moved.variances), frozenset({"weights"}))


def least_smoothing(outputs: GaussianMixtures, net: Sums) -> Array:
    """For each Gaussian, the greatest root over its dimensions of σ²D² + (y + cσ²) D + (yc − x²).

    c is the count, and x and y are the first and second moments about the present mean.
    """
    means, variances, count = outputs.means, outputs.variances, net["count"][:, None]
    x = net["first"] - count * means
    y = net["second"] - 2 * net["first"] * means + count * means**2
    root = np.sqrt((y - count * variances) ** 2 + 4 * variances * x**2)
    return ((root - y - count * variances) / (2 * variances)).max(axis=1)


def mixture_weights(outputs: GaussianMixtures, numerator: Array, denominator: Array) -> Array:
    """The weights that maximise Σ (numerator × log w − denominator × w / present w), by Povey's iteration."""
    present, owners = np.maximum(outputs.weights, 1e-10), outputs.owners
    numerator, ratios = numerator + _WEIGHT_TAU * present, denominator / present
    slack = np.maximum.reduceat(ratios, outputs.first[:-1])[owners] - ratios
    weights = present
    for _ in range(_WEIGHT_ROUNDS):
        weights = numerator + slack * weights
        weights = weights / outputs.by_senone(weights)[owners]
    return weights
