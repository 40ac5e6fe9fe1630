"""How many defaults to expect from a set of PDs, when one common shock moves them all."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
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
_SHOCKS_AT_ONCE = 24
_MOST_EXACT_PDS = 128
_BIN_WIDTH = 0.05
_FULL_BIN = 8
_SERIES_RATIO = 0.6


def default_count_distribution(pds: ArrayLike, correlation: float) -> Floats:
    """Return P(0 defaults), P(1), …, P(n) for n firms, in the one-factor model with this asset correlation.

    Given a standard normal shock y, firm i defaults with probability Φ((Φ⁻¹(p_i) − √ρ·y)/√(1 − ρ)),
    independently of the others. The shock is integrated out. Read a tail probability under 1e-11 as zero.
    """
    probabilities = _checked(pds, correlation)
    distribution = np.zeros(len(probabilities) + 1)
    certain = int(np.count_nonzero(probabilities == 1))
    uncertain = probabilities[(probabilities > 0) & (probabilities < 1)]
    counts = distribution[certain : certain + len(uncertain) + 1]
    if not len(uncertain):
        counts[0] = 1
        return distribution

    thresholds, firms = _representatives(ndtri(np.sort(uncertain)) / math.sqrt(1 - correlation))
    loading = math.sqrt(correlation / (1 - correlation))
    shocks, weights = _shocks(loading, thresholds, firms)
    for start in range(0, len(shocks), _SHOCKS_AT_ONCE):
        batch = slice(start, start + _SHOCKS_AT_ONCE)
        first, window = _mixed_counts(thresholds - loading * shocks[batch, None], weights[batch], firms, len(uncertain))
        counts[first : first + len(window)] += window
    # Rounding in the Fourier transform can leave an impossible count just below zero.
    return np.clip(distribution, 0, 1)


def _checked(pds: ArrayLike, correlation: float) -> Floats:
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
    return probabilities


def _representatives(thresholds: Floats) -> tuple[Floats, Floats]:
    """Return a few thresholds, each with a number of firms, that stand for all of these sorted ones.

    The firms of a narrow, full bin become two points with the same count, mean, variance and skew (Gauss's
    rule), which leaves an error in the fourth power of the bin's width.
    """
    if np.count_nonzero(np.diff(thresholds)) < _MOST_EXACT_PDS:
        distinct, firms = np.unique(thresholds, return_counts=True)
        return distinct, firms.astype(np.float64)
    starts = np.flatnonzero(np.diff(np.floor(thresholds / _BIN_WIDTH), prepend=-np.inf))
    sizes = np.diff(starts, append=len(thresholds))
    mean = np.add.reduceat(thresholds, starts) / sizes
    deviation = thresholds - np.repeat(mean, sizes)
    # The floor keeps the two points finite in a bin of equal PDs.
    variance = np.maximum(np.add.reduceat(deviation**2, starts) / sizes, 1e-24)
    lean = np.add.reduceat(deviation**2 * deviation, starts) / sizes / (2 * variance)
    reach = np.sqrt(variance + lean**2)
    upper_share = (1 - lean / reach) / 2

    full = sizes >= _FULL_BIN
    alone = thresholds[np.repeat(~full, sizes)]
    return (
        np.concatenate([(mean + lean - reach)[full], (mean + lean + reach)[full], alone]),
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
    # Unlikely shocks add little, so half the digits are enough for them.
    negligible = max(_NEGLIGIBLE + math.log(weights.sum()), _NEGLIGIBLE / 2)
    pds = ndtr(thresholds)
    mean, variance = (pds * firms).sum(axis=1), (pds * (1 - pds) * firms).sum(axis=1)
    # Bernstein's inequality bounds how far a sum of independent defaults can stray from its mean.
    reach = negligible / 3 + np.sqrt(negligible**2 / 9 + 2 * negligible * variance)
    first = max(math.floor((mean - reach).min()), 0)
    width = min(math.ceil((mean + reach).max()), total) + 1 - first

    length = next_fast_len(width, real=True)
    angles = 2 * np.pi / length * np.arange(length // 2 + 1)
    # The characteristic function is at most exp(−variance·(1 − cos t)), so a large book needs few angles.
    angles = angles[variance.min() * (1 - np.cos(angles)) <= negligible]
    spectra = np.exp(_log_characteristic(pds, firms, angles, negligible) + 1j * first * angles)
    return first, irfft((spectra * weights[:, None]).sum(axis=0), length)[:width]


def _log_characteristic(pds: Floats, firms: Floats, angles: Floats, negligible: float) -> NDArray[np.complex128]:
    """Return Σ firms·ln(1 + p·w) with w = e^(−it) − 1, for each row of PDs and each angle t."""
    w = np.expm1(-1j * angles)
    ratios = pds.max(axis=0) * abs(w[-1])
    is_small = ratios < _SERIES_RATIO

    large, logs = pds[:, None, ~is_small], np.zeros((len(pds), len(w)), dtype=np.complex128)
    if large.size:
        with np.errstate(divide="ignore"):
            log_size = np.log1p(np.maximum(2 * large * (1 - large) * w.real[:, None], -1))
        phase = np.arctan2(large * w.imag[:, None], 1 + large * w.real[:, None])
        logs.real = np.einsum("stp,p->st", log_size, firms[~is_small] / 2)
        logs.imag = np.einsum("stp,p->st", phase, firms[~is_small])

    # The logarithm's series needs only sums of powers of the PDs, which serve every angle.
    terms = math.ceil(-negligible / math.log(ratios[is_small].max(initial=1e-8)))
    sums = np.einsum("jsp,p->sj", _powers(pds[:, is_small], terms), firms[is_small]) / np.arange(1, terms + 1)
    series = np.einsum("sj,jt->st", sums, _powers(-w, terms).view(np.float64))
    return np.asarray(logs - np.ascontiguousarray(series).view(np.complex128))


def _powers(base: NDArray[Any], count: int) -> NDArray[Any]:
    """Return the powers from 1 to `count` along a new first axis. Each step doubles those that are known."""
    powers = np.empty((count, *base.shape), dtype=base.dtype)
    powers[0], known = base, 1
    while more := min(known, count - known):
        np.multiply(powers[:more], powers[known - 1], out=powers[known : known + more])
        known += more
    return powers
