"""PDs at every horizon, from those at one and five years."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pdwatch.errors import InputError
from pdwatch.models.arguments import as_floats, check_paired
from pdwatch.models.arrays import Floats

YEARS = (1, 2, 3, 4, 5)
LEAST_HAZARD_MULTIPLE = 2.2
"""A new version's five-year cumulative hazard is at least this many times its one-year hazard. For CCC firms, at 22%
in one year and 50% in five, it is 2.8 times."""


@dataclass(frozen=True)
class TermStructure:
    """PDs by horizon. The last axis of each array is the horizons: the years 1 to 5, unless others were asked for."""

    cumulative: Floats
    """The probability of default by the horizon."""
    forward: Floats
    """The probability of default since the horizon before, for a firm that was alive then."""
    annualised: Floats
    """The constant yearly PD that gives the same cumulative one."""


def term_structure(pd_1y: ArrayLike, pd_5y: ArrayLike, horizons: ArrayLike = YEARS) -> TermStructure:
    """Return the PDs at rising horizons, in years, from two cumulative PDs given as fractions, for one firm or many.

    From one year to five they follow a Weibull curve through the two PDs. Within the first year the hazard is
    constant, and after the fifth that year's hazard goes on.
    """
    check_paired(pd_1y=pd_1y, pd_5y=pd_5y)
    (first, fifth), years = _checked(pd_1y, pd_5y), _checked_horizons(horizons)
    hazard_1y, hazard_5y = -np.log1p(-first[..., None]), -np.log1p(-fifth[..., None])
    growth = np.divide(hazard_5y, hazard_1y, out=np.ones_like(hazard_1y), where=hazard_1y > 0)

    def weibull(at: Floats | float) -> Floats:
        return np.asarray(hazard_1y * growth ** (np.log(at) / np.log(5)))

    hazard = weibull(np.clip(years, 1, 5)) * np.minimum(years, 1) + np.maximum(years - 5, 0) * (weibull(5) - weibull(4))
    return TermStructure(
        cumulative=-np.expm1(-hazard),
        forward=-np.expm1(-np.diff(hazard, prepend=0.0)),
        annualised=-np.expm1(-hazard / years),
    )


def keep_five_years_above_one(pd_1y: Floats, pd_5y: Floats, multiple: float) -> Floats:
    """Return the five-year PD, raised where need be until its cumulative hazard is `multiple` times the one-year."""
    return np.maximum(pd_5y, 1 - (1 - pd_1y) ** multiple)


def _checked_horizons(horizons: ArrayLike) -> Floats:
    refusal = InputError("horizons must be numbers of years that rise from above 0, such as [0.5, 1, 10].")
    try:
        years = np.atleast_1d(np.asarray(horizons, np.float64))
    except (TypeError, ValueError):
        raise refusal from None
    if years.ndim > 1 or not len(years) or not np.isfinite(years).all() or np.any(np.diff(years, prepend=0.0) <= 0):
        raise refusal
    return years


def _checked(pd_1y: ArrayLike, pd_5y: ArrayLike) -> tuple[Floats, Floats]:
    try:
        first, fifth = np.broadcast_arrays(as_floats(pd_1y), as_floats(pd_5y))
    except (TypeError, ValueError):
        raise InputError("pd_1y and pd_5y must be numbers, or arrays of numbers of one length.") from None
    for name, pds in (("pd_1y", first), ("pd_5y", fifth)):
        wrong = ~((pds >= 0) & (pds < 1))
        if wrong.any():
            raise InputError(f"{name} holds {pds[wrong][0]:g}. Give PDs as fractions, from 0 to under 1.")
    if (wrong := fifth < first).any():
        raise InputError(
            f"pd_5y ({fifth[wrong][0]:g}) is under pd_1y ({first[wrong][0]:g}). "
            "Give the cumulative five-year PD, not an annualised one."
        )
    if np.any((first == 0) & (fifth > 0)):
        raise InputError("No Weibull curve rises from a pd_1y of 0. Give it a small positive floor.")
    return first, fifth
