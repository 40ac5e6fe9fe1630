"""DeLong's placements, and the sampling error of their mean, with or without clusters.

A row's placement is kept as twice the number of rows of the other outcome that it is rightly ordered against, a
tie counting half. These are whole numbers, so their sums are exact in any order.

The compiled passes are imported where they are used, since loading the compiler takes longer than most commands do.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.lookup import places_of


@dataclass(frozen=True)
class Placements:
    """The sums of the placements in each cluster with a default, and of the survivors' in every cluster."""

    bad: Floats
    good: Floats

    def __sub__(self, other: "Placements") -> "Placements":
        return Placements(self.bad - other.bad, self.good - other.good)


class Pairs:
    """Every defaulted row against every surviving one. `defaults` and `survivors` count clusters.

    Clusters are numbered from 0. Gaps are allowed, and the numbering changes no bit of a result. Without them, each
    row is its own.
    """

    def __init__(self, is_default: Bools, cluster: Ints | None) -> None:
        self._bad, self.rows = np.flatnonzero(is_default), len(is_default)
        self._cluster = np.ascontiguousarray(np.arange(self.rows) if cluster is None else cluster, np.int32)
        self._bad_rows, self._good_rows = len(self._bad), self.rows - len(self._bad)
        sizes = count_of_each(self._cluster, self._cluster.max(initial=0) + 1)
        self._clusters = int(np.count_nonzero(sizes))
        defaulted = self._cluster[self._bad]
        bad_in = count_of_each(defaulted, len(sizes))
        self._defaulters = np.flatnonzero(bad_in > 0)
        self._defaulter, self._bad_in = places_of(defaulted, self._defaulters), bad_in[self._defaulters]
        sizes[self._defaulters] -= self._bad_in
        self._good_in = sizes
        self.defaults, self.survivors = len(self._defaulters), int(np.count_nonzero(sizes))

    @property
    def too_few(self) -> str | None:
        reasons = {
            "no scores": not self.rows,
            "no defaults": not self.defaults,
            "no survivors": not self.survivors,
            "only one default": self.defaults == 1,
            "only one survivor": self.survivors == 1,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def placements(self, risk: Floats) -> Placements:
        """Return the placements by this risk. There must be a default and a survivor."""
        # Only the defaults are sorted, and they are few.
        levels, level = np.unique(risk[self._bad], return_inverse=True)
        bad_at = np.bincount(level)
        above = self._bad_rows - bad_at.cumsum()
        when_tied, good = 2 * above + bad_at, np.zeros(len(self._good_in))
        as_survivor = np.concatenate([[2 * self._bad_rows], 2 * above, when_tied])
        between, tied = _place(levels, risk, self._cluster, as_survivor.astype(np.int32), good)
        good[self._defaulters] -= np.bincount(self._defaulter, when_tied[level])
        good_at = tied - bad_at
        bad = np.bincount(self._defaulter, (2.0 * (between[:-1] + good_at).cumsum() - good_at)[level])
        return Placements(np.asarray(bad, np.float64), good)

    def accuracy(self, placements: Placements) -> float:
        pairs = self._bad_rows * self._good_rows
        return (float(placements.bad.sum()) - pairs) / pairs

    def std_error(self, placements: Placements) -> float:
        """Return the standard error of the accuracy ratio, or of a difference, given the placements' difference.

        After Obuchowski (1997), Biometrics 53. With one row a cluster it is DeLong's.
        """
        from pdwatch.validation.placement_kernel import sum_of_squares

        total = float(placements.bad.sum())  # the survivors' placements have the same total
        bad = placements.bad - total / self._bad_rows * self._bad_in
        good = placements.good - total / self._good_rows * self._good_in
        # Sorted, so that the order of a sum does not follow the clusters' numbers.
        shared = 2 * self._clusters / (self._clusters - 1) * np.sort(bad * good[self._defaulters]).sum()
        variance = (
            self.defaults / (self.defaults - 1) * sum_of_squares(bad, self.defaults)
            + self.survivors / (self.survivors - 1) * sum_of_squares(good, self.survivors)
            + shared
        )
        return math.sqrt(max(float(variance), 0.0)) / (self._bad_rows * self._good_rows)


def counts_among(edges: Floats, values: Floats) -> Ints:
    """Count the values up to each sorted edge and above the one before, and lastly those above every edge."""
    between, tied = _place(edges, values, np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
    return np.asarray(between + np.append(tied, 0))


def _place(levels: Floats, values: Floats, cluster: Ints, value_at: Ints, sums: Floats) -> tuple[Ints, Ints]:
    """Count the values that lie just below each level, or above the last, and those that equal each."""
    from pdwatch.validation.placement_kernel import STEPS, place_rows

    counts, small = np.zeros(2 * len(levels) + 1, np.int32), np.sort(np.abs(levels))[len(levels) // 100]
    risk, ended = np.ascontiguousarray(values, np.float64), np.append(levels, [np.nan] * STEPS)
    place_rows(risk, ended, small, counts, cluster, value_at, sums)
    return counts[: len(levels) + 1], counts[len(levels) + 1 :]


def count_of_each(group: Ints, groups: int) -> Ints:
    from pdwatch.validation.placement_kernel import count_rows

    count_rows(group, sizes := np.zeros(groups, np.int32))
    return sizes
