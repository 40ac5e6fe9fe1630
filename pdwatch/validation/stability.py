"""Stability: whether today's firms still look like those that a model was made for."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from pdwatch.errors import InputError
from pdwatch.models.arguments import as_floats
from pdwatch.models.arrays import Floats
from pdwatch.models.distribution import Distribution


@dataclass(frozen=True)
class Stability:
    """A population stability index, and the chance of one so large from sampling alone."""

    value: float
    p_value: float
    n: int
    reference_n: int
    reason: str | None = None


@dataclass(frozen=True)
class Bins:
    """Frozen bins, each closed above, with the reference sample's counts. The last count is of missing values."""

    edges: Floats
    counts: Floats

    @classmethod
    def of(cls, reference: Floats, bins: int = 10) -> "Bins":
        """Cut at the reference's quantiles, so that an outlier can't crowd the other values into one bin."""
        present = reference[~np.isnan(reference)]
        cuts = np.quantile(present, np.arange(1, bins) / bins, method="inverted_cdf") if len(present) else present
        edges = _with_ties_apart(cuts)
        return cls(edges, _count(edges, reference))

    @classmethod
    def of_distribution(cls, distribution: Distribution, rows: int) -> "Bins":
        """Cut at the deciles of a development sample that is kept as percentiles."""
        quantiles = np.array(distribution.quantiles)
        edges = _with_ties_apart(quantiles[10:100:10])
        # Infinite values were kept as the nearest finite one, so no edge may come between the two.
        if distribution.unbounded_above:
            edges = np.unique(np.minimum(edges, np.nextafter(quantiles[-1], -np.inf)))
        if distribution.unbounded_below:
            edges = edges[edges >= quantiles[0]]
        last = np.searchsorted(quantiles, edges, side="right") - 1
        # A run of tied percentiles begins and ends somewhere between two of them.
        is_exact = (last % 10 == 0) & (quantiles[last] == edges) & (quantiles[np.maximum(last - 1, 0)] < edges)
        up_to = np.clip(np.where(is_exact | (last < 0), last, last + 0.5) / 100, 0, 1)
        shares = np.diff(up_to, prepend=0, append=1) * (1 - distribution.missing_share)
        return cls(edges, np.append(shares, distribution.missing_share) * rows)

    def without_missing(self) -> "Bins":
        return Bins(self.edges, np.append(self.counts[:-1], 0))

    def compare(self, current: Floats) -> Stability:
        counts = _count(self.edges, current)
        result = stability_of_counts(self.counts, counts)
        if result.reason or self.counts[:-1].any() or counts[:-1].any():
            return result
        return replace(result, value=math.nan, p_value=math.nan, reason="only missing values, now and before")


def population_stability(reference: ArrayLike, current: ArrayLike, bins: int = 10) -> Stability:
    """Return the PSI of `current` on the quantile bins of `reference`. Missing values are a bin of their own."""
    if not isinstance(bins, Integral) or bins < 2:
        raise InputError(f"bins is {bins!r}. Give a whole number, 2 or more.")
    return Bins.of(_values(reference, "reference"), bins).compare(_values(current, "current"))


def stability_of_counts(reference: Floats, current: Floats) -> Stability:
    """Return the PSI of two sets of counts. A bin that is empty on one side counts as half an observation."""
    before, now = float(reference.sum()), float(current.sum())
    if not before or not now:
        reason = "no reference values" if now else "no current values"
        return Stability(math.nan, math.nan, round(now), round(before), reason)
    used = (reference > 0) | (current > 0)
    expected, actual = (np.where(counts[used] > 0, counts[used], 0.5) for counts in (reference, current))
    expected, actual = expected / before, actual / now
    value = float(np.sum((actual - expected) * np.log(actual / expected)))
    # With no shift, PSI / (1/n + 1/m) is χ² on one less than the bins.
    p_value = float(chdtrc(used.sum() - 1, value / (1 / before + 1 / now))) if used.sum() > 1 else 1.0
    return Stability(value, p_value, round(now), round(before))


def _with_ties_apart(cuts: Floats) -> Floats:
    """Give a value that fills a whole bin one to itself, so that a move away from it shows in either direction."""
    distinct, repeats = np.unique(cuts, return_counts=True)
    return np.unique(np.concatenate([distinct, np.nextafter(distinct[repeats > 1], -np.inf)]))


def _count(edges: Floats, values: Floats) -> Floats:
    up_to = [np.count_nonzero(values <= edge) for edge in (*edges, np.inf)]
    return np.diff([0, *up_to, len(values)]).astype(np.float64)


def _values(given: ArrayLike, name: str) -> Floats:
    try:
        values = as_floats(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, with NaN for a gap: {error}.") from error
    if values.ndim != 1:
        raise InputError(f"{name} has shape {values.shape}. Give a flat list, with one value per firm.")
    return values
