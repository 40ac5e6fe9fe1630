"""Overrides of a model's grades: how many, how far and why, and whether they improve the PDs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats
from pdwatch.validation.booked_overrides import as_booked
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination import compare_accuracy
from pdwatch.validation.findings import Finding, Status, too_few
from pdwatch.validation.groups import defaulted_in, joined
from pdwatch.validation.plan import MatureSample
from pdwatch.validation.relative_calibration import across, relative_findings
from pdwatch.validation.supervisory import brier
from pdwatch.wording import counted

_DIRECTIONS = {"upgrade": "upwards", "downgrade": "downwards"}


def notches(cohorts: Cohorts, column: str) -> Floats:
    """Return each row's place on the scale, 0 being the best, and NaN where it has no grade."""
    codes = cohorts[column].codes
    return np.where(codes < 0, np.nan, codes.astype(np.float64))


def is_overridden(cohorts: Cohorts) -> Bools:
    kinds = cohorts["override"]
    return np.asarray(np.array([*(name in _DIRECTIONS for name in kinds.categories.tolist()), False])[kinds.codes])


def accuracy_findings(sample: MatureSample) -> list[Finding]:
    """Compare the ranking of the final grades with that of the model's, or without grades, that of the two PDs."""
    cohorts, policy = as_booked(sample).cohorts, sample.policy
    if not is_overridden(cohorts).any():
        return []
    final, model = notches(cohorts, "grade"), notches(cohorts, "model_grade")
    by_pds = sample.cohorts.overrides is not None and not cohorts.has_own_grades
    if by_pds or np.count_nonzero(~np.isnan(final + model)) < np.count_nonzero(~np.isnan(cohorts["model_pd_1y"])):
        final, model = cohorts["pd_1y"], cohorts["model_pd_1y"]
    common = cohorts.where(both := ~np.isnan(final + model))
    result = compare_accuracy(final[both], model[both], common.defaulted(YEAR), common["firm"])
    events, loss = common.events(YEAR), -result.difference
    verb = "cut" if loss > 0 else "raised" if loss < 0 else "took"
    seen = f"Overrides {verb} the accuracy ratio from {result.second:.2f} to {result.first:.2f}, on {events:,} defaults"
    status: Status
    if events < policy.min_defaults:
        status, said = "not_evaluated", too_few(events, policy.min_defaults)
    elif result.reason:
        status, said = "not_evaluated", f"The final grades can't be compared with the model's, with {result.reason}."
    elif loss >= policy.override_red and result.p_value < policy.override_red_p:
        status, said = "red", f"{seen}: review who overrides, and why."
    elif loss > 0 and result.p_value < policy.override_amber_p:
        status, said = "amber", f"{seen}: look at their reasons."
    else:
        status, said = "green", f"{seen}{', which chance could explain' * (result.p_value >= policy.override_amber_p)}."
    figures = result.difference, result.low, result.high, result.second, result.p_value, result.n, events
    return [common.dated(Finding("override_accuracy", status, said, *figures), YEAR)]


def rate_findings(sample: MatureSample) -> list[Finding]:
    """Give the share of ratings that were overridden, with their direction, size and commonest reason."""
    cohorts = as_booked(sample).cohorts
    if not (overridden := is_overridden(cohorts)).any():
        return []
    rows, known = cohorts.where(overridden), int(cohorts["override"].notna().sum())
    upwards, sizes = int((rows["override"] == "upgrade").sum()), _sizes(rows)
    said = (
        f"{len(rows):,} of {known:,} ratings ({len(rows) / known:.1%}) were overridden: {upwards:,} upwards and "
        f"{len(rows) - upwards:,} downwards"
    )
    said += "." if np.isnan(sizes).all() else f", by {np.nanmean(sizes):.1f} notches on average."
    if (reasons := pd.Series(rows["override_reason"]).value_counts()).any():
        said += f" The commonest reason is “{reasons.index[0]}” ({reasons.iloc[0]:,})."
    if unexplained := len(rows) - int(reasons.sum()):
        said += f" No reason is given for {unexplained:,}."
    return [cohorts.dated(Finding("override_rate", "not_evaluated", said, len(rows) / known, n=known), YEAR)]


def calibration_findings(sample: MatureSample) -> list[Finding]:
    """For each direction, set the defaults beside what the final PDs predicted, and what the model's would have."""
    sample = as_booked(sample)
    if not is_overridden(sample.cohorts).any():
        return []
    findings = []
    for direction, words in _DIRECTIONS.items():
        parts = [one.where((one["override"] == direction) & ~np.isnan(one["model_pd_1y"])) for one in sample.separate]
        if not len(defaulted := defaulted_in(parts)):
            continue
        final, model, defaults = joined(parts, "pd_1y"), joined(parts, "model_pd_1y"), int(defaulted.sum())
        nearer = "final" if abs(final.sum() - defaults) < abs(model.sum() - defaults) else "model's"
        said = (
            f"The {counted(len(final), 'override')} {words} had {counted(defaults, 'default')}, against "
            f"{final.sum():,.1f} predicted by the final PDs and {model.sum():,.1f} by the model's: the {nearer} PDs "
            f"are nearer. The Brier score is {brier(final, defaulted):.4f}, and "
            f"{brier(model, defaulted):.4f} for the model."
        )
        finding = Finding("override_calibration", "not_evaluated", said, float(final.sum()), defaults=defaults)
        finding = replace(finding, expected=float(model.sum()), n=len(final), segment_by="override", segment=direction)
        findings.append(across(parts, finding))
    return findings


def relative_level_findings(sample: MatureSample) -> list[Finding]:
    """Test the relative calibration of the model's own PDs, and that of any booked overrides by their direction."""
    findings = relative_findings(sample)
    if sample.cohorts.overrides is None or not len((booked := as_booked(sample)).cohorts):
        return findings
    by_direction = [one for one in relative_findings(booked) if one.segment_by == "override"]
    return [one for one in findings if one.segment_by != "override"] + by_direction


def overrides_table(cohorts: Cohorts, by: str) -> pd.DataFrame:
    """Return the counts, mean size and mean PDs of the overrides in each `group`, by `segment`, `reason` or `size`."""
    overridden = is_overridden(cohorts)
    rows = pd.DataFrame(
        {
            "segment": cohorts["segment"],
            "reason": cohorts["override_reason"],
            "size": np.where(overridden, _sizes(cohorts), np.nan),
            "known": cohorts["override"].notna(),
            "overrides": overridden,
            "upwards": cohorts["override"] == "upgrade",
            "downwards": cohorts["override"] == "downgrade",
            "defaults": overridden & cohorts.defaulted(YEAR),
        }
        | {name: np.where(overridden, cohorts[name], np.nan) for name in ("pd_1y", "model_pd_1y")}
    )
    groups = rows.groupby(rows[by].rename("group"), observed=True, dropna=False)
    counts = groups[["known", "overrides", "upwards", "downwards", "defaults"]].sum()
    table = pd.concat([counts, groups[["size", "pd_1y", "model_pd_1y"]].mean()], axis=1).reset_index()
    table = table[table["known" if by == "segment" else "overrides"] > 0]
    names = ["not given" if pd.isna(name) else f"{name:.0f}" if by == "size" else name for name in table["group"]]
    shares = {"share": table["overrides"] / table["known"], "rate": table["defaults"] / table["overrides"]}
    return table.assign(group=names, **shares)


def _sizes(cohorts: Cohorts) -> Floats:
    return np.asarray(np.abs(notches(cohorts, "grade") - notches(cohorts, "model_grade")))
