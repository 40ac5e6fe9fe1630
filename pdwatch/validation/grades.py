"""Tests of the grades: their order, whether they differ, whether each is alike throughout, and their long run."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import betaincinv, betaln

from pdwatch.models.arrays import Floats, Ints
from pdwatch.validation.cohorts import Cohorts
from pdwatch.validation.discrimination_findings import holm
from pdwatch.validation.findings import Finding, too_few
from pdwatch.validation.groups import UNKNOWN, Groups, calibration_table, defaulted_in
from pdwatch.validation.plan import MatureSample
from pdwatch.validation.relative_calibration import across
from pdwatch.wording import counted

_SIGNIFICANT = 0.05


def chance_of_more(defaults: int, n: int, other_defaults: int, other_n: int) -> float:
    """Return the one-sided p-value of Fisher's exact test, which is small when the first group defaults more."""

    # scipy.stats has this test, but importing it would take longer than a month's backtest.
    def log_ways(size: int, chosen: Ints | int) -> Floats:
        return np.asarray(-np.log(size + 1) - betaln(size - chosen + 1, chosen + 1))

    total = defaults + other_defaults
    counts = np.arange(defaults, min(total, n) + 1)
    logs = log_ways(n, counts) + log_ways(other_n, total - counts) - log_ways(n + other_n, total)
    return min(1.0, float(np.exp(logs).sum()))


def prudent_bounds(n: Ints, defaults: Ints, confidence: float) -> Floats:
    """Return Pluto and Tasche's upper bound on each grade's PD, best grade first, with independent defaults."""
    n, defaults = (np.cumsum(counts[::-1])[::-1] for counts in (n, defaults))
    return np.where(defaults < n, betaincinv(defaults + 1, np.maximum(n - defaults, 1), confidence), 1.0)


def _grade_counts(cohorts: Sequence[Cohorts]) -> list[tuple[str, int, int]]:
    """Return the name, defaults and observations of each grade that is in use, best first."""
    grades = Groups.of(cohorts, "grade")
    rows = zip(grades.names, grades.count(defaulted_in(cohorts)).tolist(), grades.count().tolist(), strict=True)
    return [(name, defaults, n) for name, defaults, n in rows if n and name != UNKNOWN]


def order_findings(sample: MatureSample) -> list[Finding]:
    """Test every pair of grades for a worse one that defaults less, with Holm's correction over the pairs."""
    grades, policy = _grade_counts(sample.separate), sample.policy
    total, rows = sum(grade[1] for grade in grades), sum(grade[2] for grade in grades)
    base = across(sample.separate, Finding("grade_order", "not_evaluated", "", n=rows, defaults=total))
    if total < policy.min_defaults:
        return [replace(base, message=too_few(total, policy.min_defaults))]
    if len(grades) < 2:
        return [replace(base, message="All obligors are in one grade.")]
    pairs = [(better, worse) for place, better in enumerate(grades) for worse in grades[place + 1 :]]
    inverted = [(better, worse) for better, worse in pairs if better[1] * worse[2] > worse[1] * better[2]]
    if not inverted:
        said = f"No grade of the {len(grades)} has a lower default rate than a better one."
        return [replace(base, status="green", message=said, value=0.0, p_value=1.0)]
    chances = [chance_of_more(*better[1:], *worse[1:]) for better, worse in inverted]
    corrected = holm(chances + [1.0] * (len(pairs) - len(inverted)))
    clearest, clear = int(np.argmin(chances)), sum(chance <= policy.relative_amber_p for chance in corrected)
    better, worse = (f"{name} ({defaults / n:.2%} of {n:,})" for name, defaults, n in inverted[clearest])
    said = f"Grade {worse} defaulted less than the better grade {better}"
    if clear:
        said += f", which is beyond chance, as {clear} of the {len(pairs)} pairs of grades are: review these grades."
    else:
        said += ", but no such reversal is beyond chance."
    judged = replace(base, message=said, value=float(clear), p_value=corrected[clearest])
    return [replace(judged, status="amber" if clear else "green")]


def neighbours_table(cohorts: Sequence[Cohorts]) -> pd.DataFrame:
    """Return each `grade` beside the `next` worse one in use, with the chance of so large a rise in default rate."""
    grades = _grade_counts(cohorts)
    rows = [
        (one[0], other[0], one[1] / one[2], other[1] / other[2], chance_of_more(*other[1:], *one[1:]))
        for one, other in pairwise(grades)
    ]
    return pd.DataFrame(rows, columns=["grade", "next", "rate", "next_rate", "p_value"])


def separation_findings(sample: MatureSample) -> list[Finding]:
    """Count the neighbouring grades whose default rates differ."""
    if not len(pairs := neighbours_table(sample.separate)):
        return []
    differ = int((pairs["p_value"] <= _SIGNIFICANT).sum())
    said = (
        f"In {differ} of {counted(len(pairs), 'pair')} of neighbouring grades, the worse one defaults significantly "
        "more. Grades with few defaults can seldom be told apart."
    )
    return [across(sample.separate, Finding("grade_separation", "not_evaluated", said, float(differ), n=len(pairs)))]


def homogeneity_table(cohorts: Sequence[Cohorts]) -> pd.DataFrame:
    """Test each `segment` of each `grade` against the rest of the grade, on both sides and with Holm's correction.

    Without segments of the user's own, the sectors serve.
    """
    grades, parts, defaulted = Groups.of(cohorts, "grade"), Groups.of(cohorts, "segment"), defaulted_in(cohorts)
    if np.count_nonzero(parts.count()) < 2:
        parts = Groups.of(cohorts, "sector")
    rows = []
    for place, grade in enumerate(grades.names):
        within = grades.place == place
        sizes, hits = parts.count(within), parts.count(within & defaulted)
        for name, n, defaults in zip(parts.names, sizes.tolist(), hits.tolist(), strict=True):
            if grade != UNKNOWN and hits.any() and 0 < n < sizes.sum():
                own, rest = (defaults, n), (int(hits.sum()) - defaults, int(sizes.sum()) - n)
                chance = min(1.0, 2 * chance_of_more(*own, *rest), 2 * chance_of_more(*rest, *own))
                rows.append((grade, name, n, defaults, defaults / n, rest[0] / rest[1], chance))
    table = pd.DataFrame(rows, columns=["grade", "segment", "n", "defaults", "rate", "rest_rate", "chance"])
    return table.assign(p_value=holm(table["chance"].tolist()))


def homogeneity_findings(sample: MatureSample) -> list[Finding]:
    """Say whether a grade has the same default rate in every segment."""
    if not len(cells := homogeneity_table(sample.separate)):
        return []
    unlike, first = cells.loc[cells["p_value"] <= _SIGNIFICANT, "grade"].unique(), cells.sort_values("chance").iloc[0]
    said = (
        f"Segments' default rates differ significantly in {len(unlike)} of {counted(cells['grade'].nunique(), 'grade')}"
        f" with defaults. The clearest gap is in grade {first['grade']}: {first['rate']:.2%} in {first['segment']}, "
        f"against {first['rest_rate']:.2%} in the rest."
    )
    finding = Finding("grade_homogeneity", "not_evaluated", said, float(len(unlike)), p_value=float(first["p_value"]))
    return [across(sample.separate, finding)]


def long_run_table(cohorts: Sequence[Cohorts], confidence: float) -> pd.DataFrame:
    """Return the pooled table by grade, with the mean of the yearly default rates and the prudent `bound`."""
    pooled = pd.DataFrame(calibration_table(cohorts, "grade")).query("group != @UNKNOWN")
    years = pd.concat(pd.DataFrame(calibration_table([one], "grade")) for one in cohorts).groupby("group")["rate"]
    table = pooled.join(years.agg(years="size", long_run="mean", worst="max"), on="group")
    return table.assign(bound=prudent_bounds(table["n"].to_numpy(), table["defaults"].to_numpy(), confidence))


def long_run_findings(sample: MatureSample) -> list[Finding]:
    """Give each grade's long-run default rate beside its PD, with its upper bound."""
    confidence, findings = sample.policy.prudent_confidence, []
    base = across(sample.separate, Finding("long_run_rate", "not_evaluated", "", segment_by="grade"))
    for row in long_run_table(sample.separate, confidence).to_dict("records"):
        said = (
            f"Grade {row['group']} defaulted at {row['long_run']:.2%} a year over {counted(row['years'], 'year')}"
            f", against a PD of {row['mean_pd']:.2%}. Its upper bound at {100 * confidence:g}% is {row['bound']:.2%}."
        )
        own = replace(base, message=said, segment=row["group"], n=row["n"], defaults=row["defaults"])
        findings.append(replace(own, value=row["long_run"], high=row["bound"], expected=row["mean_pd"]))
    return findings
