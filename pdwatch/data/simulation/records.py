"""What a lender would have on file about a group of firms: their details, statements, defaults and loans."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from pdwatch.data.simulation.cycle import SECTORS, wander
from pdwatch.data.simulation.listed import ListedFirms
from pdwatch.data.simulation.lives import Lives
from pdwatch.data.simulation.private import PrivateFirms
from pdwatch.data.simulation.timeline import LAST_MONTH, Days, Timeline
from pdwatch.models.arrays import Bools, Ints

_END = np.datetime64(LAST_MONTH)
_NO_DATE = np.datetime64("NaT", "D")
_CORPORATE_ASSETS = 150e6


@dataclass(frozen=True)
class Group:
    """The listed firms or the private ones. Its tables name a firm by its position, in the column `firm`."""

    timeline: Timeline
    firms: ListedFirms | PrivateFirms
    lives: Lives
    is_borrower: Bools
    snapshots: Ints
    """The months with exposures and outside scores, counted from the first."""

    @property
    def is_listed(self) -> bool:
        return isinstance(self.firms, ListedFirms)

    @property
    def is_corporate(self) -> Bools:
        assets = self.firms.accounts.items["total_assets"].mean(axis=0)
        return np.asarray((assets > _CORPORATE_ASSETS) | self.is_listed)

    def month_ends(self, rows: Ints) -> Days:
        return self.timeline.ends(np.array(self.timeline.months))[rows]

    def ids(self) -> pd.Series:
        numbers = pd.Series(np.arange(1, len(self.is_borrower) + 1)).astype("str").str.zfill(7)
        return ("L" if self.is_listed else "P") + numbers


def _if_past(days: Days) -> Days:
    return np.where(days <= _END, days, _NO_DATE)


def firms_table(rng: Generator, group: Group) -> pd.DataFrame:
    entered_on = group.lives.entered_on
    firm = np.flatnonzero(entered_on <= _END)
    entered_on = entered_on[firm]
    sector = pd.Series(SECTORS).take(group.firms.sector[firm]).reset_index(drop=True)
    is_entrant = entered_on > group.timeline.ends(group.timeline.first)
    return pd.DataFrame(
        {
            "firm": firm,
            "valid_from": np.where(is_entrant, entered_on, _NO_DATE),
            "name": "Simulated " + sector + " " + group.ids().take(firm).reset_index(drop=True),
            "sector": sector,
            "country": "US",
            "founded": entered_on - (365 * (5 + rng.exponential(15, len(firm)))).astype(np.int64),
            "exited_on": _if_past(group.lives.exited_on[firm]),
            "role": pd.Series(["reference", "borrower"]).array.take(group.is_borrower[firm].astype(np.int64)),
            "source": "simulated",
        }
    )


def statements_table(rng: Generator, group: Group) -> pd.DataFrame:
    """Return the statements. A newcomer hands in its last three years of them on the day that it enters."""
    accounts, lives = group.firms.accounts, group.lives
    period_end = group.timeline.ends(accounts.end_month)
    available_on = np.maximum(accounts.available_on, lives.entered_on)
    on_file = (period_end > lives.entered_on - np.timedelta64(3 * 365, "D")) & (available_on < lives.stopped_on)
    period, firm = np.nonzero(on_file & (available_on <= _END))
    is_audited = group.is_corporate | (rng.random(len(group.is_borrower)) < 0.6)
    return pd.DataFrame(
        {
            "firm": firm,
            "period_end": period_end[period, firm],
            "months": accounts.months[period, firm],
            "available_on": available_on[period, firm],
            "audited": is_audited[firm],
            **{name: values[period, firm] for name, values in accounts.items.items()},
        },
        copy=False,
    )


def defaults_table(rng: Generator, group: Group) -> pd.DataFrame:
    events = group.lives.defaults
    firm, date = events["firm"].to_numpy(), events["date"].to_numpy()
    is_final = group.lives.stopped_on[firm] == date
    final_types = ["bankruptcy", "distressed_exchange" if group.is_listed else "charge_off", "missed_payment"]
    return pd.DataFrame(
        {
            "firm": firm,
            "date": date,
            "type": np.where(is_final, rng.choice(final_types, len(firm), p=[0.6, 0.2, 0.2]), "past_due_90"),
            "cured_on": _if_past(events["cured_on"].to_numpy()),
        }
    )


def exposures_table(rng: Generator, group: Group) -> pd.DataFrame:
    """Return a loan to each borrower, and trade finance for some. A defaulted loan stays until written off."""
    count = len(group.is_borrower)
    assets = group.firms.accounts.items["total_assets"].mean(axis=0)
    # A lender holds a smaller share of a larger firm's debt.
    limit = 3e6 * (assets / 45e6) ** 0.6 * rng.lognormal(0, 0.4, count)
    dates = group.month_ends(group.snapshots)
    on_book = (group.lives.entered_on <= dates[:, None]) & (dates[:, None] < group.lives.exited_on)
    holders_size_and_lgd = {
        "corporate": (group.is_corporate, 1.0, 0.45),
        "middle_market": (~group.is_corporate, 1.0, 0.35),
        "trade_finance": (rng.random(count) < 0.12, 0.3, 0.25),
    }
    parts = []
    for portfolio, (has_loan, size, typical_lgd) in holders_size_and_lgd.items():
        holders = np.flatnonzero(has_loan & group.is_borrower)
        ead = size * limit[holders] * np.exp(0.15 * wander(rng, (len(dates), len(holders)), 0.95))
        lgd = typical_lgd + rng.uniform(-0.15, 0.15, len(holders))
        row, loan = np.nonzero(on_book[:, holders])
        columns = {
            "date": dates[row],
            "firm": holders[loan],
            "ead": ead[row, loan].round(),
            "lgd": lgd.round(2)[loan],
        }
        parts.append(pd.DataFrame({"portfolio": portfolio, **columns}))
    return pd.concat(parts, ignore_index=True)


def truth_table(group: Group) -> pd.DataFrame:
    row, firm = np.nonzero(group.lives.performing)
    firms = group.firms
    truth = pd.DataFrame({"as_of": group.month_ends(row), "firm": firm, "pd_1y": firms.true_pds[row, firm]})
    if isinstance(firms, ListedFirms):
        return truth.assign(dd=firms.dd[group.timeline.first + row, firm], asset_vol=firms.asset_vol[firm])
    return truth.assign(dd=np.nan, asset_vol=np.nan)
