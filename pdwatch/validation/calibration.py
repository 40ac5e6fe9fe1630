"""Calibration: whether the PDs are the right size for the defaults that followed."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached
from scipy.fft import irfft, next_fast_len, rfft

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.validation.default_counts import checked_in_order, likely_counts


@dataclass(frozen=True)
class LevelTest:
    """A count of defaults, beside its distribution if the PDs are right."""

    firms: int
    predicted: float
    defaults: int
    distribution: Floats
    """P(0 defaults), P(1), and so on, as far as they are not nil."""

    @property
    def p_more(self) -> float:
        """Return the chance of at least as many defaults, if the PDs are right."""
        return min(1.0, float(self.distribution[self.defaults :].sum()))

    @property
    def p_fewer(self) -> float:
        return min(1.0, float(self.distribution[: self.defaults + 1].sum()))

    @property
    def percentile(self) -> float:
        """Return where the realised count stands in the distribution, with its own probability counted half."""
        return (self.p_fewer + 1 - self.p_more) / 2

    def quantile(self, share: float) -> int:
        return int(np.searchsorted(self._cumulative, share))

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.distribution)

    def count_as_rare_as(self, chance: float) -> int:
        """Return the lowest count that is reached with at most this chance. It is above `firms` if none is."""
        return int(np.count_nonzero(np.cumsum(self.distribution[::-1]) > chance))


def level_test(pds: Floats, defaults: int, correlation: float) -> LevelTest:
    predicted, distribution = _predicted(np.ascontiguousarray(pds), correlation)
    return LevelTest(len(pds), predicted, defaults, distribution)


# A cohort is tested again in each of the next four years, and a backfill need not work it out afresh.
@cached(
    LRUCache(32 << 20, getsizeof=lambda predicted: predicted[1].nbytes),
    key=lambda pds, correlation: (hashlib.sha256(pds).digest(), correlation),
    lock=Lock(),
)
def _predicted(pds: Floats, correlation: float) -> tuple[float, Floats]:
    """Return the expected number of defaults, and its distribution."""
    ordered = checked_in_order(pds, correlation)
    distribution = likely_counts(ordered, correlation)
    return float(ordered.sum()), distribution[: np.flatnonzero(distribution > 1e-17)[-1] + 1].copy()


def total_of(tests: Sequence[LevelTest]) -> LevelTest:
    """Combine the tests of cohorts that don't overlap, taking them as independent."""
    size = sum(len(test.distribution) for test in tests) - len(tests) + 1
    length = next_fast_len(size, real=True)
    spectrum = reduce(np.multiply, (rfft(test.distribution, length) for test in tests))
    return LevelTest(
        sum(test.firms for test in tests),
        sum(test.predicted for test in tests),
        sum(test.defaults for test in tests),
        np.clip(irfft(spectrum, length)[:size], 0, 1),
    )


def equal_groups(pds: Floats, groups: int) -> Ints:
    """Return each row's group, from the lowest PDs up. Tied PDs stay in one group, so there may be fewer groups."""
    return np.searchsorted(_group_edges(np.sort(pds), groups), pds)


def _group_edges(ordered: Floats, groups: int) -> Floats:
    # In whole numbers, since 0.55 × 100 rounds to just over 55.
    return np.unique(ordered[(np.arange(1, groups) * len(ordered) - 1) // groups])


def rates_by_group(groups: int, pds: Floats, defaulted: Bools, event: Ints) -> dict[str, np.ndarray]:
    """Return each equal group's `number`, `n`, `mean_pd`, `defaulted` rows, their `rate`, and distinct `defaults`."""
    ordered = np.sort(pds)
    edges = _group_edges(ordered, groups)
    starts = np.append(0, np.searchsorted(ordered, edges, side="right"))
    starts = starts[starts < len(pds)]
    n, group = np.diff(starts, append=len(pds)), np.searchsorted(edges, pds[defaulted])
    hits = np.bincount(group, minlength=len(n))
    pairs = np.unique(event[defaulted].astype(np.int64) * groups + group)
    return {
        "number": np.arange(1, len(n) + 1),
        "n": n,
        "mean_pd": np.add.reduceat(ordered, starts) / n,
        "defaulted": hits,
        "rate": hits / n,
        "defaults": np.bincount(pairs % groups, minlength=len(n)),
    }
