"""How many defaults to expect from a set of PDs, when one common shock moves them all."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len
from scipy.special import ndtr, ndtri

from pdwatch.errors import InputError
from pdwatch.models.arguments import as_floats
from pdwatch.models.arrays import Floats

# The number of shocks to integrate over grows without bound as the correlation nears 1.
_MAX_CORRELATION = 0.999
# Terms under e^-36, the rounding error of a double, are left out. The normal's tail beyond 9 is thinner.
_NEGLIGIBLE = 36.0
_WIDEST_SHOCK = 9.0
_POINTS_BEYOND = np.array([1.0, 2, 4, 8, 16, 64])
_SHOCKS_AT_ONCE = 48
_MOST_EXACT_PDS = 128
_BIN_WIDTH = 0.05
_FULL_BIN = 8


def default_count_distribution(pds: ArrayLike, correlation: float) -> Floats:
    """Return P(0 defaults), P(1), …, P(n) for n firms, in the one-factor model with this asset correlation.

    Given a standard normal shock y, firm i defaults with probability Φ((Φ⁻¹(p_i) − √ρ·y)/√(1 − ρ)),
    independently of the others. The shock is integrated out. Read a tail probability under 1e-11 as zero.
    """
    ordered = checked_in_order(pds, correlation)
    likely = likely_counts(ordered, correlation)
    return np.pad(likely, (0, len(ordered) + 1 - len(likely)))


def likely_counts(ordered: Floats, correlation: float) -> Floats:
    """Return that distribution for PDs in rising order, as far as any count is possible in practice."""
    under_one = np.searchsorted(ordered, 1)
    uncertain, certain = ordered[np.searchsorted(ordered, 0, side="right") : under_one], len(ordered) - under_one
    if not len(uncertain):
        return np.append(np.zeros(certain), 1)
    spread, loading = math.sqrt(1 - correlation), math.sqrt(correlation / (1 - correlation))
    pds, firms = _representatives(uncertain, _BIN_WIDTH * spread)
    thresholds = ndtri(pds) / spread
    shocks, weights = _shocks(loading, thresholds, firms)
    windows = [
        _mixed_counts(thresholds - loading * shocks[batch, None], weights[batch], firms, len(uncertain))
        for batch in (slice(start, start + _SHOCKS_AT_ONCE) for start in range(0, len(shocks), _SHOCKS_AT_ONCE))
    ]
    distribution = np.zeros(certain + max(first + len(window) for first, window in windows))
    for first, window in windows:
        distribution[certain + first : certain + first + len(window)] += window
    # Rounding in the Fourier transform can leave an impossible count just below zero.
    return np.clip(distribution, 0, 1, out=distribution)


def checked_in_order(pds: ArrayLike, correlation: float) -> Floats:
    """Refuse arguments that are out of range, and return the PDs in rising order."""
    try:
        probabilities = np.atleast_1d(as_floats(pds))
    except (TypeError, ValueError) as error:
        raise InputError(f"pds must be numbers: {error}.") from error
    if probabilities.ndim != 1:
        raise InputError(f"pds has shape {probabilities.shape}. Give a flat list, with one PD per firm.")
    wrong = np.flatnonzero(~((probabilities >= 0) & (probabilities <= 1)))
    if len(wrong):
        raise InputError(
            f"pds[{wrong[0]}] is {probabilities[wrong[0]]}. "
            "Give each PD as a fraction from 0 to 1, and leave out firms that have none."
        )
    if not 0 <= correlation <= _MAX_CORRELATION:
        raise InputError(f"correlation is {correlation}. Give a fraction from 0 to {_MAX_CORRELATION}.")
    return np.sort(probabilities)


def _representatives(pds: Floats, width: float) -> tuple[Floats, Floats]:
    """Return a few PDs, each with a number of firms, that stand for all of these sorted ones.

    The bins are of this width in Φ⁻¹(PD). The firms of a full one become two points with the same count, mean, variance
    and skew (Gauss's rule), which leaves an error in the fourth power of the width.
    """
    if np.count_nonzero(pds[1:] != pds[:-1]) < _MOST_EXACT_PDS:
        distinct, firms = np.unique(pds, return_counts=True)
        return distinct, firms.astype(np.float64)
    lowest, highest = np.floor(ndtri(pds[[0, -1]]) / width)
    bounds = np.unique([0, *np.searchsorted(pds, ndtr(width * np.arange(lowest + 1, highest + 1))).tolist(), len(pds)])
    starts, sizes = bounds[:-1], np.diff(bounds)
    mean = np.add.reduceat(pds, starts) / sizes
    deviation = pds / np.repeat(mean, sizes) - 1
    squares = deviation * deviation
    # The floor keeps the two points finite in a bin of equal PDs.
    variance = np.maximum(np.add.reduceat(squares, starts) / sizes, 1e-30)
    lean = np.add.reduceat(squares * deviation, starts) / sizes / (2 * variance)
    reach = np.sqrt(variance + lean**2)
    upper_share = (1 - lean / reach) / 2
    lower, upper = (np.clip(mean * (1 + lean + side), pds[starts], pds[bounds[1:] - 1]) for side in (-reach, reach))

    full = sizes >= _FULL_BIN
    alone = pds[np.repeat(~full, sizes)]
    return (
        np.concatenate([lower[full], upper[full], alone]),
        np.concatenate([(sizes * (1 - upper_share))[full], (sizes * upper_share)[full], np.ones(len(alone))]),
    )


def _shocks(loading: float, thresholds: Floats, firms: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and weights of the trapezoid rule, which is all but exact with steps under the peak's width.

    A count pins the shock down no more sharply than its Fisher information allows, which is at most
    2/π·exp(−0.36·z²) for a firm that stands z from even odds. A good year says little, so the steps grow in
    proportion to the distance from a point beyond the worst shock. Of a few such points, the one that needs the
    fewest nodes is taken. Gauss–Hermite nodes are too far apart for a large book, and give a comb instead of a curve.
    """
    if loading == 0:
        return np.zeros(1), np.ones(1)
    middles = np.arange(0.25 - _WIDEST_SHOCK, _WIDEST_SHOCK, 0.5)
    nearest = np.maximum(np.abs(thresholds - loading * middles[:, None]) - loading / 4, 0)
    information = 2 / math.pi * (np.exp(-0.36 * nearest**2) * firms).sum(axis=1)
    longest = 1 / np.sqrt(1 + loading**2 * (information + 30))
    growths = (longest / (middles + 0.25 + _WIDEST_SHOCK + _POINTS_BEYOND[:, None])).min(axis=1)
    nodes = np.log1p(2 * _WIDEST_SHOCK / _POINTS_BEYOND) / growths
    best = nodes.argmin()
    distances = _POINTS_BEYOND[best] * np.exp(growths[best] * np.arange(math.ceil(nodes[best]) + 1))
    shocks = distances - _POINTS_BEYOND[best] - _WIDEST_SHOCK
    density = np.exp(-(shocks**2) / 2) * distances
    return shocks, density / density.sum()


def _mixed_counts(thresholds: Floats, weights: Floats, firms: Floats, total: int) -> tuple[int, Floats]:
    """Return the first count that matters, and the probabilities from there on, summed over these shocks' rows."""
    from pdwatch.validation.count_kernel import mixed_spectrum  # the compiler takes longer to load than most commands

    # Unlikely shocks add little, so half the digits are enough for them.
    negligible = max(_NEGLIGIBLE + math.log(weights.sum()), _NEGLIGIBLE / 2)
    pds = ndtr(thresholds)
    mean, variance = np.einsum("sp,p->s", pds, firms), np.einsum("sp,sp,p->s", pds, 1 - pds, firms)
    # Bernstein's inequality bounds how far a sum of independent defaults can stray from its mean.
    reach = negligible / 3 + np.sqrt(negligible**2 / 9 + 2 * negligible * variance)
    first = max(math.floor((mean - reach).min()), 0)
    width = min(math.ceil((mean + reach).max()), total) + 1 - first

    length = next_fast_len(width, real=True)
    # The row with the least variance needs the most angles, and in a large book even those are few.
    last_angle = math.acos(1 - negligible / max(variance.min(), negligible / 2))
    angles = 2 * np.pi / length * np.arange(min(math.ceil(last_angle / (2 * np.pi) * length), length // 2) + 1)
    return first, irfft(mixed_spectrum(pds, firms, weights, variance, angles, first, negligible), length)[:width]
