"""How firms move between grades in a year, and how they crowd into a few.

The measures follow open implementations of the European Central Bank's 2019 reporting instructions.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from pdwatch.models.arrays import Floats, Ints
from pdwatch.models.ratings import Scale
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.findings import Finding


@dataclass(frozen=True)
class Migration:
    """Firms by their grade at the start: by their grade at the end in `counts`, or else defaulted or gone."""

    counts: Ints
    defaulted: Ints
    gone: Ints
    unknown: int = 0
    """How many of the firms have no default flag yet, and so may have defaulted wherever they are counted."""

    @property
    def firms(self) -> Ints:
        return np.asarray(self.counts.sum(axis=1) + self.defaulted + self.gone)

    @property
    def caution(self) -> str:
        """Return a sentence, with a space before it, if defaults may be missing from the counts."""
        said = f" The default flags of {self.unknown:,} firms are not yet known, so defaults may be understated."
        return said if self.unknown else ""


@dataclass(frozen=True)
class Bandwidth:
    """How far the firms that moved went, as a share of how far they could have. NaN if none moved."""

    downgrades: float
    upgrades: float


@dataclass(frozen=True)
class Concentration:
    variation: float
    index: float
    """0 when firms are spread evenly over the grades, and 1 when all are in one."""


def grades_of(cohort: Cohorts, scale: Scale | None = None) -> tuple[tuple[str, ...], Ints]:
    """Return the grades' names and each row's place among them, or −1. A bank's own grades come before the `scale`."""
    if scale is None or cohort.has_own_grades:
        return tuple(cohort["grade"].categories), cohort["grade"].codes.astype(np.int64)
    return scale.names, scale.notches(cohort["pd_1y"], cohort["pd_5y"])


def grade_totals(cohort: Cohorts, weights: Floats | None = None, scale: Scale | None = None) -> Floats:
    """Return each grade's obligors, or the sum of their weights where they have one."""
    names, places = grades_of(cohort, scale)
    known = None if weights is None else np.nan_to_num(weights)
    return np.bincount(places + 1, known, minlength=len(names) + 1)[1:].astype(np.float64)


def migrate(start: Cohorts, end: Cohorts, scale: Scale | None = None) -> Migration:
    """Count the moves between grades from one cohort to that of a year later. Each has a firm at most once."""
    start = start.where(grades_of(start, scale)[1] >= 0)
    names, before = grades_of(start, scale)
    by_firm = np.full(int(max(start["firm"].max(initial=0), end["firm"].max(initial=0))) + 1, -1)
    by_firm[end["firm"].astype(np.int64)] = grades_of(end, scale)[1]
    size, after, defaulted = len(names), by_firm[start["firm"].astype(np.int64)], start.defaulted(YEAR)
    stayed = ~defaulted & (after >= 0)
    counts = np.bincount(before[stayed] * size + after[stayed], minlength=size * size)
    in_default, gone = (np.bincount(before[rows], minlength=size) for rows in (defaulted, ~defaulted & ~stayed))
    unknown = 0 if start.has_default_dates else int(np.count_nonzero(~start["outcome_known"]))
    return Migration(counts.reshape(size, size), in_default, gone, unknown)


def bandwidth(counts: Ints) -> Bandwidth:
    start, end = np.indices(counts.shape)
    furthest = np.maximum(start, len(counts) - 1 - start)

    def of(moved: Any) -> float:
        possible = int((furthest * counts * moved).sum())
        return int((abs(start - end) * counts * moved).sum()) / possible if possible else math.nan

    return Bandwidth(of(end > start), of(end < start))


def neighbour_z(counts: Ints, firms: Ints | None = None) -> Floats:
    """Test each cell against its neighbour nearer the diagonal. A low z means that the longer move is commoner."""
    total = (counts.sum(axis=1) if firms is None else firms)[:, None]
    start, end = np.indices(counts.shape)
    with np.errstate(all="ignore"):
        share = counts / total
        nearer = share[start, end + np.sign(start - end)]
        z = (nearer - share) / np.sqrt((share * (1 - share) + nearer * (1 - nearer) + 2 * share * nearer) / total)
    return np.where((start == end) | ~np.isfinite(z), np.nan, z)


def concentration(counts: Ints | Floats) -> Concentration:
    grades = len(counts)
    variation = math.sqrt(grades * float(np.sum((counts / counts.sum() - 1 / grades) ** 2)))
    return Concentration(variation, 1 + math.log((variation**2 + 1) / grades) / math.log(grades))


def migration_findings(start: Cohorts, end: Cohorts, scale: Scale | None = None) -> list[Finding]:
    """Describe the grades' concentration and migration, which set no status. `end` must have rows."""
    names, grades = grades_of(end, scale)[0], grade_totals(end, scale=scale)
    if len(names) < 2 or not grades.any():
        return []
    index, fullest = concentration(grades).index, int(grades.argmax())
    said = (
        f"The concentration index is {index:.2f}, with {grades[fullest] / len(end):.0%} of firms in {names[fullest]}."
    )
    findings = [end.dated(Finding("concentration", "not_evaluated", said, index, n=len(end)), None)]
    if len(start):
        moves = migrate(start, end, scale)
        odd = int(np.sum(ndtr(neighbour_z(moves.counts, moves.firms)) < 0.05))
        moved = {"downgrades": np.triu(moves.counts, 1).sum(), "upgrades": np.tril(moves.counts, -1).sum()}
        for subject, width in vars(bandwidth(moves.counts)).items():
            said = f"{moved[subject]:,} of {len(start):,} firms had {subject} in twelve months"
            said += f", with a weighted bandwidth of {width:.2f}" if moved[subject] else ""
            said += f"; {odd} cells of the matrix hold clearly more than their neighbour nearer the diagonal."
            finding = Finding("migration", "not_evaluated", said, width, n=len(start), subject=subject)
            findings.append(start.dated(finding, YEAR))
    return findings
