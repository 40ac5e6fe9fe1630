"""The figures that pages draw of a mature sample. They are plain values, so that a month can store them as JSON."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pdwatch.validation.booked_overrides import as_booked
from pdwatch.validation.calibration import rates_by_group
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination import cap_curve
from pdwatch.validation.discrimination_findings import RANKING_COLUMNS
from pdwatch.validation.findings import Row
from pdwatch.validation.groups import Groups, calibration_table
from pdwatch.validation.placements import count_of_each
from pdwatch.validation.plan import MatureSample
from pdwatch.validation.relative_calibration import CUTS

Figures = dict[str, Any]


def sample_figures(sample: MatureSample, findings: Iterable[Row]) -> dict[str, Figures]:
    """Return every part, for a sample at twelve months that has rows."""
    return {
        "size": sample_size(sample.cohorts),
        "curves": cap_curves(sample.cohorts, findings),
        "groups": groups_by_pd(sample.calibrated),
        "cuts": calibration_by_cut(sample),
    }


def sample_size(cohorts: Cohorts) -> Figures:
    """Return the `observations`, the distinct `obligors` and `defaults`, and the cohorts' `months`."""
    firms = np.ascontiguousarray(cohorts["firm"], np.int32)
    obligors = int(np.count_nonzero(count_of_each(firms, firms.max(initial=0) + 1)))
    defaults = cohorts.events(YEAR)
    return {"observations": len(cohorts), "obligors": obligors, "defaults": defaults, "months": cohorts.months}


def cap_curves(cohorts: Cohorts, findings: Iterable[Row]) -> Figures:
    """Return the CAP curve of the column `risk`, and of each benchmark that rests on nearly the same defaults."""
    if not (events := cohorts.events(YEAR)):
        return {}
    shared = {row["subject"]: row["defaults"] for row in findings if row["test"] == "accuracy_comparison"}
    benchmarks = [name for name, title in RANKING_COLUMNS.items() if shared.get(title, 0) > 0.9 * events]
    curves = {name: cap_curve(cohorts.once(name), cohorts.defaulted(YEAR)) for name in ("risk", *benchmarks)}
    return {name: [curve.rows.tolist(), curve.defaults.tolist()] for name, curve in curves.items()}


def groups_by_pd(cohorts: Cohorts) -> Figures:
    """Return the default rates of all the rows `pooled` in 20 groups by PD, and of the `latest` cohort's in ten."""
    if not len(cohorts):
        return {}

    def rates(rows: Cohorts, groups: int) -> Any:
        return _as_lists(rates_by_group(groups, rows.once("pd_1y"), rows.defaulted(YEAR), rows["event"]))

    return {"pooled": rates(cohorts, 20), "latest": rates(cohorts.between(cohorts.months[-1], cohorts.months[-1]), 10)}


def calibration_by_cut(sample: MatureSample) -> Figures:
    """Return the number of separate `cohorts`, and in `tables` the calibration of each cut that has two groups or more.

    A cut has the tables `pooled` and `latest`, and the `order` of its groups if they are grades.
    """
    if not len(sample.cohorts) or not len(sample.latest):
        return {}
    tables = {}
    for cut in CUTS:
        own = as_booked(sample) if cut == "override" else sample
        if len(own.cohorts) and np.count_nonzero(Groups.of(own.separate, cut).count()) > 1:
            pooled = _as_lists(calibration_table(own.separate, cut))
            tables[cut] = {
                "pooled": pooled,
                "latest": _as_lists(calibration_table([own.latest], cut)) if len(own.separate) > 1 else pooled,
                "order": own.latest[cut].categories.tolist() if cut == "grade" else [],
            }
    return {"cohorts": len(sample.separate), "tables": tables}


def _as_lists(columns: dict[str, np.ndarray]) -> Figures:
    return {name: values.tolist() for name, values in columns.items()}
