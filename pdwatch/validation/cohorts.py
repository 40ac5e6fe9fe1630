"""Cohorts: one source's PDs month by month, each beside its firm's segments and what then happened to the firm."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.months import numbered_month
from pdwatch.validation.findings import Finding, Scorer

if TYPE_CHECKING:
    import pandas as pd

    from pdwatch.models.ratings import Scale

NEVER = 30_000
"""The `wait` of a firm that has no later default, and a month number after any data."""
EARLIEST = -30_000
"""A month number before any data."""
NO_DEFAULTS = EARLIEST
"""The `through` of cohorts with no known default, where "none happened" can't be told from "none was loaded"."""
YEAR = 12
DRIVER = "driver:"
"""Goes before a risk driver's name, to make that of its column."""
NO_DEFAULT_DATES = (
    "A default flag has no date, so the tests at 3, 6 and 60 months, the early-warning paths and the lead times are "
    "left out."
)


class Columns(Protocol):
    """Arrays of one length, by name."""

    def __getitem__(self, name: str, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class BookedOverrides:
    """The overrides that were booked in place of one model's PDs."""

    rows: "pd.DataFrame"
    """`month`, `firm`, `pd_1y`, `rating` and `reason`."""
    scale: "Scale"


@dataclass(frozen=True, eq=False)
class Cohorts:
    """An immutable sample of PDs, in month order. A column is worked out when it is first asked for.

    `month` is a month number, and `firm` a small whole number. `risk` ranks the rows as `pd_1y` does, but without
    the ties at its bounds. `wait` is the months to the firm's next default, and `event` identifies that default.

    `grade` and `model_grade` are categories from the best to the worst, and `override` compares the two. With
    `model_pd_1y`, `override_reason`, `segment` and `ead`, they are missing where the source has none.
    """

    source: Callable[[str], Any]
    scorer: Scorer | None = None
    through: int = NEVER
    """The month through which defaults are complete."""
    began: int | None = None
    """The scorer's first month, whichever rows have since been left out."""
    select: Callable[[int, int], Callable[[str], Any]] | None = None
    """Gives the source of a range of months without reading the others."""
    has_default_dates: bool = True
    """False where outcomes are twelve-month flags. `wait` is then 12 for every default, and `outcome_known` is false
    for a row without a flag. `mature` leaves those out."""
    has_own_grades: bool = False
    """Whether `grade` is the bank's own, and not the rating that the PD implies."""
    drivers: tuple[str, ...] = ()
    since: int = EARLIEST
    """The first cohort whose defaults are on record. Earlier ones never mature."""
    overrides: BookedOverrides | None = None
    """No column shows these. Only the tests of overrides see them, through `as_booked`."""
    _columns: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, columns: Mapping[str, Any], scorer: Scorer | None = None, through: int = NEVER) -> "Cohorts":
        return cls(columns.__getitem__, scorer, through)

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            self._columns[name] = self.source(name)
        return self._columns[name]

    def __len__(self) -> int:
        return len(self.source.places if isinstance(self.source, _Picked) else self["month"])

    def at(self, name: str, places: Ints) -> Any:
        """Return a few rows of a column, without working out the rest of a segment's."""
        if isinstance(self.source, _Picked) and name not in self._columns:
            return self.source.cohorts.at(name, self.source.places[places])
        return self[name][places]

    def once(self, name: str) -> Any:
        """Return a column without keeping it in memory."""
        return self._columns[name] if name in self._columns else self.source(name)

    def where(self, rows: Bools | Ints | slice) -> "Cohorts":
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if (count := np.count_nonzero(rows)) == len(rows):
                return self
            # NumPy copies most of an array quickest by a mask, and a small part of it by its places.
            if count < 0.9 * len(rows):
                return self._from(_Picked(self, np.flatnonzero(rows)))
        return self._from(lambda name: self[name][rows])

    def among(self, holds: Callable[["Cohorts"], Bools]) -> "Cohorts":
        """Return the rows for which the condition holds. It is evaluated only for the months that are then used."""

        def select(first: int, last: int) -> Callable[[str], Any]:
            return _Filtered(self.between(first, last), holds).column

        return self._from(select(EARLIEST, NEVER), select)

    def with_columns(self, **columns: Any) -> "Cohorts":
        return self._from(lambda name: columns[name] if name in columns else self[name])

    def between(self, first: int, last: int) -> "Cohorts":
        if (select := self.select) is None:
            return self.where(self._rows_of(first, last))
        return self._from(select(first, last), lambda low, high: select(max(first, low), min(last, high)))

    def mature(self, horizon: int = YEAR) -> "Cohorts":
        """Return the cohorts whose horizon has ended. Beyond a year, only the rows with a five-year PD count."""
        ended = self.between(self.since, self.through - horizon)
        if not self.has_default_dates:
            return ended.among(lambda rows: rows["outcome_known"]) if horizon == YEAR else self.between(NEVER, NEVER)
        return ended.among(lambda rows: ~np.isnan(rows["pd_5y"])) if horizon > YEAR else ended

    def _from(self, source: Callable[[str], Any], select: Any = None) -> "Cohorts":
        return replace(self, source=source, select=select)

    def _rows_of(self, first: int, last: int) -> slice:
        month = self["month"]
        bounds = np.array([max(first, EARLIEST), max(first, last + 1, EARLIEST)], dtype=month.dtype)
        return slice(*np.searchsorted(month, bounds))

    @cached_property
    def months(self) -> list[int]:
        month = self["month"]
        return [*month[:1].tolist(), *month[1:][month[1:] != month[:-1]].tolist()]

    def slices(self) -> Iterator[tuple[int, slice]]:
        return ((month, self._rows_of(month, month)) for month in self.months)

    def cohorts(self) -> Iterable[tuple[int, "Cohorts"]]:
        return ((month, self.where(rows)) for month, rows in self.slices())

    def defaulted(self, horizon: int) -> Bools:
        return np.asarray(self["wait"] <= horizon)

    def events(self, horizon: int) -> int:
        """Count the distinct defaults. One default sits in as many rows as there are cohorts before it."""
        events = np.sort(self.at("event", np.flatnonzero(self.defaulted(horizon))))
        return len(events) - int(np.count_nonzero(events[1:] == events[:-1]))

    def pds(self, horizon: int) -> Floats:
        """Return the PDs over the horizon, with a constant hazard within the first year."""
        if horizon >= YEAR:
            return np.asarray(self["pd_1y" if horizon == YEAR else "pd_5y"])
        return np.asarray(1 - (1 - self["pd_1y"]) ** (horizon / YEAR))

    def risks(self, horizon: int) -> Floats:
        return np.asarray(self["risk" if horizon <= YEAR else "risk_5y"])

    def without_bailouts(self, horizon: int = NEVER) -> "Cohorts":
        return self.where(~(self["bailout"] & self.defaulted(horizon)))

    def matched(self, other: "Cohorts", values: NDArray[Any], *, lag: int = 0) -> Floats:
        """Return for each row the value of the same firm's row in `other`, `lag` months earlier, or else NaN."""
        found = np.empty(len(self))
        firms = int(max(self["firm"].max(initial=0), other["firm"].max(initial=0))) + 1
        for month, rows in self.slices():
            theirs, by_firm = other._rows_of(month - lag, month - lag), np.full(firms, np.nan)
            by_firm[other["firm"][theirs]] = values[theirs]
            by_firm.take(self["firm"][rows], out=found[rows], mode="clip")
        return found

    def dated(self, finding: Finding, horizon: int | None) -> Finding:
        """Return the finding, marked with the horizon and the cohorts that it is based on."""
        marks: dict[str, Any] = {"horizon": horizon, "provisional": horizon is not None and horizon < YEAR}
        if len(self):
            first, last = map(numbered_month, self.at("month", np.array([0, -1])))
            marks |= {"cohort_from": first, "cohort_to": last, "in_sample": bool(self["hindsight"].any())}
        return replace(finding, **marks)


@dataclass(frozen=True)
class _Picked:
    """The source of the rows at some places among other cohorts."""

    cohorts: Cohorts
    places: Ints

    def __call__(self, name: str) -> Any:
        return self.cohorts[name].take(self.places)


@dataclass(frozen=True)
class _Filtered:
    cohorts: Cohorts
    holds: Callable[[Cohorts], Bools]

    @cached_property
    def rows(self) -> Bools | slice:
        kept = np.asarray(self.holds(self.cohorts))
        return slice(None) if kept.all() else kept

    def column(self, name: str) -> Any:
        rows = self.rows
        return self.cohorts.once(name)[rows]
