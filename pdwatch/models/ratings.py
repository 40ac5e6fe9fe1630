"""The rating scale, and the grade that a five-year PD implies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pdwatch.errors import InputError
from pdwatch.models.arrays import Texts


@dataclass(frozen=True)
class Grade:
    moodys: str
    sp: str
    pd_5y: float


# Moody's (2010) five-year default rates, as quoted by Cardoso, Guimarães, Macedo and Lima. Their A1
# (0.854%) is out of order, so it is the logit midpoint of its neighbours. The last grade includes C.
GRADES = (
    Grade("Aaa", "AAA", 0.00086),
    Grade("Aa1", "AA+", 0.00141),
    Grade("Aa2", "AA", 0.00195),
    Grade("Aa3", "AA-", 0.00324),
    Grade("A1", "A+", 0.00492),
    Grade("A2", "A", 0.00746),
    Grade("A3", "A-", 0.0083),
    Grade("Baa1", "BBB+", 0.0118),
    Grade("Baa2", "BBB", 0.02024),
    Grade("Baa3", "BBB-", 0.03081),
    Grade("Ba1", "BB+", 0.07289),
    Grade("Ba2", "BB", 0.08084),
    Grade("Ba3", "BB-", 0.16948),
    Grade("B1", "B+", 0.20077),
    Grade("B2", "B", 0.25211),
    Grade("B3", "B-", 0.36907),
    Grade("Caa1", "CCC+", 0.47262),
    Grade("Caa2", "CCC", 0.49868),
    Grade("Caa3", "CCC-", 0.6696),
    Grade("Ca", "CC", 0.70176),
)


def implied_rating(pd_5y: ArrayLike) -> Texts:
    """The nearest grade on the logit scale, in Moody's spelling; None where the PD is NaN."""
    pds = np.atleast_1d(np.asarray(pd_5y, dtype=np.float64))
    if np.any((pds < 0) | (pds > 1)):
        raise InputError("A five-year PD is outside 0 to 1. Give PDs as fractions, not percentages.")
    odds = np.array([grade.pd_5y / (1 - grade.pd_5y) for grade in GRADES])
    midway = np.sqrt(odds[:-1] * odds[1:])
    position = np.searchsorted(midway / (1 + midway), pds, side="right")
    names = np.array([*(grade.moodys for grade in GRADES), None], dtype=object)
    return names[np.where(np.isnan(pds), len(GRADES), position)]
