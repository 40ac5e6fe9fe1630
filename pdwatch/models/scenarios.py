"""Scenarios of the credit cycle, and the yearly PDs that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pdwatch.models.arrays import Floats
from pdwatch.models.cycle import adjust_for_cycle
from pdwatch.models.factors import Factors, Place, regions_and_sectors
from pdwatch.models.term_structure import term_structure

EVERY = ""
"""In a place, it stands for every region or every sector that the scenario does not name."""
WEIGHTED = "weighted"
MOST_YEARS = 30
FURTHEST_Z = 10
_NEAREST_TO_CERTAIN = 1e-12

Paths = Mapping[Place, Sequence[float]]
"""The cycle index z of each coming year, by region and sector. The first year is the next twelve months."""


@dataclass(frozen=True)
class Scenario:
    """The cycle index z by sector and year, with a weight. After a path's last year, z halves each year."""

    name: str
    paths: Paths
    weight: float | None = None
    regional_paths: Paths | None = None
    """The paths for a model that follows a firm's whole region, where they are not the same."""

    @classmethod
    def at(cls, z: float) -> "Scenario":
        """Return the scenario in which every sector stands at z for the next twelve months."""
        return cls(f"a cycle index of {z:g}", {(EVERY, EVERY): [z]})

    @classmethod
    def replaying(cls, name: str, factors: Factors, firms: pd.DataFrame) -> "Scenario":
        """Return the scenario in which these firms' sectors stand where they did under a past month's factors."""
        places = firms[["region", "sector"]].drop_duplicates()

        def paths(by_sector: bool) -> Paths:
            z = factors.for_firms(places, by_sector=by_sector)[0]
            return dict(zip(places.itertuples(index=False, name=None), z[:, None].tolist(), strict=True))

        return cls(name, paths(True), regional_paths=paths(False))

    def for_firms(self, firms: pd.DataFrame, years: int = 1, *, by_sector: bool = True) -> Floats:
        """Return z as an array of firms × years, with NaN for a firm that the scenario does not reach."""
        paths = self.paths if by_sector or self.regional_paths is None else self.regional_paths
        of_firm, places = regions_and_sectors(firms)
        z = np.full((len(places), years), np.nan)
        for row, (region, sector) in enumerate(places):
            nearest_first = ((region, sector), (EVERY, sector), (region, EVERY), (EVERY, EVERY))
            if place := next((place for place in nearest_first if place in paths), None):
                z[row] = extended(np.array(paths[place]), years)
        return np.asarray(z[of_firm])

    def factors_for(self, firm: pd.DataFrame) -> Factors:
        """Return factors that give the one firm in the frame its z of the first year, so that it can be scored anew."""
        by_sector, by_region = (self.for_firms(firm, by_sector=choice)[:, 0] for choice in (True, False))
        regions = pd.DataFrame({"region": firm["region"], "z": by_region, "mean_z": by_sector})
        regions = regions.assign(short_history=False, stale=False)
        return Factors(regions.assign(sector=EVERY)[:0], regions)


def extended(z: Floats, years: int) -> Floats:
    """Return so many years of z, which halves each year after its last. The years are the last axis."""
    later = z[..., -1:] * 0.5 ** np.arange(1, years - z.shape[-1] + 1)
    return np.concatenate([z[..., :years], later], axis=-1)


@dataclass(frozen=True)
class YearlyPds:
    """PDs whose last axis is the years from 1."""

    forward: Floats
    """The probability of default within the year, for a firm that is alive at its start."""
    marginal: Floats
    """The probability, as seen today, of default within the year."""

    @property
    def cumulative(self) -> Floats:
        """Return the probability of default by the end of the year."""
        return np.minimum(np.cumsum(self.marginal, axis=-1), 1)

    @classmethod
    def of_forward(cls, forward: Floats) -> "YearlyPds":
        alive = _alive_at_start(np.cumprod(1 - forward, axis=-1, dtype=np.float64))
        return cls(forward, np.multiply(forward, alive))

    @classmethod
    def of_marginal(cls, marginal: Floats) -> "YearlyPds":
        alive = _alive_at_start(1 - np.cumsum(marginal, axis=-1))
        forward = np.divide(marginal, alive, out=np.ones_like(marginal), where=~(alive <= _NEAREST_TO_CERTAIN))
        return cls(np.minimum(forward, 1), marginal)


def _alive_at_start(alive_at_end: Floats) -> Floats:
    return np.concatenate([np.ones_like(alive_at_end[..., :1]), alive_at_end[..., :-1]], axis=-1)


def forward_pds(pd_1y: Floats, pd_5y: Floats, years: int) -> Floats:
    """Return the term structure's forward PDs, as firms × years. With no five-year PD every year is like the first."""
    forward = np.repeat(pd_1y[:, None], years, axis=1)
    has_curve = ~np.isnan(pd_5y) & (pd_1y < 1)
    # An outside model may give a PD of 0 or 1, through which no Weibull curve passes.
    first, fifth = (_short_of_certain(pds[has_curve]) for pds in (pd_1y, pd_5y))
    curve = term_structure(first, np.maximum(first, fifth), np.arange(1, years + 1))
    forward[has_curve, 1:] = curve.forward[:, 1:]
    return forward


def following_the_cycle(neutral: Floats, one_year: Floats) -> Floats:
    """Return the forward PDs under each year's z, from those at z = 0 and the one-year PD at each year's z.

    A year's PD moves on the probit scale as far as that year's z moves the firm's one-year PD. For a statement model
    that is γ·z. A curve drawn again for each z would not do: where a floor holds the five-year PD, a worse z lowers
    its later years. All the arrays are firms × years.
    """
    at_zero, moved = (ndtri(_short_of_certain(pds)) for pds in (neutral[:, :1], one_year))
    return adjust_for_cycle(neutral, at_zero - moved, 1.0)


def weighted(pds: Sequence[YearlyPds], weights: Sequence[float]) -> YearlyPds:
    """Return the mean of the scenarios' marginal and cumulative PDs, with the forward PDs that give them."""
    return YearlyPds.of_marginal(np.average([one.marginal for one in pds], axis=0, weights=weights))


def _short_of_certain(pds: Floats) -> Floats:
    return np.clip(pds, _NEAREST_TO_CERTAIN, 1 - _NEAREST_TO_CERTAIN)
