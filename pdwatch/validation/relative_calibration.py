"""Judges whether a grade or a segment is mispriced against the rest of the book, which a bad year can't cause."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination_findings import holm
from pdwatch.validation.findings import Finding, Status, too_few
from pdwatch.validation.groups import Groups, chance_of_so_many, defaulted_in, expected_defaults
from pdwatch.validation.plan import MatureSample
from pdwatch.validation.policy import Policy
from pdwatch.wording import counted

CUTS = ("segment", "grade", "override", "sector")
_OVERRIDES = {"upgrade": "Overrides upwards", "downgrade": "Overrides downwards", "none": "Ratings not overridden"}


def relative_findings(sample: MatureSample) -> list[Finding]:
    """Test each group's share of the separate cohorts' defaults, with Holm's correction within each cut."""
    cohorts, policy = sample.separate, sample.policy
    defaulted, findings = defaulted_in(cohorts), []
    total = int(defaulted.sum())
    base = across(cohorts, Finding("relative_level", "not_evaluated", "", n=len(defaulted), defaults=total))
    if total < policy.min_defaults:
        return [replace(base, message=too_few(total, policy.min_defaults))]
    shares = expected_defaults(cohorts)
    for cut in CUTS:
        groups = Groups.of(cohorts, cut)
        sizes = groups.count()
        if len(used := np.flatnonzero(sizes)) < 2:
            continue
        defaults, expected = groups.count(defaulted)[used], groups.total(shares)[used]
        chances = holm(chance_of_so_many(defaults, expected).tolist())
        for place, seen, due, chance in zip(used, defaults.tolist(), expected.tolist(), chances, strict=True):
            name = groups.names[place]
            status, advice = _judge(cut, seen, due, chance, policy)
            who = _OVERRIDES.get(name, "Ratings without a model's") if cut == "override" else f"{cut.title()} {name}"
            said = f"{who} had {counted(seen, 'default')} against {due:,.1f} expected of the book's {total:,}{advice}."
            own: dict[str, Any] = {
                "status": status,
                "message": said,
                "segment_by": cut,
                "segment": name,
                "n": int(sizes[place]),
            }
            figures: dict[str, Any] = {"value": float(seen), "expected": due, "p_value": chance, "defaults": seen}
            findings.append(Finding(**vars(base) | own | figures))
    return findings or [replace(base, message="All obligors are in one grade and one segment.")]


def _judge(cut: str, defaults: int, expected: float, chance: float, policy: Policy) -> tuple[Status, str]:
    if chance > policy.relative_amber_p:
        return "green", ", which is within chance" if defaults > expected else ""
    if cut == "sector":
        return "amber", ": the PDs may be too low, or the sector may have had a shock of its own"
    if chance <= policy.relative_red_p and defaults >= policy.relative_red_ratio * expected:
        return "red", ": these PDs are too low beside the others, so review how they are assigned"
    return "amber", ": these PDs may be too low beside the others, so watch the next cohorts"


def across(cohorts: Sequence[Cohorts], finding: Finding) -> Finding:
    """Return the finding, marked with the span of these separate cohorts."""
    marks = [cohort.dated(finding, YEAR) for cohort in cohorts if len(cohort)] or [replace(finding, horizon=YEAR)]
    return replace(marks[0], cohort_to=marks[-1].cohort_to, in_sample=any(mark.in_sample for mark in marks))
