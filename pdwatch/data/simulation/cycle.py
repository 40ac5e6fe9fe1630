"""The credit cycle of each sector, the episodes written into it, and the macro series."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from numpy.random import Generator

from pdwatch.data.simulation.timeline import Timeline
from pdwatch.models.arrays import Floats

SECTORS = (
    "Agriculture",
    "Automobile",
    "Business Products",
    "Communication",
    "Construction",
    "Consumer Products",
    "Health",
    "High Tech",
    "Mining",
    "Services",
    "Trade",
    "Transportation",
    "Utilities",
)

_PERSISTENCE = 0.97
_SPREAD = 0.3
YEARLY_VARIANCE = 12 * _SPREAD**2 * (1 - _PERSISTENCE**2)
"""What a year's shocks add to z, from the whole market and again from the sector."""


@dataclass(frozen=True)
class Episode:
    name: str
    first_month: date
    last_month: date
    sector: str | None = None
    """None where it touches every sector."""
    depth: float = 0.0
    """How far z falls at its worst."""


SECTOR_BUST = Episode("sector bust", date(2016, 10, 31), date(2018, 9, 30), "Mining", depth=3.2)
RECESSION = Episode("recession", date(2019, 4, 30), date(2021, 3, 31), depth=2.0)
BREAKDOWN = Episode("model breakdown", date(2022, 7, 31), date(2024, 12, 31))
EPISODES = (SECTOR_BUST, RECESSION, BREAKDOWN)

CREDIT_SQUEEZE = Episode("credit squeeze", date(2022, 4, 30), date(2024, 12, 31))
DEMO_EPISODES = (
    replace(SECTOR_BUST, first_month=date(2019, 10, 31), last_month=date(2020, 12, 31), depth=2.8),
    replace(RECESSION, first_month=date(2020, 7, 31), last_month=date(2021, 12, 31), depth=1.6),
    CREDIT_SQUEEZE,
)


def wander(rng: Generator, shape: tuple[int, ...], persistence: float) -> Floats:
    """Draw standard normal series along the first axis, each step correlated with the one before."""
    series = rng.standard_normal(shape)
    for step in range(1, len(series)):
        series[step] = persistence * series[step - 1] + np.sqrt(1 - persistence**2) * series[step]
    return series


def draw_cycle(rng: Generator, timeline: Timeline, episodes: tuple[Episode, ...]) -> Floats:
    """Draw z, months × sectors. It is 0 in ordinary times, and lower in bad ones."""
    shocks = _SPREAD * wander(rng, (timeline.length, 1 + len(SECTORS)), _PERSISTENCE)
    z = shocks[:, :1] + shocks[:, 1:]
    for episode in episodes:
        before, after = timeline.number(episode.first_month) - 1, timeline.number(episode.last_month) + 1
        progress = np.clip((np.arange(timeline.length) - before) / (after - before), 0, 1)
        touched = [episode.sector in (None, sector) for sector in SECTORS]
        z -= episode.depth * np.outer(np.sin(np.pi * progress) ** 2, touched)
    return z


def risk_free_rate(z: Floats) -> Floats:
    """Return the rate at each month's end. The central bank follows the cycle, and stops at zero."""
    return np.asarray(np.maximum(0.025 + 0.011 * z.mean(axis=1), 0).round(4))


def price_level(timeline: Timeline) -> Floats:
    """Return a price index that rises by two percent a year, with the last month at 1."""
    return 1.02 ** ((np.arange(timeline.length, dtype=np.float64) - timeline.last) / 12)


def macro_table(rng: Generator, timeline: Timeline, z: Floats) -> pd.DataFrame:
    months = np.arange(timeline.last + 1)
    output = 100 * np.exp(0.001 * months + 0.035 * z[months].mean(axis=1) + rng.normal(0, 0.003, len(months)))
    values_and_delays = {
        "risk_free": (risk_free_rate(z)[months], 0),
        "cpi": (100 * price_level(timeline)[months], 14),
        "industrial_production": (output, 17),
    }
    dates = timeline.ends(months)
    table = pd.concat(
        pd.DataFrame(
            {
                "series": series,
                "date": dates,
                "available_on": dates + np.timedelta64(delay, "D"),
                "value": values.round(4),
            }
        )
        for series, (values, delay) in values_and_delays.items()
    )
    return table[table["available_on"] <= dates[-1]].reset_index(drop=True)


def cycle_table(timeline: Timeline, z: Floats) -> pd.DataFrame:
    months = np.array(timeline.months)
    return pd.DataFrame(
        {
            "as_of": timeline.ends(months).repeat(len(SECTORS)),
            "sector": np.tile(SECTORS, len(months)),
            "z": z[months].ravel(),
        }
    )
