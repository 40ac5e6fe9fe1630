"""What happened to a firm after a month's end."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Ints
from pdwatch.validation.panel import NEVER

_MONTHS_APART = 1 << 20


@dataclass(frozen=True)
class Fate:
    """For each row of a firm and a month."""

    wait: Ints
    event: Ints
    """The position of the next default among the events; −1 if there is none."""
    already: Bools
    """The firm was in default at the month's end, though that may not have been known then."""


class Outcomes:
    """Default events, from a frame of `firm`, `date`, `cured_on` and `type`."""

    def __init__(self, events: pd.DataFrame) -> None:
        self.events = events.sort_values(["firm", "date"], ignore_index=True)
        self.firm = self.events["firm"].to_numpy(np.int64)
        self.month = month_numbers(self.events["date"])
        self.bailout = self.events["type"].to_numpy(object) == "bailout"
        self._has_events = np.zeros(self.firm.max(initial=0) + 2, dtype=bool)
        self._has_events[self.firm] = True
        self._keys = self.firm * _MONTHS_APART + self.month
        # Keys rise with the firm, so a running maximum never carries one firm's cure over to the next.
        self._cured = np.maximum.accumulate(self.firm * _MONTHS_APART + month_numbers(self.events["cured_on"]))

    def __len__(self) -> int:
        return len(self.events)

    def after(self, month: Ints | int, firm: Ints) -> Fate:
        wait, event = np.full(len(firm), NEVER, dtype=np.int16), np.full(len(firm), -1, dtype=np.int32)
        already = np.zeros(len(firm), dtype=bool)
        if len(rows := np.flatnonzero(self._has_events.take(firm, mode="clip"))):
            own, months = firm[rows].astype(np.int64), np.broadcast_to(month, len(firm))
            keys = own * _MONTHS_APART + months[rows]
            following = np.searchsorted(self._keys, keys, side="right")
            already[rows] = (following > 0) & (self._cured[following - 1] > keys)
            has_one = (following < len(self)) & (self.firm.take(following, mode="clip") == own)
            rows, following = rows[has_one], following[has_one]
            wait[rows], event[rows] = self.month[following] - months[rows], following
        return Fate(wait, event, already)  # type: ignore[arg-type]


def month_numbers(days: pd.Series) -> Ints:
    """A missing day never comes."""
    months = days.to_numpy("datetime64[s]").astype("datetime64[M]")
    return np.where(np.isnat(months), NEVER, months.astype(np.int64))
