"""The accuracy ratio and its paired test as programs call them, with a check for the usual slips."""

import numpy as np
from numpy.typing import ArrayLike

from pdwatch.models.arguments import as_floats, check_paired, warn_of_doubt
from pdwatch.validation import discrimination
from pdwatch.validation.discrimination import AccuracyRatio, Comparison


def accuracy_ratio(scores: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None) -> AccuracyRatio:
    """Return the accuracy ratio (Gini), 2·AUC − 1. A higher score is riskier, and ties count half.

    Rows with no score are left out. Give the firm of each row as `clusters` where a firm has several rows, as it has
    in overlapping cohorts.
    """
    check_paired(scores=scores, defaulted=defaulted, clusters=clusters)
    result = discrimination.accuracy_ratio(scores, defaulted, clusters)
    _warn_of_labels(scores=scores)
    return result


def compare_accuracy(
    first: ArrayLike, second: ArrayLike, defaulted: ArrayLike, clusters: ArrayLike | None = None
) -> Comparison:
    """Compare two scores' accuracy ratios by DeLong's paired test, clustered as in `accuracy_ratio`."""
    check_paired(first=first, second=second, defaulted=defaulted, clusters=clusters)
    result = discrimination.compare_accuracy(first, second, defaulted, clusters)
    _warn_of_labels(first=first, second=second)
    return result


def _warn_of_labels(**scores: ArrayLike) -> None:
    for name, given in scores.items():
        values = as_floats(given)
        low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        if len(values) > 2 and low < high and not ((low < values) & (values < high)).any():
            warn_of_doubt(
                f"{name} has only two values, as predicted classes or outcomes have. Classes understate the accuracy "
                "ratio: give PDs or scores, and the outcomes after them.",
                calls_down=2,
            )
