"""What an agency, a vendor's model and the CDS market make of the firms."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from pdwatch.data.simulation.cycle import wander
from pdwatch.data.simulation.records import Group
from pdwatch.models.arrays import Floats
from pdwatch.models.ratings import implied_rating

_CDS_LGD = 0.6
_PRICE_OF_RISK = 0.15


def _present_pds(group: Group) -> Floats:
    """Return next month's hazard, kept up for a year. The true PD would let an observer foresee the episodes."""
    hazards = group.firms.hazards[1 : len(group.timeline.months) + 1]
    return np.asarray(-np.expm1(12 * np.log1p(-hazards)))


def _blurred_pds(rng: Generator, pds: Floats, noise: float) -> Floats:
    """Return the best guess at each PD from a noisy sight of it: about right in level, but weaker in ranking."""
    if not pds.size:
        return pds
    truth = ndtri(pds)
    mean, variance = truth.mean(axis=1, keepdims=True), truth.var(axis=1, keepdims=True)
    trust = variance / (variance + noise**2)
    seen = truth + noise * wander(rng, truth.shape, 0.97)
    return np.asarray(ndtr((mean + trust * (seen - mean)) / np.sqrt(1 + trust * noise**2)))


def _five_years(pd_1y: Floats) -> Floats:
    """Return five-year PDs, which differ less, since sound firms have time to weaken and weak ones to mend."""
    return np.asarray(np.maximum(ndtr(0.25 + 0.8 * ndtri(pd_1y)), 1 - (1 - pd_1y) ** 1.5))


def scores_table(rng: Generator, group: Group) -> pd.DataFrame:
    pds = _blurred_pds(rng, _present_pds(group)[group.snapshots], noise=0.35)
    row, firm = np.nonzero(group.lives.performing[group.snapshots] & group.is_borrower)
    pd_1y = np.maximum(pds[row, firm], 1e-4)
    return pd.DataFrame(
        {
            "model": "vendor",
            "firm": firm,
            "date": group.month_ends(group.snapshots)[row],
            "pd_1y": pd_1y.round(6),
            "pd_5y": _five_years(pd_1y).round(6),
            "version": "1",
        }
    )


def ratings_table(rng: Generator, group: Group) -> pd.DataFrame:
    """Return the ratings that most corporates get when they first appear, and then once a year."""
    rated = np.flatnonzero(group.is_corporate & (rng.random(len(group.is_borrower)) < 0.7))
    pds = _blurred_pds(rng, _present_pds(group)[:, rated], noise=0.4)
    performing = group.lives.performing[:, rated]
    is_due = np.arange(len(performing))[:, None] % 12 == rng.integers(0, 12, len(rated))
    row, firm = np.nonzero(performing & (is_due | (performing.cumsum(axis=0) == 1)))
    return pd.DataFrame(
        {
            "firm": rated[firm],
            "date": group.month_ends(row),
            "agency": "Simulated Ratings",
            "rating": pd.array(implied_rating(_five_years(pds[row, firm])), dtype="str"),
        }
    )


def cds_table(rng: Generator, group: Group) -> pd.DataFrame:
    """Return five-year spreads at each month's end, for about half of the firms."""
    quoted = np.flatnonzero(rng.random(len(group.is_borrower)) < 0.5)
    pd_5y = _five_years(_blurred_pds(rng, _present_pds(group)[:, quoted], noise=0.3))
    priced_survival = ndtr(-ndtri(pd_5y) - _PRICE_OF_RISK * np.sqrt(5))
    spread = 5 - 1e4 * _CDS_LGD * np.log(priced_survival) / 5
    row, firm = np.nonzero(group.lives.performing[:, quoted])
    return pd.DataFrame({"firm": quoted[firm], "date": group.month_ends(row), "spread_bp": spread[row, firm].round(1)})
