"""Levels: whether the PDs are the right size for the defaults that followed."""

from dataclasses import dataclass

import numpy as np

from pdwatch.models.arrays import Floats
from pdwatch.validation.default_counts import default_count_distribution


@dataclass(frozen=True)
class LevelTest:
    firms: int
    predicted: float
    defaults: int
    distribution: Floats
    """P(0 defaults), P(1), and so on."""

    @property
    def p_more(self) -> float:
        """The chance of at least as many defaults, if the PDs are right."""
        return min(1.0, float(self.distribution[self.defaults :].sum()))

    @property
    def p_fewer(self) -> float:
        return min(1.0, float(self.distribution[: self.defaults + 1].sum()))

    def quantile(self, share: float) -> int:
        return int(np.searchsorted(np.cumsum(self.distribution), share))

    def count_as_rare_as(self, chance: float) -> int:
        """The lowest count that is reached with at most this chance. It is above `firms` if none is."""
        return int(np.count_nonzero(np.cumsum(self.distribution[::-1]) > chance))


def level_test(pds: Floats, defaults: int, correlation: float) -> LevelTest:
    return LevelTest(len(pds), float(np.sort(pds).sum()), defaults, default_count_distribution(pds, correlation))
