"""Stacks months of PDs into cohorts, and joins each row to its firm's outcome."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Ints
from pdwatch.models.modes import MODES
from pdwatch.models.ratings import AGENCY_SCALE, Scale
from pdwatch.validation.cohorts import DRIVER, EARLIEST, NEVER, NO_DEFAULTS, YEAR, Cohorts, Columns
from pdwatch.validation.findings import Scorer
from pdwatch.validation.outcomes import Outcomes
from pdwatch.validation.rating_records import RatingRecords

MARKS = ("hindsight", "at_cap", "at_floor", "missing_inputs", "out_of_scope", "in_book")
"""The flags that tests read, in the order of their bits in a PD's `marks`."""

PD_COLUMNS = {"firm": np.int32, "pd_1y": np.float64, "pd_5y": np.float64, "risk": np.float64, "marks": np.uint8}
FIRM_COLUMNS = {
    **dict.fromkeys(("sector", "region", "country", "source", "portfolio"), "category"),
    **dict.fromkeys(("audited", "total_assets", "sales", "z_score", "naive_score", "agency_notch"), np.float32),
    "spread_bp": np.float64,
    "ead": np.float64,
}
"""What describes a firm as it stood in the cohort's month."""

_NO_OUTCOME = {"wait": NEVER, "event": -1}

# Building a set of categories takes longer than testing a cohort, so each is built once.
_OVERRIDES = pd.CategoricalDtype(pd.Index(["upgrade", "none", "downgrade"], dtype="str"))
_NO_LABELS = pd.CategoricalDtype(pd.Index([], dtype="str"))


def stack_cohorts(
    months: Mapping[int, Columns],
    outcomes: Outcomes,
    scorer: Scorer,
    through: int = NEVER,
    *,
    dollars_per_unit: float = 1.0,
    with_defaulted: bool = False,
    scale: Scale = AGENCY_SCALE,
    records: RatingRecords | None = None,
) -> Cohorts:
    """Return the months as cohorts, less the firms now known to have been in default already.

    If the `records` have default flags, those are the outcomes, and they say which cohorts are mature.
    """

    numbers = sorted(months)

    def select(first: int, last: int) -> Callable[[str], Any]:
        chosen = {month: months[month] for month in numbers[bisect_left(numbers, first) : bisect_right(numbers, last)]}
        return _Stack(chosen, outcomes, scorer, dollars_per_unit, with_defaulted, scale, records).column

    began = min(months, default=None)
    cohorts = Cohorts(select(EARLIEST, NEVER), scorer, through, began, select, since=outcomes.since)
    if records is None:
        return cohorts
    if records.has_flags:
        through, cohorts = records.through, replace(cohorts, since=EARLIEST)
    elif records.grades and through == NO_DEFAULTS and began is not None and records.known_by < began + YEAR:
        through = began  # no flag can be known yet, so nothing is amiss
    dated, graded = not records.has_flags, bool(records.grades)
    return replace(cohorts, through=through, has_default_dates=dated, has_own_grades=graded, drivers=records.drivers)


@dataclass(frozen=True)
class _Joined:
    """Which rows of some months are in the stack, and what happened to their firms."""

    kept: list[Bools | slice]
    sizes: Ints
    """For each month, the rows that are kept, and their number."""
    rows: Ints
    outcomes: dict[str, Any]
    """The rows of the stack whose firms have an outcome on record, and those outcomes' columns."""

    def __len__(self) -> int:
        return sum(self.sizes.tolist())

    def spread(self, values: np.ndarray, otherwise: int) -> np.ndarray:
        column = np.full(len(self), otherwise, values.dtype)
        column[self.rows] = values
        return column

    def stacked(self, parts: Iterable[np.ndarray], kind: Any) -> np.ndarray:
        """Copy each month's kept rows into place in turn, so that a large book's column is in memory only once."""
        column, start = np.empty(len(self), kind), 0
        for part, kept, size in zip(parts, self.kept, self.sizes.tolist(), strict=True):
            column[start : start + size] = part[kept]
            start += size
        return column

    def labels(self, parts: list[pd.Categorical]) -> pd.Categorical:
        kind, codes = with_shared_categories(parts)
        stacked = self.stacked(codes, np.min_scalar_type(-2 - len(kind.categories)))
        return pd.Categorical.from_codes(stacked, dtype=kind, validate=False)


@dataclass(frozen=True)
class _Stack:
    months: Mapping[int, Columns]
    outcomes: Outcomes
    scorer: Scorer
    dollars_per_unit: float
    with_defaulted: bool
    scale: Scale
    records: RatingRecords | None

    @cached_property
    def joined(self) -> _Joined:
        """Few firms ever default, so only their rows are looked up. A flat file has something to say of every row."""
        firms = [np.asarray(columns["firm"]) for columns in self.months.values()]
        sizes = np.array(list(map(len, firms)), np.intp)
        own = [np.arange(len(one)) if self.records else self.outcomes.among(one) for one in firms]
        counts = list(map(len, own))
        cohort, places = np.repeat(np.arange(len(own)), counts), np.concatenate([np.empty(0, np.intp), *own])
        month = np.array(list(self.months), np.int16)[cohort]
        firm = np.concatenate([np.empty(0, np.int32), *(one[rows] for one, rows in zip(firms, own, strict=True))])
        columns = vars(self.outcomes.after(month, firm)).copy()
        if self.records:
            columns["record"] = self.records.places(month, firm)
            flagged, known = self.records.outcomes(month, columns["record"])
            columns["already"] = columns["already"] | flagged.already
            if self.records.has_flags:
                columns |= {"wait": flagged.wait, "event": flagged.event, "outcome_known": known}
                columns["bailout"] = np.zeros(len(firm), dtype=bool)
        gone, kept = columns["already"] & (not self.with_defaulted), list[Any]([slice(None)] * len(firms))
        for place in set(cohort[gone].tolist()):
            kept[place] = np.ones(sizes[place], dtype=bool)
            kept[place][places[gone & (cohort == place)]] = False
        rows = (np.cumsum(sizes) - sizes)[cohort] + places - np.cumsum(gone)
        sizes -= np.bincount(cohort[gone], minlength=len(sizes))
        return _Joined(kept, sizes, rows[~gone], {name: values[~gone] for name, values in columns.items()})

    @cached_property
    def marks(self) -> Any:
        return self.column("marks")

    def column(self, name: str) -> Any:
        joined = self.joined
        if name in joined.outcomes:
            return joined.spread(joined.outcomes[name], _NO_OUTCOME.get(name, 0))
        if name in MARKS:
            return (self.marks & 1 << MARKS.index(name)) > 0
        if name in ("model_pd_1y", "override_reason", "segment") or name.startswith(DRIVER):
            return self._recorded(name)
        match name:
            case "month":
                return np.repeat(np.array(list(self.months), np.int16), joined.sizes)
            case "outcome_known":
                return np.ones(len(joined), dtype=bool)
            case "grade" | "model_grade":
                return self._grades(name)
            case "override":
                return self._overrides()
            case "bailout":
                return joined.spread(np.append(self.outcomes.bailout, False)[joined.outcomes["event"]], False)
            case "risk_5y":
                return self.column("risk" if MODES[self.scorer.mode].from_share_prices else "pd_5y")
            case "dollar_assets":
                return self.column("total_assets") * self.dollars_per_unit
        kind, parts = (PD_COLUMNS | FIRM_COLUMNS)[name], (columns[name] for columns in self.months.values())
        values = joined.labels(list(parts)) if kind == "category" else joined.stacked(parts, kind)
        if name == "ead":  # rounded, since a sum over portfolios may have been taken in any order
            return np.where(np.isnan(own := self._recorded(name)), np.round(values, 6), own)
        return values

    def _recorded(self, name: str) -> Any:
        """Return a column of the flat file, which is missing for any other source of PDs."""
        if self.records:
            return pd.api.extensions.take(self.records[name], self.joined.outcomes["record"], allow_fill=True)
        if name in ("override_reason", "segment"):
            return self._missing(_NO_LABELS)
        return np.full(len(self.joined), np.nan)

    def _missing(self, kind: pd.CategoricalDtype) -> pd.Categorical:
        return pd.Categorical.from_codes(np.full(len(self.joined), -1, np.int8), dtype=kind, validate=False)

    def _grades(self, name: str) -> Any:
        if self.records and self.records.grades:
            return self._recorded(name)
        kind = categories(self.scale.names, ordered=True)
        if name == "model_grade":
            return self._missing(kind)
        return pd.Categorical.from_codes(self.scale.notches(self.column("pd_1y"), self.column("pd_5y")), dtype=kind)

    def _overrides(self) -> pd.Categorical:
        """Compare the final grade with the model's, or where one is missing, the final PD with the model's."""
        if not self.records:
            return self._missing(_OVERRIDES)
        final, model = (self._grades(name).codes.astype(np.int16) for name in ("grade", "model_grade"))
        by_pd = np.round(self.column("pd_1y") - self.column("model_pd_1y"), 10)
        change = np.where((final >= 0) & (model >= 0), final - model, by_pd)
        codes = np.nan_to_num(np.sign(change) + 1, nan=-1).astype(np.int8)
        return pd.Categorical.from_codes(codes, dtype=_OVERRIDES)


@lru_cache(maxsize=64)
def categories(names: tuple[str, ...], *, ordered: bool = False) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(names, dtype="str"), ordered)


def with_shared_categories(parts: Sequence[pd.Categorical]) -> tuple[pd.CategoricalDtype, Iterator[Ints]]:
    """Return all the parts' categories in their sorted order, and each part's codes among those."""
    kinds = {id(part.dtype): part.dtype for part in parts}  # months mostly share theirs
    names = {key: own.categories.tolist() for key, own in kinds.items()}
    place = {name: code for code, name in enumerate(sorted(set().union(*names.values())))}
    small = np.min_scalar_type(-2 - len(place))
    recoded = {key: np.array([*map(place.get, own), -1], small) for key, own in names.items() if own != list(place)}
    codes = (recoded[id(part.dtype)][part.codes] if id(part.dtype) in recoded else part.codes for part in parts)
    return categories(tuple(place)), codes
