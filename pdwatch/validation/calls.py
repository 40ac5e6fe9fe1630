"""The call list's rules, and its backtest beside a list by PD alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdwatch.models.arrays import Bools, Floats, Ints

FALL_NOTCHES, FALL_ENDS_ABOVE = 2, 0.01
FALL_MONTHS = (3, 12)


@dataclass(frozen=True)
class Falls:
    """Each borrower's larger fall of rating, over three months or over twelve. One that is no cause to call is 0."""

    notches: Ints
    months: Ints


def rating_falls(pd_1y: Floats, notches_down: Mapping[int, Floats]) -> Falls:
    """Choose from the notches fallen over each number of months, which are NaN for a firm with no PD then."""
    fallen = np.nan_to_num([notches_down[months] for months in FALL_MONTHS]).astype(np.int64)
    largest = fallen.max(axis=0)
    counts = (largest >= FALL_NOTCHES) & (pd_1y > FALL_ENDS_ABOVE)
    return Falls(np.where(counts, largest, 0), np.where(counts, np.array(FALL_MONTHS)[fallen.argmax(axis=0)], 0))


def without_common_shift(notches_down: Floats, new_version: Bools) -> Floats:
    """Take the median fall off the firms whose model has a new version, since that is no news about any of them."""
    if not new_version.any():
        return notches_down
    return np.asarray(notches_down - new_version * max(np.round(np.median(notches_down[new_version])), 0))


def call_order(expected_loss: Floats, pd_1y: Floats) -> Ints:
    """Return the rows' places with the largest expected loss first, and by PD where it is equal or unknown."""
    return np.lexsort((-pd_1y, -np.nan_to_num(expected_loss)))


def backtest_calls(pd_1y: Floats, listed: Bools, defaulted: Bools) -> dict[str, float]:
    """Count the defaults that a list caught, beside a list of as many of the highest PDs.

    Where equal PDs straddle the end of that list, their defaults count in proportion to the places left for them.
    """
    length, by_pd = int(listed.sum()), 0.0
    if length:
        last = np.partition(pd_1y, -length)[-length]
        above, tied = pd_1y > last, pd_1y == last
        by_pd = float(defaulted[above].sum() + defaulted[tied].mean() * (length - above.sum()))
    return {
        "firms": len(pd_1y),
        "listed": length,
        "defaults": int(defaulted.sum()),
        "caught": int((listed & defaulted).sum()),
        "caught_by_pd": by_pd,
    }
