"""Ranking power: how well a score puts the firms that went on to default ahead of the others."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from pdwatch.errors import InputError
from pdwatch.models.arrays import Bools, Floats, Ints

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


def accuracy_ratio(scores: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None) -> AccuracyRatio:
    """2·AUC − 1, where a higher score means riskier and ties count half. Missing scores are left out.

    Give the firm of each row as `clusters` where a firm has several rows, as it has in overlapping cohorts.
    """
    [risk], outcomes = _scored_rows({"scores": scores}, defaulted, clusters)
    rows, defaults, reason = len(risk), outcomes.defaults, outcomes.too_few
    if not defaults or not outcomes.survivors:
        return AccuracyRatio(math.nan, math.nan, math.nan, math.nan, rows, defaults, reason)
    of_defaults, of_survivors = outcomes.placements(risk)
    value = 2 * float(of_defaults.mean()) - 1
    if reason:
        return AccuracyRatio(value, math.nan, math.nan, math.nan, rows, defaults, reason)
    std_error = outcomes.std_error(of_defaults, of_survivors)
    return AccuracyRatio(value, std_error, *_interval(value, std_error, defaults, outcomes.survivors), rows, defaults)


def compare_accuracy(
    first: ArrayLike, second: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None
) -> Comparison:
    """DeLong's paired test of two scores' accuracy ratios, clustered as in `accuracy_ratio`."""
    risks, outcomes = _scored_rows({"first": first, "second": second}, defaulted, clusters)
    rows, defaults, reason, nan = len(risks[0]), outcomes.defaults, outcomes.too_few, math.nan
    if not defaults or not outcomes.survivors:
        return Comparison(nan, nan, nan, nan, rows, defaults, nan, nan, reason)
    one, other = map(outcomes.placements, risks)
    values = 2 * float(one[0].mean()) - 1, 2 * float(other[0].mean()) - 1
    difference = values[0] - values[1]
    if reason:
        return Comparison(difference, nan, nan, nan, rows, defaults, *values, reason)
    std_error = outcomes.std_error(one[0] - other[0], one[1] - other[1])
    if not std_error and difference:
        return Comparison(difference, nan, nan, nan, rows, defaults, *values, "no variation to judge by")
    p_value = 2 * float(ndtr(-abs(difference) / std_error)) if std_error else 1.0
    reach = float(ndtri(1 - _TAIL)) * std_error
    return Comparison(difference, difference - reach, difference + reach, p_value, rows, defaults, *values)


def chance_of_so_low(result: AccuracyRatio, floor: float) -> float:
    """The one-sided p-value against a true ratio of `floor`, on the same scale as the interval."""
    if math.isnan(result.low) or abs(result.value) == 1 or not result.std_error or floor >= 1:
        return math.nan if math.isnan(result.low) else float(result.high >= floor)
    distance = (math.atanh(result.value) - math.atanh(floor)) * (1 - result.value**2) / result.std_error
    return float(stdtr(result.defaults - 1, distance))


def cap_curve(scores: Floats, defaulted: Bools, points: int = 200) -> CapCurve:
    """Tied rows enter together, so that the curve does not depend on their order. It needs a default."""
    scored = ~np.isnan(scores)
    everyone, defaults = np.sort(scores[scored]), np.sort(scores[scored & defaulted])
    # The curve bends among the riskiest rows, so the points crowd there.
    places = ((1 - np.linspace(0, 1, points) ** 2) * (len(everyone) - 1)).astype(np.int64)
    cuts = np.unique(everyone[places])[::-1]
    rows, caught = (np.append(0.0, 1 - np.searchsorted(group, cuts) / len(group)) for group in (everyone, defaults))
    return CapCurve(rows, caught)


class _Outcomes:
    """Which rows defaulted, and how the rows cluster. `defaults` and `survivors` count clusters."""

    def __init__(self, is_default: Bools, cluster: Ints | None) -> None:
        self.is_default, self.is_survivor = is_default, ~is_default
        self.defaults, self.survivors = int(is_default.sum()), int(self.is_survivor.sum())
        self.clusters = None if cluster is None else (cluster[is_default], cluster[self.is_survivor])
        self.size = 0 if cluster is None else int(cluster.max(initial=-1)) + 1
        if self.clusters:
            self.defaults, self.survivors = (int(np.count_nonzero(np.bincount(side))) for side in self.clusters)

    @property
    def too_few(self) -> str | None:
        reasons = {
            "no scores": not len(self.is_default),
            "no defaults": not self.defaults,
            "no survivors": not self.survivors,
            "only one default": self.defaults == 1,
            "only one survivor": self.survivors == 1,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def placements(self, risk: Floats) -> tuple[Floats, Floats]:
        return _placements(risk[self.is_default], risk[self.is_survivor])

    def std_error(self, of_defaults: Floats, of_survivors: Floats) -> float:
        """Of twice the mean of these placements, or of their differences between two scores."""
        if self.clusters is None:
            variance = of_defaults.var(ddof=1) / self.defaults + of_survivors.var(ddof=1) / self.survivors
        else:
            mean = of_defaults.mean()
            shares = (
                np.bincount(cluster, weights=side - mean, minlength=self.size) / len(side)
                for side, cluster in zip((of_defaults, of_survivors), self.clusters, strict=True)
            )
            variance = _clustered_variance(next(shares), next(shares), self.defaults, self.survivors)
        return 2 * math.sqrt(variance)


def _scored_rows(
    scores: dict[str, ArrayLike], defaulted: ArrayLike, clusters: ArrayLike | None
) -> tuple[list[Floats], _Outcomes]:
    """The rows that have every score, with their clusters numbered from 0 without gaps."""
    risks, outcome = [_column(values, name) for name, values in scores.items()], _column(defaulted, "defaulted")
    for name, values in (*zip(scores, risks, strict=True), ("defaulted", outcome), ("clusters", clusters)):
        if values is not None and np.shape(values) != risks[0].shape:
            raise InputError(
                f"{name} has shape {np.shape(values)}, but there are {len(risks[0])} scores. Give one per score."
            )
    missing = np.logical_or.reduce([np.isnan(risk) for risk in risks])
    scored = ~missing if missing.any() else slice(None)
    risks, outcome = [risk[scored] for risk in risks], outcome[scored]
    if not ((outcome == 0) | (outcome == 1)).all():
        raise InputError("defaulted must be true or false, or 1 or 0. Leave out rows with no known outcome.")
    if clusters is None:
        return risks, _Outcomes(outcome == 1, None)
    ids = clusters if isinstance(clusters, np.ndarray) else pd.Series(clusters, copy=False).array
    cluster = pd.factorize(ids[scored])[0]
    if (cluster < 0).any():
        raise InputError("clusters has missing values. Give every row the id of its firm.")
    return risks, _Outcomes(outcome == 1, cluster)


def _column(values: ArrayLike, name: str) -> Floats:
    try:
        column = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from error
    if column.ndim != 1:
        raise InputError(f"{name} has shape {column.shape}. Give a flat list, with one value per row.")
    return column


def _placements(defaults: Floats, survivors: Floats) -> tuple[Floats, Floats]:
    """DeLong's placements: for each row, the share of the other group that it is rightly ordered against."""
    # Only the defaults are sorted, and they are few.
    levels, level_of, defaults_at = np.unique(defaults, return_inverse=True, return_counts=True)
    below = np.searchsorted(levels, survivors)
    is_tied = levels.take(below, mode="clip") == survivors
    survivors_up_to = np.bincount(below, minlength=len(levels))[: len(levels)].cumsum()
    survivors_at = np.bincount(below[is_tied], minlength=len(levels))
    of_defaults = (survivors_up_to - survivors_at / 2)[level_of] / len(survivors)

    defaults_from = np.append(defaults_at[::-1].cumsum()[::-1], 0).astype(np.float64)
    outranked_by = defaults_from[below]
    outranked_by[is_tied] -= defaults_at[below[is_tied]] / 2
    return of_defaults, outranked_by / len(defaults)


def _clustered_variance(of_defaults: Floats, of_survivors: Floats, defaults: int, survivors: int) -> float:
    """The variance of the AUC after Obuchowski (1997), Biometrics 53. With one row a cluster, DeLong's."""
    clusters = len(of_defaults)
    variance = (
        defaults / (defaults - 1) * np.sum(of_defaults**2)
        + survivors / (survivors - 1) * np.sum(of_survivors**2)
        + 2 * clusters / (clusters - 1) * np.sum(of_defaults * of_survivors)
    )
    return max(float(variance), 0.0)


def _interval(value: float, std_error: float, defaults: int, survivors: int) -> tuple[float, float]:
    if abs(value) == 1:
        # A perfect ranking has a sample variance of 0, which is no proof of a perfect model. It needs each of
        # k separate pairs to be in order, and that has a chance of AUC^k.
        bound = 2 * _TAIL ** (1 / min(defaults, survivors)) - 1
        return (bound, 1.0) if value > 0 else (-1.0, -bound)
    reach = stdtrit(defaults - 1, 1 - _TAIL) * std_error / (1 - value**2)
    return math.tanh(math.atanh(value) - reach), math.tanh(math.atanh(value) + reach)
