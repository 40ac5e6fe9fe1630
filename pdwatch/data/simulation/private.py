"""Private firms: yearly statements, and a risk of default set by their ratios and their sector's cycle."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtr

from pdwatch.data.simulation.accounts import Accounts, Items, draw_items, with_irregular_items
from pdwatch.data.simulation.cycle import BREAKDOWN, CREDIT_SQUEEZE, SECTORS, Episode, price_level, wander
from pdwatch.data.simulation.lives import month_earlier, monthly_hazard
from pdwatch.data.simulation.timeline import HORIZON, Timeline
from pdwatch.models.arrays import Floats, Ints

_TYPICAL_ASSETS = 45e6
# Defaults trail the cycle by half the horizon. The year ahead then centres on today's z, and a one-year PD is
# a little less sensitive to it than a month's defaults are to theirs.
_CYCLE_LAG = HORIZON // 2


@dataclass(frozen=True)
class PrivateFirms:
    """`hazards` and `true_pds` are months × firms, from the first month on."""

    sector: Ints
    accounts: Accounts
    hazards: Floats
    true_pds: Floats


def draw_private_firms(
    rng: Generator,
    timeline: Timeline,
    z: Floats,
    count: int,
    sensitivity: float,
    episodes: tuple[Episode, ...],
    size_effect: float = 0.0,
    irregular_items: bool = False,
) -> PrivateFirms:
    sector = rng.integers(0, len(SECTORS), count)
    year_end = rng.choice([2, 5, 8, 11], count, p=[0.15, 0.15, 0.1, 0.6])
    end_month = np.arange(0, timeline.last, 12)[:, None] + year_end
    health = wander(rng, end_month.shape, 0.85)
    balances, flows = draw_items(rng, health, z[end_month, sector], _TYPICAL_ASSETS, per_year=1)
    available_on = timeline.ends(end_month) + rng.integers(75, 181, end_month.shape)
    items = with_irregular_items(rng, balances | flows) if irregular_items else balances | flows
    accounts = Accounts(end_month, np.full(end_month.shape, 12), available_on, items)

    usual, changed = _risk_scores(accounts.items, price_level(timeline)[end_month], size_effect)
    changes = [(timeline.number(one.first_month), changed[one.name]) for one in episodes if one.name in changed]
    firms = np.arange(count)
    hazards = np.zeros((timeline.length - timeline.first, count))
    for month in range(timeline.first + 1, timeline.length):
        # Accounts take a year to tell, so a true PD rests on no period that has yet to end.
        year = (month - HORIZON - year_end) // 12
        score = next((scores for start, scores in reversed(changes) if month >= start), usual)[year - 1, firms]
        hazards[month - timeline.first] = monthly_hazard(ndtr(score - sensitivity * z[month - _CYCLE_LAG, sector]))

    true_pds = np.zeros((len(timeline.months), count))
    for row in range(len(true_pds)):
        for ahead in range(HORIZON, 0, -1):
            true_pds[row] = month_earlier(true_pds[row], hazards[row + ahead])
    return PrivateFirms(sector, accounts, hazards, true_pds)


def _risk_scores(items: Items, prices: Floats, size_effect: float) -> tuple[Floats, dict[str, Floats]]:
    """Return Φ⁻¹ of the default rate at z = 0, from the second year on: usually, and after each lasting change."""
    now = {name: values[1:] for name, values in items.items()}
    assets = now["total_assets"]
    all_returns = items["net_income"] / items["total_assets"]
    growth = now["sales"] / items["sales"][:-1] - 1
    illiquidity = -np.tanh(np.log(now["current_assets"] / now["current_liabilities"] / 1.8))
    size = np.log(assets / prices[1:] / _TYPICAL_ASSETS)
    ratios = (
        2.0 * (now["total_liabilities"] / assets - 0.55)
        - 0.26 * np.tanh((all_returns[1:] - 0.03) / 0.06)
        - 0.08 * np.tanh((now["ebitda"] / now["interest_expense"] - 5) / 4)
        + 0.33 * illiquidity
        - 0.06 * np.tanh(np.log(now["cash"] / assets / 0.07))
        - 0.04 * size
        + 0.4 * _u_shape(growth - 0.04, 0.2)
        + 0.3 * _u_shape(np.diff(all_returns, axis=0), 0.07)
    )
    # Credit dries up for firms that grew fast, however sound their accounts look.
    overtrading = 0.85 * np.tanh((growth - 0.06) / 0.12)
    # Lenders withdraw from small firms, so that size counts for more and sound accounts for less.
    smallness = expit(-size / 0.4)
    squeezed = -3.5 + 0.55 * ratios + 2.0 * smallness
    usual = -2.88 + ratios + size_effect * smallness
    return usual, {BREAKDOWN.name: -1.63 + 0.2 * ratios + overtrading, CREDIT_SQUEEZE.name: squeezed}


def _u_shape(distance: Floats, width: float) -> Floats:
    return 1 - np.exp(-((distance / width) ** 2))
