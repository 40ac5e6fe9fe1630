"""DeLong's placements, and the sampling error of their mean, with or without clusters.

A row's placement is kept as twice the number of rows of the other outcome that it is rightly ordered against, a
tie counting half. These are whole numbers, so their sums are exact in any order.

The compiled passes are imported where they are used, since loading the compiler takes longer than most commands do.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdwatch.models.arrays import Bools, Floats, Ints

_BUCKETS_PER_LEVEL = 8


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
        self._defaulters, self._place, self._bad_in = np.unique(
            self._cluster[self._bad], return_inverse=True, return_counts=True
        )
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
        from pdwatch.validation.placement_kernel import add_up

        # Only the defaults are sorted, and they are few.
        levels = np.unique(risk[self._bad])
        slot = slots_among(levels, risk)
        own, slots = slot[self._bad], 2 * len(levels) + 1
        bad_at = np.bincount(own, minlength=slots)
        good_at = count_of_each(slot, slots) - bad_at
        as_survivor, good = 2.0 * (self._bad_rows - bad_at.cumsum()) + bad_at, np.zeros(len(self._good_in))
        add_up(slot, self._cluster, as_survivor, good)
        good[self._defaulters] -= np.bincount(self._place, as_survivor[own])
        bad = np.bincount(self._place, (2.0 * good_at.cumsum() - good_at)[own])
        return Placements(np.asarray(bad, np.float64), good)

    def accuracy(self, placements: Placements) -> float:
        pairs = self._bad_rows * self._good_rows
        return (float(placements.bad.sum()) - pairs) / pairs

    def std_error(self, placements: Placements) -> float:
        """Return the standard error of the accuracy ratio, or of a difference, given the placements' difference.

        After Obuchowski (1997), Biometrics 53. With one row a cluster it is DeLong's.
        """
        total = float(placements.bad.sum())  # the survivors' placements have the same total
        bad = placements.bad - total / self._bad_rows * self._bad_in
        good = placements.good - total / self._good_rows * self._good_in
        # Sorted, so that the order of a sum does not follow the clusters' numbers.
        shared = 2 * self._clusters / (self._clusters - 1) * np.sort(bad * good[self._defaulters]).sum()
        bad, good = np.sort(bad), np.sort(good[self._good_in > 0])
        variance = (
            self.defaults / (self.defaults - 1) * np.square(bad, out=bad).sum()
            + self.survivors / (self.survivors - 1) * np.square(good, out=good).sum()
            + shared
        )
        return math.sqrt(max(float(variance), 0.0)) / (self._bad_rows * self._good_rows)


def slots_among(levels: Floats, values: Floats) -> Ints:
    """Return 2i + 1 for a value equal to the sorted level i, and 2i for one between that and the level before."""
    from pdwatch.validation.placement_kernel import STEPS, find_slots

    finite, slots = levels[np.isfinite(levels)], np.empty(len(values), np.int32)
    # An outlier must not crowd the other levels into one bucket.
    low, high = (finite[len(finite) // 500], finite[-1 - len(finite) // 50]) if len(finite) else (0.0, 0.0)
    starts = np.zeros(min(_BUCKETS_PER_LEVEL * len(levels), len(values)) + 3, np.int32)
    find_slots(np.ascontiguousarray(values, np.float64), np.append(levels, [np.nan] * STEPS), low, high, starts, slots)
    return slots


def count_of_each(group: Ints, groups: int) -> Ints:
    from pdwatch.validation.placement_kernel import count_rows

    count_rows(group, sizes := np.zeros(groups, np.int32))
    return sizes
