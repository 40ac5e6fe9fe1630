"""Default events, and the rule that says what happened to a firm after a month's end."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdwatch.models.arrays import Bools, Ints
from pdwatch.months import month_number
from pdwatch.validation.cohorts import EARLIEST, NEVER

_MONTHS_APART = 1 << 20


@dataclass(frozen=True)
class TimeToDefault:
    """What followed, for each of some firms at a month's end."""

    wait: NDArray[np.int16]
    """The months to the firm's next default, or `NEVER`."""
    event: NDArray[np.int32]
    """The position of that default among the events, or −1."""
    already: Bools
    """Whether the firm was in default at the month's end, though that may not have been known then."""


class Outcomes:
    """Default events, from a frame of `firm`, `date`, `cured_on` and `type`."""

    def __init__(self, events: pd.DataFrame, complete_from: date | None = None) -> None:
        self.since = month_number(complete_from) - 1 if complete_from else EARLIEST
        """The first cohort whose horizon lies within the records."""
        firm, day = events["firm"].to_numpy(np.int64), events["date"].to_numpy("datetime64[s]")
        self._given, self._order = events, np.lexsort((day, firm))
        self.firm, self.month = firm[self._order], month_numbers(day[self._order])
        self.bailout = np.asarray(events["type"].array == "bailout", dtype=bool)[self._order]
        self._has_event = np.zeros(self.firm.max(initial=0) + 2, dtype=bool)
        self._has_event[self.firm] = True
        self._keys = self.firm * _MONTHS_APART + self.month
        # Keys rise with the firm, so a running maximum never carries one firm's cure over to the next.
        cured = month_numbers(events["cured_on"])[self._order]
        self._cured = np.maximum.accumulate(self.firm * _MONTHS_APART + cured)

    @cached_property
    def events(self) -> pd.DataFrame:
        """The events in the order of their firm and date."""
        return self._given.iloc[self._order].reset_index(drop=True)

    def __len__(self) -> int:
        return len(self.firm)

    def among(self, firm: Ints) -> Ints:
        """Return the places of the firms that have a default on record, of any date."""
        return np.flatnonzero(self._has_event.take(firm, mode="clip"))

    def after(self, month: NDArray[Any] | int, firm: Ints) -> TimeToDefault:
        """Return what followed for each firm after the end of its month."""
        wait, event = np.full(len(firm), NEVER, dtype=np.int16), np.full(len(firm), -1, dtype=np.int32)
        already = np.zeros(len(firm), dtype=bool)
        if len(rows := self.among(firm)):
            own, months = firm[rows].astype(np.int64), month[rows] if isinstance(month, np.ndarray) else month
            keys = own * _MONTHS_APART + months
            following = np.searchsorted(self._keys, keys, side="right")
            already[rows] = (following > 0) & (self._cured[following - 1] > keys)
            has_one = (following < len(self)) & (self.firm.take(following, mode="clip") == own)
            rows, following = rows[has_one], following[has_one]
            wait[rows], event[rows] = self._keys[following] - keys[has_one], following
        return TimeToDefault(wait, event, already)


def before_the_first_default(day: date) -> str:
    """Return the warning for cohorts that may only seem free of defaults."""
    return (
        f"Cohorts that end before the first default, of {day:%Y-%m}, are tested as free of defaults. "
        "Say when the records begin with load --defaults-from."
    )


def month_numbers(days: pd.Series | NDArray[np.datetime64]) -> Ints:
    """Return each day's month number, and `NEVER` for a missing day."""
    months = np.asarray(days, "datetime64[s]").astype("datetime64[M]")
    return np.where(np.isnat(months), NEVER, months.astype(np.int64))
