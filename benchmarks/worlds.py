"""The simulated worlds in which the alarms are measured.

A firm's credit state is a Markov chain on a grid, so the correct PDs, and the population's accuracy ratio given a
world's shocks, are worked out exactly and owe nothing to the code under test.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from pdwatch.models.arrays import Floats
from pdwatch.models.ratings import AGENCY_SCALE
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.outcomes import Outcomes
from pdwatch.validation.policy import Policy

TRUE_CORRELATION, SHOCK_CORRELATION, FALL = 0.055, 0.3, 0.15
RECESSION = -2.0
"""The shock of a recession, in standard deviations. One year in 44 is as bad by chance."""
BOOKS = (1_000, 3_000, 10_000)
COHORTS, FAULT_FROM, JUDGED_EVERY = 96, 60, 6
WARM_UP, MONTHS = 2 * YEAR, COHORTS + 2 * YEAR

STATES = np.linspace(-3.5, 3.5, 71)
STEP, PERSISTENCE, INTERCEPT, SLOPE = STATES[1] - STATES[0], 0.98, -2.45, 0.68
INNOVATION = math.sqrt(1 - PERSISTENCE**2)
POLICY = Policy()
GROUP_SHARES = ([0.25] * 4, [0.05, 0.9, 0.05])
HEADING = " | ".join(["all", *(f"{firms:,} firms" for firms in BOOKS)]) + " |\n" + "|---" * (len(BOOKS) + 2) + "|"
Row = dict[str, Any]


def on_grid(mean: Floats, spread: float) -> Floats:
    """The chances that a normal draw rounds to each state."""
    edges = np.concatenate([[-np.inf], STATES[1:] - STEP / 2, [np.inf]])
    return np.diff(ndtr((edges - mean[..., None]) / spread))


def rounded(draws: Floats) -> np.ndarray:
    return np.clip(np.rint((draws - STATES[0]) / STEP), 0, len(STATES) - 1).astype(np.int64)


ENTRANTS, MOVES = on_grid(np.array(0.0), 1), on_grid(PERSISTENCE * STATES, INNOVATION)
NODES, WEIGHTS = hermegauss(16)[0], hermegauss(16)[1] / math.sqrt(2 * math.pi)


def hazards(shocks: Floats, loading: float) -> Floats:
    """The chance of default in one month, by shock and state."""
    return 1 - ndtr(-(INTERCEPT + SLOPE * STATES - loading * shocks[..., None])) ** (1 / YEAR)


def within_a_year(monthly: list[Floats]) -> Floats:
    """The chance of default by the state at the start, given twelve months' hazards."""
    chance = np.zeros(len(STATES))
    for hazard in reversed(monthly):
        chance = hazard + (1 - hazard) * (chance @ MOVES.T)
    return chance


def population_accuracy(scores: Floats, firms: Floats, chances: Floats) -> float:
    place = np.unique(scores.ravel(), return_inverse=True)[1]
    bad, good = (np.bincount(place, (firms * share).ravel()) for share in (chances, 1 - chances))
    return float(2 * bad @ (good.cumsum() - good / 2) / (bad.sum() * good.sum()) - 1)


class Economy:
    """What all worlds share. Each calendar year has one shock."""

    def __init__(self) -> None:
        self.loading = brentq(self._excess_variance, 0.1, 0.5)
        this, other = np.meshgrid(NODES, NODES, indexing="ij")
        following = SHOCK_CORRELATION * this + math.sqrt(1 - SHOCK_CORRELATION**2) * other
        first, second = hazards(this, self.loading), hazards(following, self.loading)
        by_shocks = [within_a_year([first] * (YEAR - gone) + [second] * gone) for gone in range(YEAR)]
        self.pds = np.einsum("mijs,i,j->ms", by_shocks, WEIGHTS, WEIGHTS)
        """The correct PD by calendar month and state, with the shocks unknown."""
        self.accuracy = self._accuracy(1)
        self.signal = brentq(lambda signal: self.accuracy - self._accuracy(signal) - FALL, 0.3, 0.99)
        """The weight on the true state in a score that ranks 15 points worse."""
        joint = ENTRANTS[:, None] * on_grid(self.signal * STATES, math.sqrt(1 - self.signal**2))
        self.modest_pds = self.pds @ joint / joint.sum(axis=0)
        """The correct PD, given only that worse score."""

    def five_year_pds(self) -> Floats:
        """The correct five-year PD by calendar month and state. Shocks take the values of STATES."""
        hazard, following = (
            hazards(STATES, self.loading),
            on_grid(SHOCK_CORRELATION * STATES, math.sqrt(1 - SHOCK_CORRELATION**2)),
        )
        pds = []
        for first in range(YEAR):
            chance = np.zeros_like(hazard)
            for month in reversed(range(first, first + 5 * YEAR)):
                if month % YEAR == YEAR - 1:
                    chance = following @ chance
                chance = hazard + (1 - hazard) * (chance @ MOVES.T)
            pds.append(ENTRANTS @ chance)
        return np.array(pds)

    @staticmethod
    def _excess_variance(loading: float) -> float:
        """Of a calendar year's default rate, over that in the one-factor model with the true correlation."""
        given = within_a_year([hazards(NODES, loading)] * YEAR)
        shifted = ndtri(WEIGHTS @ given) - math.sqrt(TRUE_CORRELATION) * NODES[:, None]
        wanted = ndtr(shifted / math.sqrt(1 - TRUE_CORRELATION))
        return float(WEIGHTS @ ((given @ ENTRANTS) ** 2 - (wanted @ ENTRANTS) ** 2))

    def _accuracy(self, signal: float) -> float:
        scored = on_grid(signal * STATES, max(math.sqrt(1 - signal**2), 1e-9))
        return population_accuracy(np.tile(STATES, (len(STATES), 1)), ENTRANTS[:, None] * scored, self.pds[0][:, None])


@dataclass(frozen=True)
class World:
    panel: Cohorts
    """With the correct PDs. `blurred` is each row's state as the worse score sees it."""
    shares: Floats
    chances: Floats
    """By month and state: the population, and its chance of default in twelve months given the shocks."""


def simulate(economy: Economy, firms: int, rng: np.random.Generator, recession: int | None = None) -> World:
    """A firm that defaults is replaced by a new one. `recession` is a year, counted from that of the first cohort."""
    shocks = [rng.normal()]
    while len(shocks) * YEAR < WARM_UP + MONTHS:
        shocks.append(SHOCK_CORRELATION * shocks[-1] + math.sqrt(1 - SHOCK_CORRELATION**2) * rng.normal())
        if len(shocks) - 1 - WARM_UP // YEAR == recession:
            shocks[-1] = RECESSION
    hazard = hazards(np.repeat(shocks, YEAR), economy.loading)
    state, firm, share = rounded(rng.normal(size=firms)), np.arange(firms), ENTRANTS
    states, ids, shares, failed = [], [], [], []
    for month in hazard:
        states.append(state)
        ids.append(firm.copy())
        shares.append(share)
        gone = np.flatnonzero(rng.random(firms) < month[state])
        failed.append(firm[gone])
        state = rounded(PERSISTENCE * STATES[state] + INNOVATION * rng.normal(size=firms))
        state[gone], firm[gone] = rounded(rng.normal(size=len(gone))), firm.max() + 1 + np.arange(len(gone))
        share = (share * (1 - month)) @ MOVES + (share @ month) * ENTRANTS

    when = np.repeat(np.arange(len(hazard)) + 1 - WARM_UP, list(map(len, failed))).astype("datetime64[M]")
    events = {"firm": np.concatenate(failed), "date": when.astype("datetime64[s]"), "cured_on": pd.NaT, "type": ""}
    kept = slice(WARM_UP, WARM_UP + COHORTS + YEAR)
    state, firm = np.concatenate(states[kept]), np.concatenate(ids[kept])
    month = np.repeat(np.arange(COHORTS + YEAR), firms)
    after = Outcomes(pd.DataFrame(events)).after(month, firm)
    noise = math.sqrt(1 - economy.signal**2) * rng.normal(size=firm.max() + 1)[firm]
    unknown = np.broadcast_to(np.nan, len(firm))
    columns = {"month": month, "firm": firm, "wait": after.wait, "event": after.event}
    columns |= {"pd_5y": unknown, "agency_notch": unknown, "hindsight": np.zeros(len(firm), dtype=bool)}
    panel = Cohorts.of(columns | {"state": state, "blurred": rounded(economy.signal * STATES[state] + noise)})
    chances = within_a_year([hazard[WARM_UP + ahead :][:COHORTS] for ahead in range(YEAR)])
    return World(scored(panel, economy.pds[month % YEAR, state]), np.array(shares[kept]), chances)


def scored(panel: Cohorts, pds: Floats, since: int = 0) -> Cohorts:
    pds = np.where(panel["month"] >= since, pds, panel["pd_1y"]) if since else pds
    return panel.with_columns(pd_1y=pds, risk=pds)


def with_groups(panel: Cohorts, rng: np.random.Generator) -> Cohorts:
    """Firms fall at random into four segments, and a tenth count as overridden, though their PDs stay correct."""
    segment, override = (rng.choice(len(p), panel["firm"].max() + 1, p=p)[panel["firm"]] for p in GROUP_SHARES)
    labels = {"segment": (segment, list("ABCD")), "override": (override, ["upgrade", "none", "downgrade"])}
    labels["sector"] = np.zeros_like(segment), ["all"]
    return panel.with_columns(**{name: pd.Categorical.from_codes(*codes) for name, codes in labels.items()})


def grades(pds: Floats) -> pd.Categorical:
    notches = AGENCY_SCALE.notches(pds, np.broadcast_to(np.nan, len(pds)))
    return pd.Categorical.from_codes(notches, AGENCY_SCALE.names, ordered=True)


def rate(holds: pd.Series, rows: pd.DataFrame) -> str:
    """With its standard error over worlds, since one world's months are alike."""
    if rows.empty:
        return "none"
    own = holds[rows.index].astype(float)
    error = math.sqrt(((own - own.mean()).groupby(rows["world"]).sum() ** 2).sum()) / len(own)
    return f"{own.mean():.1%} ± {100 * error:.1f}"


def by_book(some: pd.DataFrame) -> list[pd.DataFrame]:
    return [some, *(some[some["firms"] == firms] for firms in BOOKS)]
