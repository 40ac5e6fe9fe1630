"""Discriminatory power: how well a score puts the firms that went on to default ahead of the others."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from pdwatch.errors import InputError
from pdwatch.models.arguments import as_floats
from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.validation.placements import Pairs, Placements

_TAIL = 0.025


@dataclass(frozen=True)
class AccuracyRatio:
    """An accuracy ratio with its 95% interval. `reason` says why any figure is NaN, and is otherwise None.

    `n` counts the rows with a score. `defaults` counts those that defaulted or, where there are clusters,
    the clusters with a default.
    """

    value: float
    std_error: float
    low: float
    high: float
    n: int
    defaults: int
    reason: str | None = None


@dataclass(frozen=True)
class Comparison:
    """The first score's accuracy ratio less the second's, on the `n` rows that have both.

    The interval is 95%, and the p-value two-sided. `reason` says why any figure is NaN.
    """

    difference: float
    low: float
    high: float
    p_value: float
    n: int
    defaults: int
    first: float
    second: float
    reason: str | None = None


@dataclass(frozen=True)
class CapCurve:
    """The share of defaults among the riskiest share of rows, at points that join by straight lines."""

    rows: Floats
    defaults: Floats


@dataclass(frozen=True, eq=False)
class Ranking:
    """Scores, none of them missing, beside their outcomes. Their placements are found once, for any number of tests."""

    risk: Floats
    pairs: Pairs

    @classmethod
    def of(cls, scores: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None) -> "Ranking":
        """Rank the rows that have a score."""
        [risk], pairs = _scored_rows({"scores": scores}, defaulted, clusters)
        return cls(risk, pairs)

    @cached_property
    def placements(self) -> Placements:
        return self.pairs.placements(self.risk)

    def accuracy(self) -> AccuracyRatio:
        pairs = self.pairs
        rows, defaults, reason = pairs.rows, pairs.defaults, pairs.too_few
        if not defaults or not pairs.survivors:
            return AccuracyRatio(math.nan, math.nan, math.nan, math.nan, rows, defaults, reason)
        value = pairs.accuracy(self.placements)
        if reason:
            return AccuracyRatio(value, math.nan, math.nan, math.nan, rows, defaults, reason)
        std_error = pairs.std_error(self.placements)
        return AccuracyRatio(value, std_error, *_interval(value, std_error, defaults, pairs.survivors), rows, defaults)

    def compare(self, second: Floats) -> Comparison:
        """Compare with a second score, which each of the rows must have."""
        pairs = self.pairs
        rows, defaults, reason, nan = pairs.rows, pairs.defaults, pairs.too_few, math.nan
        if not defaults or not pairs.survivors:
            return Comparison(nan, nan, nan, nan, rows, defaults, nan, nan, reason)
        one, other = self.placements, pairs.placements(second)
        values = pairs.accuracy(one), pairs.accuracy(other)
        difference = values[0] - values[1]
        if reason:
            return Comparison(difference, nan, nan, nan, rows, defaults, *values, reason)
        std_error = pairs.std_error(one - other)
        if not std_error and difference:
            return Comparison(difference, nan, nan, nan, rows, defaults, *values, "no variation to judge by")
        p_value = 2 * float(ndtr(-abs(difference) / std_error)) if std_error else 1.0
        reach = float(ndtri(1 - _TAIL)) * std_error
        return Comparison(difference, difference - reach, difference + reach, p_value, rows, defaults, *values)


def accuracy_ratio(scores: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None) -> AccuracyRatio:
    """Return the accuracy ratio of the rows that have a score, with errors clustered as given."""
    return Ranking.of(scores, defaulted, clusters).accuracy()


def compare_accuracy(
    first: ArrayLike, second: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None
) -> Comparison:
    """Compare two scores' accuracy ratios by DeLong's paired test, clustered as in `accuracy_ratio`."""
    [one, other], pairs = _scored_rows({"first": first, "second": second}, defaulted, clusters)
    return Ranking(one, pairs).compare(other)


def chance_of_so_low(result: AccuracyRatio, floor: float) -> float:
    """Return the one-sided p-value against a true ratio of `floor`, on the same scale as the interval."""
    if math.isnan(result.low) or abs(result.value) == 1 or not result.std_error or floor >= 1:
        return math.nan if math.isnan(result.low) else float(result.high >= floor)
    distance = (math.atanh(result.value) - math.atanh(floor)) * (1 - result.value**2) / result.std_error
    return float(stdtr(result.defaults - 1, distance))


def cap_curve(scores: Floats, defaulted: Bools, points: int = 200) -> CapCurve:
    """Return the CAP curve of rows that include a default. Tied rows enter together, whatever their order."""
    # Missing scores sort last.
    everyone, defaults = (one[: np.count_nonzero(~np.isnan(one))] for one in map(np.sort, (scores, scores[defaulted])))
    # The curve bends among the riskiest rows, so the points crowd there.
    places = ((1 - np.linspace(0, 1, points) ** 2) * (len(everyone) - 1)).astype(np.int64)
    cuts = np.unique(everyone[places])[::-1]
    rows, caught = (np.append(0.0, 1 - np.searchsorted(group, cuts) / len(group)) for group in (everyone, defaults))
    return CapCurve(rows, caught)


def _scored_rows(
    scores: dict[str, ArrayLike], defaulted: ArrayLike, clusters: ArrayLike | None
) -> tuple[list[Floats], Pairs]:
    """Check the arguments, and return the scores and pairs of the rows that have every score."""
    risks = [_column(values, name) for name, values in scores.items()]
    is_flags = isinstance(defaulted, np.ndarray) and defaulted.dtype == bool
    outcome = np.asarray(defaulted) if is_flags else _column(defaulted, "defaulted")
    for name, values in (*zip(scores, risks, strict=True), ("defaulted", outcome), ("clusters", clusters)):
        if values is not None and np.shape(values) != risks[0].shape:
            raise InputError(
                f"{name} has shape {np.shape(values)}, but there are {len(risks[0])} scores. Give one per score."
            )
    missing = reduce(np.logical_or, map(np.isnan, risks))
    scored = ~missing if missing.any() else slice(None)
    risks, outcome = [risk[scored] for risk in risks], outcome[scored]
    if not is_flags and not ((outcome == 0) | (outcome == 1)).all():
        raise InputError("defaulted must be true or false, or 1 or 0. Leave out rows with no known outcome.")
    is_default = outcome.astype(bool, copy=False)
    if clusters is None:
        return risks, Pairs(is_default, None)
    ids = clusters if isinstance(clusters, np.ndarray) else pd.Series(clusters, copy=False).array
    return risks, Pairs(is_default, _numbered(ids[scored]))


def _numbered(ids: Any) -> Ints:
    """Number the clusters. Small whole numbers serve as they are, which saves hashing them."""
    is_whole = isinstance(ids, np.ndarray) and ids.dtype.kind in "iu" and len(ids)
    if is_whole and ids.min() >= 0 and ids.max() < 2 * len(ids):
        return np.asarray(ids)
    numbers: Ints = pd.factorize(ids)[0]
    if (numbers < 0).any():
        raise InputError("clusters has missing values. Give every row the id of its firm.")
    return numbers


def _column(values: ArrayLike, name: str) -> Floats:
    try:
        column = as_floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from error
    if column.ndim != 1:
        raise InputError(f"{name} has shape {column.shape}. Give a flat list, with one value per row.")
    return column


def _interval(value: float, std_error: float, defaults: int, survivors: int) -> tuple[float, float]:
    if abs(value) == 1:
        # A perfect ranking has a sample variance of 0, which is no proof of a perfect model. It needs each of
        # k separate pairs to be in order, and that has a chance of AUC^k.
        bound = 2 * _TAIL ** (1 / min(defaults, survivors)) - 1
        return (bound, 1.0) if value > 0 else (-1.0, -bound)
    reach = stdtrit(defaults - 1, 1 - _TAIL) * std_error / (1 - value**2)
    return math.tanh(math.atanh(value) - reach), math.tanh(math.atanh(value) + reach)
