"""Splits a change in the distance to default between the share price, the asset volatility and the debt."""

from collections.abc import Mapping
from itertools import permutations, product

import numpy as np
from scipy.optimize import newton
from scipy.special import ndtr

from pdwatch.models.arrays import Floats

MARKET_CAUSES = ("equity_value", "asset_vol", "default_point")


def distance_changes(before: Mapping[str, Floats], after: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return each cause's part in the change of `dd`, averaged over the orders in which the three could have moved.

    Each month has the solved firms' `equity_value`, `asset_value`, `asset_vol` and `dd`. The debt is the discounted
    default point, so a change of the risk-free rate counts with it.
    """
    months = _causes(before), _causes(after)
    states = list(product((0, 1), repeat=len(MARKET_CAUSES)))
    mixed = (np.array([months[state[cause]][cause] for state in states]) for cause in range(len(MARKET_CAUSES)))
    distance = dict(zip(states, _distance(*mixed), strict=True))
    parts, orders = np.zeros_like(months[0]), list(permutations(range(len(MARKET_CAUSES))))
    for order in orders:
        state = [0] * len(MARKET_CAUSES)
        for cause in order:
            parts[cause] -= distance[tuple(state)]
            state[cause] = 1
            parts[cause] += distance[tuple(state)]
    return dict(zip(MARKET_CAUSES, parts / len(orders), strict=True))


def _causes(month: Mapping[str, Floats]) -> Floats:
    vol = month["asset_vol"]
    return np.array([month["equity_value"], vol, month["asset_value"] * np.exp(-(month["dd"] + vol / 2) * vol)])


def _distance(equity: Floats, vol: Floats, strike: Floats) -> Floats:
    """Return the distance at which a call on the assets is worth the equity. x is the log of assets over strike."""

    def delta(x: Floats) -> Floats:
        return np.asarray(np.exp(x) * ndtr(x / vol + vol / 2))

    def mispricing(x: Floats) -> Floats:
        return np.asarray(delta(x) - ndtr(x / vol - vol / 2) - equity / strike)

    # The call is convex in x and this start lies above the root, so each step comes nearer.
    return np.asarray(newton(mispricing, np.log1p(equity / strike), delta, maxiter=200) / vol - vol / 2)
