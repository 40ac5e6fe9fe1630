"""The balance sheets that distances to default rest on."""

from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.standing import is_first, order_by
from pdwatch.data.statements import KnownStatements
from pdwatch.models.arrays import Ints
from pdwatch.models.lookup import places_of, take


def latest_balance_sheets(known: Known) -> pd.DataFrame:
    """Return each firm's liabilities and size in its latest statement of any length, and whether that is `recent`.

    Its `asset_growth` is since its earliest recent statement.
    """
    sheets = _BalanceSheets(known)
    days = [sheets.latest(day) for day in known.days]
    return pd.DataFrame({name: np.concatenate([one[name] for one in days]) for name in days[0]}, copy=False)


class _BalanceSheets(KnownStatements):
    def __init__(self, known: Known) -> None:
        super().__init__(known, ("total_liabilities", "current_liabilities", "total_assets", "equity"))
        self._figures = {item: values[self._all.order] for item, values in self._items.items()}

    def latest(self, day: date) -> dict[str, np.ndarray]:
        places, oldest, assets = self._sound_at(day), self._oldest(day), self._figures["total_assets"]
        this = self._last_of_each_firm(places)
        sized = places[(self._end[places] >= oldest) & ~np.isnan(assets[places])]
        first = sized[is_first(self._firm[sized]) & (assets[sized] != 0)]
        earliest_assets = take(assets[first], places_of(self._firm[this], self._firm[first]), np.nan)
        figures = {item: values[this] for item, values in self._figures.items()}
        book_value = np.fmax(figures.pop("equity"), assets[this] / 10)
        return figures | {
            "as_of": np.full(len(this), day, "datetime64[ms]"),
            "firm": self._firm[this],
            "period_end": self._end[this].astype("datetime64[D]").astype("datetime64[ms]"),
            "recent": self._end[this] >= oldest,
            "book_value": np.where(book_value > 0, book_value, np.nan),
            "asset_growth": assets[this] / earliest_assets,
        }

    def _last_of_each_firm(self, places: Ints) -> Ints:
        """Of those that end on the last day, one with liabilities wins, then the last known, and then the longest."""
        starts = np.flatnonzero(is_first(self._firm[places]))
        sizes, end = np.diff(starts, append=len(places)), self._end[places]
        last = places[end == end[starts + sizes - 1].repeat(sizes)]
        has_liabilities = ~np.isnan(self._figures["total_liabilities"][last])
        last = last[order_by(self._firm[last], has_liabilities, self._all.known_on[last], self._months[last])]
        return np.asarray(last[is_first(self._firm[last])])
