"""Shows cohorts with their booked overrides in place of the model's PDs, so that the overrides can be tested."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Ints
from pdwatch.models.ratings import Scale
from pdwatch.validation.cohorts import EARLIEST, NEVER, Cohorts
from pdwatch.validation.plan import MatureSample

_FIRM_BITS = 32


def as_booked(sample: MatureSample) -> MatureSample:
    """Return the sample's borrowers with their overrides, laid out as a bank's flat file would give them."""
    if sample.cohorts.overrides is None:
        return sample
    return replace(sample, cohorts=_booked(sample.cohorts), history=_booked(sample.history))


def _booked(cohorts: Cohorts) -> Cohorts:
    book = cohorts.among(lambda rows: rows["in_book"])

    def select(first: int, last: int) -> Callable[[str], Any]:
        return _Booked(book.between(first, last)).column

    return replace(book, source=select(EARLIEST, NEVER), select=select, overrides=None)


@dataclass(frozen=True)
class _Booked:
    """Lays overrides over a model's cohorts. Where a flat file has the PDs before its own overrides, those stay."""

    own: Cohorts

    @property
    def overrides(self) -> pd.DataFrame:
        assert self.own.overrides is not None
        return self.own.overrides.rows

    @property
    def scale(self) -> Scale:
        assert self.own.overrides is not None
        return self.own.overrides.scale.at(1)

    @cached_property
    def places(self) -> Ints:
        """Each row's position among the overrides, or −1."""
        known, wanted = (
            np.asarray(rows["month"], np.int64) << _FIRM_BITS | np.asarray(rows["firm"], np.int64)
            for rows in (self.overrides, self.own)
        )
        return np.asarray(pd.Index(known).get_indexer(wanted))

    @cached_property
    def is_models(self) -> Bools:
        """Which rows have no earlier PD than their own, which is then the model's."""
        unknown = self.own["override"].isna()
        return np.asarray(unknown & (unknown.all() | (self.places >= 0)))

    def column(self, name: str) -> Any:
        own, chosen = self.own, self.places >= 0
        match name:
            case "pd_1y":
                return np.where(chosen, self._given(name), own[name])
            case "model_pd_1y":
                return np.where(np.isnan(own[name]) & (self.is_models | chosen), own["pd_1y"], own[name])
            case "grade" | "model_grade" if not own.has_own_grades:
                notches = self.scale.notches(self.column(name.replace("grade", "pd_1y")), np.nan)
                return pd.Categorical.from_codes(notches, self.scale.names, ordered=True)
            case "grade":
                codes = np.where(chosen, own[name].categories.get_indexer(self._given("rating")), own[name].codes)
                return pd.Categorical.from_codes(codes, dtype=own[name].dtype)
            case "model_grade":
                codes = np.where(self.is_models, own["grade"].codes, own[name].codes)
                return pd.Categorical.from_codes(codes, dtype=own[name].dtype)
            case "override":
                change = np.round(self.column("pd_1y") - self.column("model_pd_1y"), 10)
                codes = np.where(self.is_models | chosen, np.sign(change) + 1, own[name].codes)
                return pd.Categorical.from_codes(codes.astype(np.int8), dtype=own[name].dtype)
            case "override_reason":
                return pd.Categorical(np.where(chosen, self._given("reason"), np.asarray(own[name], object)))
        return own[name]

    def _given(self, name: str) -> Any:
        return self.overrides[name].to_numpy()[self.places]
