"""Who enters, defaults, is cured and leaves, drawn month by month from the true chances of default."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from pdwatch.data.simulation.timeline import Days, Timeline
from pdwatch.models.arrays import Bools, Floats

MONTHLY_EXIT_RATE = 0.003
_NEVER = np.datetime64("9999-12-31")


@dataclass(frozen=True)
class Lives:
    """One entry per firm. Dates that don't fall within the simulation lie after its end."""

    entered_on: Days
    stopped_on: Days
    """When it left, or defaulted for good: no prices or statements follow."""
    exited_on: Days
    """When it left, or was written off."""
    performing: Bools
    """Months × firms: there, and not in default, at the month's end."""
    defaults: pd.DataFrame
    """firm (its position), date and cured_on."""


def with_reserve(firms: int, timeline: Timeline) -> int:
    """Return how many firms to draw, so that there are enough entrants to replace those that go."""
    return firms + math.ceil(firms * (0.05 + 0.11 * timeline.years))


def monthly_hazard(pd_1y: Floats) -> Floats:
    """Return the constant monthly chance of default that adds up to this PD."""
    return np.asarray(-np.expm1(np.log1p(-np.minimum(pd_1y, 0.999)) / 12))


def month_earlier(pd_after: Floats | float, hazard: Floats) -> Floats:
    """Return a PD extended back by one month. A firm that leaves can no longer default."""
    return hazard + (1 - hazard) * (1 - MONTHLY_EXIT_RATE) * pd_after


def draw_lives(
    rng: Generator,
    timeline: Timeline,
    hazards: Floats,
    *,
    firms: int,
    shocks: Floats,
    correlation: float,
    cure_rate: float,
) -> Lives:
    """Draw when each firm enters, defaults or leaves.

    `hazards` is months × firms, from the first month on. The first `firms` are there from the start. The common shocks
    are independent from month to month and average out to the hazard, so they bunch the defaults together without
    changing any firm's PD.
    """
    drawn = len(hazards[0])
    entered_on, stopped_on, exited_on = np.full((3, drawn), _NEVER)
    entered_on[:firms], entered = timeline.starts(timeline.first - 12), firms
    cure_month = np.full(drawn, -1)
    performing = np.zeros((len(timeline.months), drawn), dtype=bool)
    performing[0, :firms] = True
    events = []
    for row, month in enumerate(timeline.months[1:], start=1):
        alive = np.flatnonzero(performing[row - 1])
        threshold = ndtri(hazards[row][alive]) - math.sqrt(correlation) * shocks[month]
        fails = rng.random(len(alive)) < ndtr(threshold / math.sqrt(1 - correlation))
        leaves = ~fails & (rng.random(len(alive)) < MONTHLY_EXIT_RATE)
        day = rng.integers(0, 27, len(alive))
        dates = timeline.starts(month) + day
        stopped_on[alive[leaves]] = exited_on[alive[leaves]] = dates[leaves]

        failed = alive[fails]
        is_cured = rng.random(len(failed)) < cure_rate
        settled_month = month + rng.integers(6, 16, len(failed))
        settled_on = timeline.starts(settled_month) + day[fails]
        cure_month[failed[is_cured]] = settled_month[is_cured]
        stopped_on[failed[~is_cured]] = dates[fails][~is_cured]
        exited_on[failed[~is_cured]] = settled_on[~is_cured]
        events.append((failed, dates[fails], np.where(is_cured, settled_on, _NEVER)))

        performing[row, alive[~fails & ~leaves]] = True
        performing[row, cure_month == month] = True
        entrants = slice(entered, entered + max(firms - int(performing[row].sum()), 0))
        performing[row, entrants], entered_on[entrants] = True, timeline.starts(month)
        entered = entrants.stop
    columns = (np.concatenate(parts) for parts in zip(*events, strict=True))
    defaults = pd.DataFrame(dict(zip(("firm", "date", "cured_on"), columns, strict=True)))
    return Lives(entered_on, stopped_on, exited_on, performing, defaults)
