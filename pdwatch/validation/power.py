"""Ranking power: how well a score puts the firms that went on to default ahead of the others."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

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


def accuracy_ratio(scores: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None) -> AccuracyRatio:
    """2·AUC − 1, where a higher score means riskier and ties count half. Missing scores are left out.

    Give the firm of each row as `clusters` where a firm has several rows, as it has in overlapping cohorts.
    """
    risk, is_default, cluster = _scored_rows(scores, defaulted, clusters)
    rows = len(risk)
    defaults, survivors = _count(is_default, cluster), _count(~is_default, cluster)
    if not defaults or not survivors:
        reason = "no scores" if not rows else "no defaults" if not defaults else "no survivors"
        return AccuracyRatio(math.nan, math.nan, math.nan, math.nan, rows, defaults, reason)

    of_defaults, of_survivors = _placements(risk[is_default], risk[~is_default])
    auc = float(of_defaults.mean())
    value = 2 * auc - 1
    if defaults == 1 or survivors == 1:
        reason = "only one default" if defaults == 1 else "only one survivor"
        return AccuracyRatio(value, math.nan, math.nan, math.nan, rows, defaults, reason)

    if cluster is None:
        variance = of_defaults.var(ddof=1) / defaults + of_survivors.var(ddof=1) / survivors
    else:
        variance = _clustered_variance(
            _cluster_shares(of_defaults - auc, cluster[is_default], cluster.max() + 1),
            _cluster_shares(of_survivors - auc, cluster[~is_default], cluster.max() + 1),
            defaults,
            survivors,
        )
    std_error = 2 * math.sqrt(variance)
    return AccuracyRatio(value, std_error, *_interval(value, std_error, defaults, survivors), rows, defaults)


def _scored_rows(
    scores: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None
) -> tuple[Floats, Bools, Ints | None]:
    """The rows that have a score, with their clusters numbered from 0 without gaps."""
    risk, outcome = _column(scores, "scores"), _column(defaulted, "defaulted")
    for name, values in (("defaulted", outcome), ("clusters", clusters)):
        if values is not None and np.shape(values) != risk.shape:
            raise InputError(
                f"{name} has shape {np.shape(values)}, but there are {len(risk)} scores. Give one per score."
            )
    scored = ~np.isnan(risk)
    risk, outcome = risk[scored], outcome[scored]
    if not ((outcome == 0) | (outcome == 1)).all():
        raise InputError("defaulted must be true or false, or 1 or 0. Leave out rows with no known outcome.")
    if clusters is None:
        return risk, outcome == 1, None
    cluster = pd.factorize(pd.Series(clusters, copy=False).array[scored])[0]
    if (cluster < 0).any():
        raise InputError("clusters has missing values. Give every row the id of its firm.")
    return risk, outcome == 1, cluster


def _column(values: ArrayLike, name: str) -> Floats:
    try:
        column = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from error
    if column.ndim != 1:
        raise InputError(f"{name} has shape {column.shape}. Give a flat list, with one value per row.")
    return column


def _count(rows: Bools, cluster: Ints | None) -> int:
    return int(np.count_nonzero(rows if cluster is None else np.bincount(cluster[rows])))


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


def _cluster_shares(deviations: Floats, cluster: Ints, clusters: int) -> Floats:
    return np.bincount(cluster, weights=deviations, minlength=clusters) / len(deviations)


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
