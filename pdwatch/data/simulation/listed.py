"""Listed firms: assets that diffuse, equity that is a call on them, and defaults that follow the true DD."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from pdwatch.data.simulation.accounts import Accounts, draw_items
from pdwatch.data.simulation.cycle import SECTORS, YEARLY_VARIANCE, risk_free_rate, wander
from pdwatch.data.simulation.lives import Lives, month_earlier, monthly_hazard
from pdwatch.data.simulation.timeline import HORIZON, Timeline
from pdwatch.models.arrays import Floats, Ints

_TYPICAL_ASSETS = 1.5e9
_TYPICAL_DD = 4.4
_DD_PER_Z = 1.5
# DD counts yearly standard deviations of the assets, so its own shocks must have a yearly variance of 1.
# The market and the sector each supply one share, and the firm the rest.
_COMMON_SHARE = _DD_PER_Z**2 * YEARLY_VARIANCE
_OWN_SHARE = 1 - 2 * _COMMON_SHARE
_OWN_SPREAD = 1.9
_PERSISTENCE = float(np.sqrt(1 - _OWN_SHARE / 12 / _OWN_SPREAD**2))


@dataclass(frozen=True)
class ListedFirms:
    """`hazards` and `true_pds` are months × firms from the first month on, and `dd` from month 0."""

    sector: Ints
    accounts: Accounts
    hazards: Floats
    true_pds: Floats
    asset_vol: Floats
    dd: Floats


def draw_listed_firms(rng: Generator, timeline: Timeline, z: Floats, count: int) -> ListedFirms:
    sector = rng.permutation(len(SECTORS))[np.arange(count) % len(SECTORS)]
    sector_dd = _TYPICAL_DD + _DD_PER_Z * z
    own_dd = _OWN_SPREAD * wander(rng, (timeline.last + 1, count), _PERSISTENCE)
    dd = sector_dd[: timeline.last + 1, sector] + own_dd
    return ListedFirms(
        sector,
        _quarterly_accounts(rng, timeline, own_dd / _OWN_SPREAD, z[:, sector]),
        hazards=_next_months_hazard(dd[timeline.first - 1 :]),
        true_pds=_true_pds(timeline, sector_dd, own_dd, sector),
        asset_vol=rng.lognormal(np.log(0.23), 0.3, count),
        dd=dd,
    )


def _next_months_hazard(dd: Floats) -> Floats:
    return monthly_hazard(ndtr(-0.87 - 0.47 * dd))


def _true_pds(timeline: Timeline, sector_dd: Floats, own_dd: Floats, sector: Ints) -> Floats:
    """Return the chance of default within the horizon, over all paths of the firm's own DD, worked backwards."""
    grid, spacing = np.linspace(-11, 11, 221, retstep=True)
    moves = np.exp(-0.5 * (grid[:, None] - _PERSISTENCE * grid) ** 2 / (_OWN_SHARE / 12))
    moves /= moves.sum(axis=0)
    hazards = _next_months_hazard(sector_dd[timeline.first :, :, None] + grid)
    months = len(timeline.months)
    pds = np.zeros((months, len(SECTORS), len(grid)))
    for ahead in reversed(range(HORIZON)):
        pds = month_earlier(pds @ moves, hazards[ahead : ahead + months])

    place = np.clip((own_dd[timeline.first :] - grid[0]) / spacing, 0, len(grid) - 1.001)
    rows, below, share = np.arange(months)[:, None], place.astype(np.int64), place % 1
    return np.asarray(pds[rows, sector, below] ** (1 - share) * pds[rows, sector, below + 1] ** share)


def _quarterly_accounts(rng: Generator, timeline: Timeline, standing: Floats, z: Floats) -> Accounts:
    """Return three statements of three months, then one of twelve, as listed firms file them."""
    ends = np.arange(2, timeline.last + 1, 3)
    shape = (len(ends), standing.shape[1])
    health = 0.9 * standing[ends] + np.sqrt(1 - 0.9**2) * wander(rng, shape, 0.95)
    balances, flows = draw_items(rng, health, z[ends], _TYPICAL_ASSETS, per_year=4)
    for values in flows.values():
        values[3::4] += values[0::4] + values[1::4] + values[2::4]
    end_month = np.broadcast_to(ends[:, None], shape)
    is_yearly = end_month % 12 == 11
    available_on = timeline.ends(end_month) + rng.integers(25, 46, shape) + 30 * is_yearly
    return Accounts(end_month, np.where(is_yearly, 12, 3), available_on, balances | flows)


def draw_prices(rng: Generator, timeline: Timeline, z: Floats, firms: ListedFirms, lives: Lives) -> pd.DataFrame:
    """Draw daily prices from a year before the first month, with `firm` as a position.

    When a statement moves the default point, the firm has raised or repaid debt and equity in proportion.
    That changes its market value, but is no return to its shareholders.
    """
    items, vol = firms.accounts.items, firms.asset_vol
    default_points = (items["total_liabilities"] + items["current_liabilities"]) / 2
    rates, everyone = risk_free_rate(z), np.arange(len(vol))
    parts = []
    for month in range(timeline.first - 12, timeline.last + 1):
        days = timeline.trading_days(month)[:, None]
        dd = _daily_dd(rng, firms.dd[month - 1], firms.dd[month], firms.sector, len(days))
        call = np.exp(vol * dd + vol**2 / 2) * ndtr(dd + vol) - ndtr(dd)
        quarter = month // 3 - 1
        latest = quarter - (days < firms.accounts.available_on[quarter])
        market_cap = call[1:] * default_points[latest, everyone] * np.exp(-rates[month])
        day, firm = np.nonzero((days >= lives.entered_on) & (days < lives.stopped_on))
        returns = (call[1:] / call[:-1] - 1)[day, firm]
        parts.append(
            pd.DataFrame(
                {
                    "firm": firm,
                    "date": days[day, 0],
                    "market_cap": market_cap[day, firm],
                    "total_return": returns,
                }
            )
        )
    return pd.concat(parts, ignore_index=True)


def _daily_dd(rng: Generator, start: Floats, end: Floats, sector: Ints, days: int) -> Floats:
    """Draw a Brownian bridge from one month's end to the next, both included."""
    common = rng.standard_normal((days, 1)) + rng.standard_normal((days, len(SECTORS)))[:, sector]
    shocks = np.sqrt(_COMMON_SHARE) * common + np.sqrt(_OWN_SHARE) * rng.standard_normal((days, len(start)))
    steps = (shocks - shocks.mean(axis=0)) / np.sqrt(12 * days) + (end - start) / days
    return np.vstack([start, start + steps.cumsum(axis=0)])
