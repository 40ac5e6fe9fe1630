"""The rating scale, and the grade that a PD implies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from pdwatch.errors import InputError
from pdwatch.models.arrays import Ints, Texts, steps_reached


@dataclass(frozen=True)
class Grade:
    moodys: str
    pd_5y: float


# Moody's (2010) five-year default rates, as quoted by Cardoso, Guimarães, Macedo and Lima. Their A1
# (0.854%) is out of order, so it is the logit midpoint of its neighbours. The last grade includes C.
GRADES = (
    Grade("Aaa", 0.00086),
    Grade("Aa1", 0.00141),
    Grade("Aa2", 0.00195),
    Grade("Aa3", 0.00324),
    Grade("A1", 0.00492),
    Grade("A2", 0.00746),
    Grade("A3", 0.0083),
    Grade("Baa1", 0.0118),
    Grade("Baa2", 0.02024),
    Grade("Baa3", 0.03081),
    Grade("Ba1", 0.07289),
    Grade("Ba2", 0.08084),
    Grade("Ba3", 0.16948),
    Grade("B1", 0.20077),
    Grade("B2", 0.25211),
    Grade("B3", 0.36907),
    Grade("Caa1", 0.47262),
    Grade("Caa2", 0.49868),
    Grade("Caa3", 0.6696),
    Grade("Ca", 0.70176),
)

FIVE_YEAR_SHIFT = 0.88
"""How far a grade's five-year default rate lies above its one-year rate, on the probit scale. It is the mean gap from
S&P's one-year rates of 1981 to 2000 to the rates above, for A, BBB, BB, B and CCC, which all lie within 0.11 of it."""


def five_year_pd(pd_1y: float) -> float:
    """Return the five-year PD that has the same implied rating as this one-year PD."""
    return float(ndtr(ndtri(pd_1y) + FIVE_YEAR_SHIFT))


@dataclass(frozen=True)
class Scale:
    """Grades from the best to the worst, each with its PD at one horizon."""

    names: tuple[str, ...]
    pds: tuple[float, ...]
    years: int = 5

    def notches(self, pd_1y: ArrayLike, pd_5y: ArrayLike) -> Ints:
        """Return the place of the nearest grade on the logit scale, 0 being the best; −1 where there is no PD.

        A missing five-year PD follows from the one-year PD at a constant hazard.
        """
        first, fifth = (np.atleast_1d(np.asarray(pds, dtype=np.float64)) for pds in (pd_1y, pd_5y))
        pds = first if self.years == 1 else fifth
        if self.years == 5 and np.isnan(fifth).any():
            pds = np.where(np.isnan(fifth), 1 - (1 - first) ** 5, fifth)
        if np.any((pds < 0) | (pds > 1)):
            raise InputError("A PD is outside 0 to 1. Give PDs as fractions, not percentages.")
        odds = np.array(self.pds) / (1 - np.array(self.pds))
        midway = np.sqrt(odds[:-1] * odds[1:])
        places = steps_reached(midway / (1 + midway), pds)
        places[np.isnan(pds)] = -1
        return places

    def rate(self, pd_1y: ArrayLike, pd_5y: ArrayLike) -> Texts:
        return np.array([*self.names, None], dtype=object)[self.notches(pd_1y, pd_5y)]

    def at(self, years: int) -> "Scale":
        """Return the same grades with their PDs at one year or at five."""
        if years == self.years:
            return self
        shift = FIVE_YEAR_SHIFT if years == 5 else -FIVE_YEAR_SHIFT
        return Scale(self.names, tuple(ndtr(ndtri(self.pds) + shift).tolist()), years)

    def notches_by_horizon(self, pd_1y: ArrayLike, pd_5y: ArrayLike) -> dict[str, Ints]:
        """Return the places of `rating_1y` and `rating_5y`, each from its own PD alone; −1 where that is missing."""
        return {"rating_1y": self.at(1).notches(pd_1y, np.nan), "rating_5y": self.at(5).notches(np.nan, pd_5y)}

    def ratings_by_horizon(self, pd_1y: ArrayLike, pd_5y: ArrayLike) -> dict[str, Texts]:
        names = np.array([*self.names, None], dtype=object)
        return {column: names[notches] for column, notches in self.notches_by_horizon(pd_1y, pd_5y).items()}


AGENCY_SCALE = Scale(tuple(grade.moodys for grade in GRADES), tuple(grade.pd_5y for grade in GRADES))
FIRST_SPECULATIVE = AGENCY_SCALE.names.index("Ba1")


def implied_rating(pd_5y: ArrayLike) -> Texts:
    """Return the nearest agency grade, in Moody's spelling; None where the PD is NaN."""
    return AGENCY_SCALE.rate(np.nan, pd_5y)
