"""What a bank's flat file says beside its PDs: grades, overrides, segments, exposures, risk drivers and outcomes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.ratings import Scale
from pdwatch.validation.cohorts import DRIVER, NEVER, NO_DEFAULTS, YEAR
from pdwatch.validation.outcomes import TimeToDefault

LEAST_KNOWN = 0.5
"""The share of a cohort's flags that must be known. Defaults are filled in first, so fewer would overstate its rate."""

_MONTHS_APART = 1 << 20


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Every loaded row of one outside model, in the order of `firm`, then `date`, and then the winner last.

    `month` is the number of the month in which a row became known, and `dated` that of its date. `defaulted` is 1, 0
    or NaN. The categories of `grade` and `model_grade` are the same.
    """

    rows: pd.DataFrame
    master_scale: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Any:
        column = self.rows[name]
        return column.array if column.dtype == "category" else column.to_numpy()

    @cached_property
    def keys(self) -> Ints:
        return np.asarray(self["firm"].astype(np.int64) * _MONTHS_APART + self["month"])

    @cached_property
    def standing(self) -> Ints:
        """The rows that were their firm's latest score at the end of the month in which they became known."""
        beaten_from = np.minimum.accumulate(self.keys[::-1])[::-1]
        return np.flatnonzero(np.append(self.keys[:-1] < beaten_from[1:], True))

    @cached_property
    def score(self) -> Ints:
        """A number for each firm and date, which a row shares with those that correct it."""
        return np.asarray(np.cumsum(_changes(self["firm"]) | _changes(self["date"])) - 1)


@dataclass(frozen=True, eq=False)
class RatingRecords:
    """A model's snapshots as they were known at the end of one month. Nothing here depends on a later row or flag."""

    snapshots: Snapshots
    known_by: int

    def __getitem__(self, name: str) -> Any:
        """Return a column of the rows that have stood, in the order of their firm and month."""
        if name == "model_grade" and self.model_grades_are_implied:
            return self._implied_model_grades
        if name in ("grade", "model_grade"):
            written = self.snapshots[name][self._rows]
            return written.set_categories(self.grades, ordered=True)
        return self.snapshots[name][self._rows]

    @cached_property
    def _rows(self) -> Ints:
        standing = self.snapshots.standing
        return np.asarray(standing[self.snapshots["month"][standing] <= self.known_by])

    def places(self, month: NDArray[Any], firm: Ints) -> Ints:
        """Return the row that stood for each firm in its month, or −1."""
        keys, wanted = self.snapshots.keys[self._rows], firm.astype(np.int64) * _MONTHS_APART
        place = np.searchsorted(keys, wanted + month, side="right") - 1
        return np.where(np.append(self["firm"], -1)[place] == firm, place, -1)

    @cached_property
    def drivers(self) -> tuple[str, ...]:
        names = (name for name in self.snapshots.rows if str(name).startswith(DRIVER))
        return tuple(name.removeprefix(DRIVER) for name in names if not np.isnan(self[name]).all())

    @cached_property
    def grades(self) -> list[str]:
        """The bank's grades, best first: the master scale if they are all on it, or else by their mean PDs."""
        performing = self._rows[self["pd_1y"] < 1]
        names = self.snapshots["grade"].categories
        final, model = (
            _mean_pds(self.snapshots[grade].codes[performing], self.snapshots[pds][performing], len(names))
            for grade, pds in (("grade", "pd_1y"), ("model_grade", "model_pd_1y"))
        )
        if np.isnan(final).all():
            return []
        means = pd.Series(np.where(np.isnan(final), model, final), names).dropna().sort_index()
        on_scale = means.index.isin(self.snapshots.master_scale).all()
        return list(self.snapshots.master_scale if on_scale else means.sort_values(kind="stable").index)

    @cached_property
    def model_grades_are_implied(self) -> bool:
        """Whether the file has no model grades, and most final PDs differ from the model's, as a grade's PD does."""
        if not self.grades or (self.snapshots["model_grade"].codes[self._rows] >= 0).any():
            return False
        gaps = np.round(self["pd_1y"] - self["model_pd_1y"], 10)
        return bool(np.count_nonzero(np.abs(gaps) > 0) > np.count_nonzero(gaps == 0))

    @cached_property
    def _implied_model_grades(self) -> pd.Categorical:
        """The grade nearest to each model PD, by the grades' mean PDs in the row's year, since scales are revised."""
        final, year = self["grade"], self["dated"] // YEAR
        graded, codes = np.where(self.in_default, -1, final.codes), np.full(len(year), -1)
        in_all_years = _mean_pds(graded, self["pd_1y"], len(self.grades))
        for rows in (year == one for one in np.unique(year)):
            means = pd.Series(_mean_pds(graded[rows], self["pd_1y"][rows], len(self.grades)))
            means = means.fillna(pd.Series(in_all_years)).dropna().sort_values(kind="stable")
            scale = Scale(tuple(final.categories[means.index]), tuple(means), years=1)
            codes[rows] = np.append(means.index, -1)[scale.notches(self["model_pd_1y"][rows], np.nan)]
        return pd.Categorical.from_codes(codes, dtype=final.dtype)

    @cached_property
    def unranked_model_grades(self) -> list[str]:
        """The model grades that are never final and have no PD, so that their place on the scale is unknown."""
        written = self.snapshots["model_grade"][self._rows[~self.in_default]].remove_unused_categories().categories
        return sorted(set(written) - set(self.grades)) if self.grades else []

    @cached_property
    def in_default(self) -> Bools:
        """Whether a row is of an obligor already in default, which a bank shows by a PD of 100%."""
        return np.asarray((self["pd_1y"] == 1) & (bool(self.grades) or self.has_flags))

    @cached_property
    def _flags(self) -> Floats:
        """Each row's flag in its latest correction. Only the first row to stand for a firm and date has one."""
        every, score = self.snapshots, self.snapshots.score
        known = np.flatnonzero((every["month"] <= self.known_by) & (every["dated"] + YEAR <= self.known_by))
        latest = known[_changes(score[known][::-1])[::-1]]
        by_score = np.full(len(score), np.nan)
        by_score[score[latest]] = every["defaulted"][latest]
        return np.where(_changes(score[self._rows]), by_score[score[self._rows]], np.nan)

    @cached_property
    def has_flags(self) -> bool:
        return not np.isnan(self._flags).all()

    @cached_property
    def outcome_known(self) -> Bools:
        """Whether a row's flag is known, in a cohort where enough of them are."""
        performing = ~self.in_default
        known, cohort = ~np.isnan(self._flags) & performing, self["month"] - self["month"].min(initial=0)
        rows, flagged, survived = (np.bincount(cohort, one) for one in (performing, known, self._flags == 0))
        enough = (flagged == rows) | ((flagged >= LEAST_KNOWN * rows) & (survived > 0))
        return np.asarray(known & enough[cohort])

    @cached_property
    def through(self) -> int:
        """The month through which the flags tell who defaulted."""
        months = self["month"][self.outcome_known]
        return min(int(months.max()) + YEAR, self.known_by) if len(months) else NO_DEFAULTS

    @cached_property
    def _events(self) -> NDArray[np.int32]:
        """The fewest defaults that explain the flags. An obligor's flags within twelve months of the first are of
        one default, unless a survival lies between them."""
        known = np.flatnonzero(self.outcome_known)
        defaulted, firm = self._flags[known] == 1, self["firm"][known]
        anew = (_changes(firm) | _changes(defaulted))[defaulted]
        flagged, events = known[defaulted], np.full(len(self._rows), -1, np.int32)
        event, first = -1, 0
        for row, month, is_new in zip(flagged.tolist(), self["dated"][flagged].tolist(), anew.tolist(), strict=True):
            if is_new or month >= first + YEAR:
                event, first = event + 1, month
            events[row] = event
        return events

    def outcomes(self, month: NDArray[Any], place: Ints) -> tuple[TimeToDefault, Bools]:
        """Return what followed the rows at these places, and for which that is known. A carried score has no flag."""
        known = np.append(self.outcome_known, False)[place] & (np.append(self["month"], NEVER)[place] == month)
        event = np.where(known, np.append(self._events, -1)[place], -1).astype(np.int32)
        wait = np.where(event >= 0, YEAR, NEVER).astype(np.int16)
        return TimeToDefault(wait, event, np.append(self.in_default, False)[place]), known


def _changes(values: Any) -> Bools:
    """Say which values differ from the one before. The first does."""
    return np.append(True, values[1:] != values[:-1])[: len(values)]


def _mean_pds(codes: Ints, pds: Floats, grades: int) -> Floats:
    """Return each grade's mean PD, rounded so that the order of the rows can't break a tie."""
    both = (codes >= 0) & ~np.isnan(pds)
    with np.errstate(invalid="ignore"):
        return np.round(np.bincount(codes[both], pds[both], grades) / np.bincount(codes[both], None, grades), 10)
