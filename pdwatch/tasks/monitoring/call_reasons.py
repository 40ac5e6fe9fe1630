"""Says what happened to a borrower whose rating fell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pdwatch.data.column_arrays import labels_of
from pdwatch.models.arrays import Bools, Floats, Ints, Texts
from pdwatch.models.lookup import places_of
from pdwatch.models.market.causes import MARKET_CAUSES, distance_changes
from pdwatch.models.modes import MODES
from pdwatch.models.ratings import Scale
from pdwatch.tasks.scoring.booked_pds import figures_of

_PERIODS = {3: "three months", 12: "twelve months"}
_FROM_PRICES = [code for code, mode in MODES.items() if mode.from_share_prices]
_SHARES = np.array(
    [
        " Its sector's cycle explains all of that.",
        *(f" Its accounts explain {percent}% of that, and the cycle {100 - percent}%." for percent in range(1, 100)),
        " Its accounts explain all of that.",
        "",
    ],
    dtype=object,
)
"""By the percentage that the accounts explain, and lastly for a fall that can't be split."""


@dataclass(frozen=True)
class Standing:
    """One month's booked PDs of the borrowers, and its distances to default, each by firm."""

    booked: pd.DataFrame
    distances: pd.DataFrame

    def for_later(self) -> "Standing":
        """Return only what later lists read, in little memory, since a backfill holds a year of months."""
        booked = {name: self.booked[name] for name in ("version", "pd_1y", "pd_5y", "unadjusted_1y")}
        booked |= {name: labels_of(self.booked[name]) for name in ("model", "mode")}
        return Standing(pd.DataFrame(booked, copy=False), self.distances)

    def is_new_version(self, here: Ints, then: "Standing", there: Ints) -> Bools:
        """Say of these rows, and the same firms' rows then, whether one model gave both PDs in different versions."""
        now, was = (one.booked["version"].to_numpy(np.int64, na_value=0) for one in (self, then))
        if (differs := now[here] != was[there]).any():
            differs &= np.asarray(self.booked["model"].array[here]) == np.asarray(then.booked["model"].array[there])
        return np.asarray(differs)


def fall_reasons(
    firms: pd.Index, notches: Ints, months: int, then: Standing, now: Standing, scale: Scale
) -> dict[int, str]:
    """Return for each firm how far it fell over these months, and why."""
    there, here = (places_of(firms, one.booked.index) for one in (then, now))
    was, is_now = (
        {name: one.booked[name].to_numpy(float)[at] for name in ("pd_1y", "pd_5y", "unadjusted_1y")}
        for one, at in ((then, there), (now, here))
    )
    modes = then.booked["mode"].array[there].to_numpy(), now.booked["mode"].array[here].to_numpy()
    causes = np.full(len(firms), "", dtype=object)
    switched, new_version = modes[0] != modes[1], now.is_new_version(here, then, there)
    causes[switched] = [
        f" Its booked PD was {_source(old)}, and is now {_source(new)}."
        for old, new in zip(modes[0][switched], modes[1][switched], strict=True)
    ]
    causes[new_version] += " Its model has a new version, and the median fall under that version is not counted."
    adjusted = np.flatnonzero(~new_version & ~np.isnan(was["unadjusted_1y"] + is_now["unadjusted_1y"]))
    causes[adjusted] = _accounts_and_cycle(*({name: one[name][adjusted] for name in one} for one in (was, is_now)))
    columns = [*MARKET_CAUSES, "asset_value", "dd"]
    before, after = (figures_of(one.distances, firms, columns) for one in (then, now))
    listed = np.flatnonzero(~switched & np.isin(modes[1], _FROM_PRICES) & (after["dd"] < before["dd"]))
    if len(listed):
        solved = ({name: one[name][listed] for name in columns} for one in (before, after))
        causes[listed] += np.array(list(_price_volatility_and_debt(*solved)), dtype=object)
    ratings = [scale.rate(one["pd_1y"], one["pd_5y"]) for one in (was, is_now)]
    rows = (one.tolist() for one in (firms, notches, *ratings, was["pd_1y"], is_now["pd_1y"], causes))
    return {
        firm: f"It fell {fallen} notches in {_PERIODS[months]}, from {old} to {new}, and its one-year PD went from "
        f"{old_pd:.2%} to {new_pd:.2%}.{why}"
        for firm, fallen, old, new, old_pd, new_pd, why in zip(*rows, strict=True)
    }


def _source(mode: str) -> str:
    return f"the {MODES[mode].title}" if mode in MODES else "an override"


def _accounts_and_cycle(was: dict[str, Floats], is_now: dict[str, Floats]) -> Texts:
    """The cycle adjustment is a shift on the probit scale, so the two parts add up there."""
    whole, accounts = (ndtri(is_now[name]) - ndtri(was[name]) for name in ("pd_1y", "unadjusted_1y"))
    share = np.divide(accounts, whole, out=np.full(len(whole), np.nan), where=whole > 0)
    return np.asarray(_SHARES[np.nan_to_num(np.round(100 * share.clip(0, 1)), nan=-1).astype(np.intp)])


def _price_volatility_and_debt(before: dict[str, Floats], after: dict[str, Floats]) -> Iterator[str]:
    parts = distance_changes(before, after)
    moves = (np.round(100 * (after[name] / before[name] - 1)).astype(int) for name in ("equity_value", "default_point"))
    levels = (month[name] for name in ("dd", "asset_vol") for month in (before, after))
    rows = (one.tolist() for one in (*parts.values(), *moves, *levels))
    for price, volatility, debt, value_move, debt_move, old_dd, new_dd, old_vol, new_vol in zip(*rows, strict=True):
        yield (
            f" Its distance to default went from {old_dd:z.2f} to {new_dd:z.2f}: {price:+z.2f} from the share price "
            f"(market value {_move(value_move)}), {volatility:+z.2f} from volatility ({old_vol:.0%} to {new_vol:.0%}) "
            f"and {debt:+z.2f} from debt (default point {_move(debt_move)})."
        )


def _move(percent: int) -> str:
    return f"{'up' if percent > 0 else 'down'} {abs(percent)}%" if percent else "unchanged"
