"""Calibration by grade and by segment: each group's counts, and its defaults against its share of everyone's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtrc, betainc, betaincinv, ndtr, ndtri

from pdwatch.models.arrays import Floats, Ints
from pdwatch.validation.cohorts import YEAR, Cohorts

UNKNOWN = "unknown"
_REACH, _TAIL = 6.0, 0.025


@dataclass(frozen=True)
class Groups:
    """The rows of some cohorts, one cohort after another, each with the place of its group among `names`."""

    names: list[str]
    place: Ints

    @classmethod
    def of(cls, cohorts: Sequence[Cohorts], cut: str) -> "Groups":
        """Group by a column of categories. Grades keep their order, and rows without a label come last."""
        labels = [cohort[cut] for cohort in cohorts]
        own = [label.categories.tolist() for label in labels]
        names = list(dict.fromkeys([*(own[0] if labels[0].ordered else sorted(set().union(*own))), UNKNOWN]))
        places = {name: place for place, name in enumerate(names)}
        codes = (
            np.array([places[name] for name in (*some, UNKNOWN)])[label.codes]
            for some, label in zip(own, labels, strict=True)
        )
        return cls(names, np.concatenate(list(codes)))

    def count(self, rows: np.ndarray | slice = slice(None)) -> Ints:
        return np.bincount(self.place[rows], minlength=len(self.names))

    def total(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.place, values, minlength=len(self.names)), dtype=np.float64)


def joined(cohorts: Sequence[Cohorts], column: str) -> np.ndarray:
    return np.concatenate([cohort[column] for cohort in cohorts])


def defaulted_in(cohorts: Sequence[Cohorts]) -> np.ndarray:
    return np.concatenate([cohort.defaulted(YEAR) for cohort in cohorts])


def shifted_pds(pds: Floats, defaults: int) -> Floats:
    """Shift one cohort's PDs on the probit scale until they add up to its defaults."""
    if not 0 < defaults < len(pds):
        return np.full(len(pds), float(defaults > 0))
    probits, wanted = np.clip(ndtri(pds), -_REACH, _REACH), ndtri(defaults / len(pds))
    # On the probit scale the mean is nearly straight in the shift, so the root takes few steps.
    ends = wanted - probits.max() - 0.01, wanted - probits.min() + 0.01
    shift = brentq(lambda shift: ndtri(ndtr(probits + shift).mean()) - wanted, *ends, xtol=1e-8)
    return np.asarray(ndtr(probits + shift))


def expected_defaults(cohorts: Sequence[Cohorts]) -> Floats:
    """Return each row's share of its own cohort's defaults, if the PDs are right relative to each other."""
    return np.concatenate([shifted_pds(one["pd_1y"], int(one.defaulted(YEAR).sum())) for one in cohorts])


def chance_of_so_many(defaults: Ints, expected: Floats) -> Floats:
    """Return each group's chance of at least its defaults, as a binomial share of all the groups' defaults."""
    total = int(defaults.sum())
    shares = np.minimum(expected / max(total, 1), 1)
    return np.where(defaults > 0, bdtrc(np.maximum(defaults - 1, 0), total, shares), 1.0)


def calibration_table(cohorts: Sequence[Cohorts], cut: str) -> dict[str, np.ndarray]:
    """Return each `group`'s counts, exposure, mean PD, default rate with its 95% Jeffreys interval, and Jeffreys test.

    The cohorts must not overlap. A group's exposure is missing if none of its rows has one.
    """
    groups, defaulted, ead = Groups.of(cohorts, cut), defaulted_in(cohorts), joined(cohorts, "ead")
    exposure = np.where(groups.count(~np.isnan(ead)) > 0, groups.total(np.nan_to_num(ead)), np.nan)
    used = np.flatnonzero(sizes := groups.count())
    n, defaults, predicted = sizes[used], groups.count(defaulted)[used], groups.total(joined(cohorts, "pd_1y"))[used]
    posterior = defaults + 0.5, n - defaults + 0.5
    return {
        "group": np.array(groups.names, dtype=object)[used],
        "n": n,
        "defaults": defaults,
        "ead": exposure[used],
        "predicted": predicted,
        "mean_pd": predicted / n,
        "rate": defaults / n,
        "low": np.where(defaults > 0, betaincinv(*posterior, _TAIL), 0.0),
        "high": np.where(defaults < n, betaincinv(*posterior, 1 - _TAIL), 1.0),
        "jeffreys": betainc(*posterior, predicted / n),
    }
