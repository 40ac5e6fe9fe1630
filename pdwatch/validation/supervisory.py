"""The tests that supervisors ask for. They take defaults to be independent, so they hold for one cohort at most."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, betainc, chdtrc, ndtr

from pdwatch.models.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Statistic:
    value: float
    p_value: float


def jeffreys(firms: int, defaults: int, mean_pd: float) -> float:
    """Return the Jeffreys test's p-value, which is small when the PD is too low."""
    return float(betainc(defaults + 0.5, firms - defaults + 0.5, mean_pd))


def binomial(firms: int, defaults: int, mean_pd: float) -> float:
    """Return the chance of at least as many defaults."""
    return float(bdtrc(defaults - 1, firms, mean_pd)) if defaults else 1.0


def hosmer_lemeshow(group: Ints, pds: Floats, defaulted: Bools) -> Statistic:
    """Run the test with a degree of freedom for each group, since the PDs were not fitted on these outcomes."""
    firms, total, hits = (np.bincount(group, weights) for weights in (None, pds, defaulted))
    mean_pd = total / np.maximum(firms, 1)
    gap, variance = hits - firms * mean_pd, firms * mean_pd * (1 - mean_pd)
    uncertain = variance > 0
    if gap[~uncertain].any():
        return Statistic(math.nan, 0.0)  # a PD of 0 or 1 was wrong
    value = float(np.sum(gap[uncertain] ** 2 / variance[uncertain]))
    return Statistic(value, float(chdtrc(uncertain.sum(), value)) if uncertain.any() else math.nan)


def spiegelhalter(pds: Floats, defaulted: Bools) -> Statistic:
    """Test the Brier score against its expectation, on both sides."""
    variance = float(np.sum((1 - 2 * pds) ** 2 * pds * (1 - pds)))
    if not variance:
        return Statistic(math.nan, math.nan)
    z = float(np.sum((defaulted - pds) * (1 - 2 * pds))) / math.sqrt(variance)
    return Statistic(z, 2 * float(ndtr(-abs(z))))


def brier(pds: Floats, defaulted: Bools) -> float:
    return float(np.mean((defaulted - pds) ** 2))
