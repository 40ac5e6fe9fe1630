"""The simulation's calendar. Months are numbered from the first one simulated, so they can index arrays."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from pdwatch.models.arrays import Ints
from pdwatch.months import add_months, months_between

Days = NDArray[np.datetime64]

LAST_MONTH = date(2024, 12, 31)
HORIZON = 12
# The first month's score needs two yearly statements that were already published by then.
_RUN_IN_YEARS = 3


@dataclass(frozen=True)
class Timeline:
    """A run-in, the months `first` to `last` in which firms live, and a horizon for the last true PDs."""

    years: int

    @property
    def first(self) -> int:
        return 12 * _RUN_IN_YEARS

    @property
    def last(self) -> int:
        return self.first + 12 * self.years - 1

    @property
    def length(self) -> int:
        return self.last + 1 + HORIZON

    @property
    def months(self) -> range:
        return range(self.first, self.last + 1)

    def number(self, day: date) -> int:
        return self.last - months_between(day, LAST_MONTH)

    def as_date(self, month: int) -> date:
        return add_months(LAST_MONTH, month - self.last)

    def starts(self, months: Ints | int) -> Days:
        first_days: Days = np.datetime64(LAST_MONTH, "M") + (np.asarray(months) - self.last)
        return first_days.astype("datetime64[D]")

    def ends(self, months: Ints | int) -> Days:
        return self.starts(months + 1) - np.timedelta64(1, "D")

    def trading_days(self, month: int) -> Days:
        """Return the weekdays, less nine holidays a year, which leaves the usual 252 or so."""
        days = self.starts(month) + np.arange(self.as_date(month).day)
        weekdays: Days = days[np.is_busday(days)]
        return weekdays if month % 12 in (1, 5, 9) else weekdays[1:]
