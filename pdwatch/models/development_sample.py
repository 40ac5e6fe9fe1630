"""A development sample: each row's outcome, which rows go in, and why the others don't."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.errors import InputError
from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.formulas import column
from pdwatch.models.protocol import Model
from pdwatch.models.specs import Spec

FEWEST_DEFAULTS = 20
HORIZONS = {1: "one year", 5: "five years"}
UNSCORED = "too few inputs for a PD"


@dataclass(frozen=True)
class Sample:
    """The rows that are kept at one horizon, and their outcomes. Each array has a value for every row, kept or not."""

    kept: Bools
    excluded: dict[str, int]
    """Each row counts once, under the first reason that applies, so the counts add up."""
    outcome: Floats
    events: Floats
    """A number for each distinct default, on the rows that it follows. NaN on the others."""

    @property
    def rows(self) -> int:
        return int(self.kept.sum())

    @property
    def defaults(self) -> int:
        """Count the distinct defaults. One default can follow several rows."""
        return len(np.unique(self.events[self.kept & (self.outcome == 1)]))

    @property
    def rate(self) -> float:
        return float(self.outcome[self.kept].mean()) if self.rows else float("nan")

    def without(self, reason: str, applies: Bools) -> "Sample":
        count = self.excluded.get(reason, 0) + int(np.sum(self.kept & applies))
        return Sample(self.kept & ~applies, self.excluded | {reason: count}, self.outcome, self.events)

    def has_enough(self, fewest: int = FEWEST_DEFAULTS) -> bool:
        return min(self.defaults, int(np.sum(self.outcome[self.kept] == 0))) >= fewest

    def require(self, fewest: int = FEWEST_DEFAULTS, remedy: str = "") -> None:
        if not self.has_enough(fewest):
            raise InputError(
                f"The sample has {self.defaults:,} defaults in {self.rows:,} rows with a mature outcome, and this "
                f"needs {fewest} defaults and as many survivors.{self.left_out} "
                + (remedy or "Load a longer history, or use the shadow rating model, which is fitted on ratings.")
            )

    @property
    def left_out(self) -> str:
        counts = [f"{reason}, {count:,}" for reason, count in self.excluded.items() if count]
        return f" Rows left out: {'; '.join(counts)}." if counts else ""


def known_by(sample: pd.DataFrame, cutoff: date) -> pd.DataFrame:
    """Return the sample as it stood at the cut-off: without later rows, defaults and ratings."""
    if missing := [name for name in ("firm", "known_on", "defaulted_on", "default_known_on") if name not in sample]:
        raise InputError(f"The sample has no column {missing[0]}. Add it.")
    end = pd.Timestamp(cutoff)
    days = ("known_on", "defaulted_on", "default_known_on", "rating_known_on")
    rows = sample.assign(**{name: sample[name].astype("datetime64[s]") for name in days if name in sample})
    rows = rows[rows["known_on"] <= end].reset_index(drop=True)
    rows["defaulted_on"] = rows["defaulted_on"].mask((rows["default_known_on"] > end) | (rows["defaulted_on"] > end))
    if "rating_known_on" in rows:
        rows["rating_notch"] = rows["rating_notch"].mask(rows["rating_known_on"] > end)
    return rows


def outcomes(rows: pd.DataFrame, years: int, cutoff: date) -> Floats:
    """Return 1 for a default within the horizon, else 0; NaN until the horizon has ended, whatever has happened.

    This is the backtest's rule, taken from the day on which a row became known and not from a month's end.
    """
    end = rows["known_on"] + pd.DateOffset(years=years)
    end = end.mask(rows["known_on"].dt.is_month_end, end + pd.offsets.MonthEnd(0))
    return np.where(end <= pd.Timestamp(cutoff), rows["defaulted_on"] <= end, np.nan)


def select_sample(rows: pd.DataFrame, spec: Spec, years: int, cutoff: date | None) -> Sample:
    """Select the rows of `known_by` on which default rates are measured. Without a cut-off, none needs an outcome."""
    if cutoff is None:
        return _select(rows, spec, np.full(len(rows), np.nan), np.full(len(rows), np.nan), None)
    outcome = outcomes(rows, years, cutoff)
    events = np.full(len(rows), np.nan)
    events[outcome == 1] = rows.loc[outcome == 1, ["firm", "defaulted_on"]].groupby(["firm", "defaulted_on"]).ngroup()
    sample = _select(rows, spec, outcome, events, "no mature outcome")
    return (
        sample.without("before the records of defaults", rows["unrecorded"].to_numpy())
        if "unrecorded" in rows
        else sample
    )


def select_rated(rows: pd.DataFrame, spec: Spec) -> Sample:
    """Select the rows with an agency rating. The outcome is its notch."""
    return _select(rows, spec, column(rows, "rating_notch"), np.full(len(rows), np.nan), "not rated")


def _select(rows: pd.DataFrame, spec: Spec, outcome: Floats, events: Floats, unknown: str | None) -> Sample:
    reasons = {unknown: np.isnan(outcome)} if unknown else {}
    reasons["already in default"] = (rows["defaulted_on"] <= rows["known_on"]).to_numpy()
    reasons |= spec.exclusions(rows)
    sample = Sample(np.ones(len(rows), dtype=bool), {}, outcome, events)
    for reason, applies in reasons.items():
        sample = sample.without(reason, applies)
    return sample


def scored_sample(model: Model, rows: pd.DataFrame, years: int, cutoff: date | None) -> Sample:
    """Select the rows on which a model is calibrated: those of its spec's sample to which it gives a PD."""
    sample = select_sample(model.in_own_money(rows), model.spec, years, cutoff)
    return sample.without(UNSCORED, np.isnan(model.score(rows).pd_1y))


def defaults_behind(rows: pd.DataFrame, sample: Sample) -> str:
    """Say what a calibration to this sample rests on."""
    return f"this workspace's {sample.defaults:,} defaults after {sample.rows:,} rows from {span(rows, sample)}"


def span(rows: pd.DataFrame, sample: Sample) -> str:
    days = rows.loc[sample.kept, "known_on"]
    return f"{days.min():%Y-%m} to {days.max():%Y-%m}"


def equal_groups(values: Floats, groups: int) -> Floats:
    """Number the rows' equal-sized groups from 1 upwards. Tied values stay together, and a missing one has no group."""
    return np.asarray(np.ceil(pd.Series(values).rank(pct=True) * groups))
