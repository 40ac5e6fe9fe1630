"""Writes Evidently's report of input drift, scored with our own population stability index."""

import html
import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.dashboards.blocks import Block, Link
from pdwatch.data.backtests import input_spreads
from pdwatch.data.folder import write_text
from pdwatch.data.runs import standing_runs
from pdwatch.data.selected_firms import firms_given_to
from pdwatch.data.selection import Selection
from pdwatch.data.warehouse import reading
from pdwatch.models.arrays import Floats
from pdwatch.months import month_number
from pdwatch.registry.documents import read_model
from pdwatch.registry.versions import Version
from pdwatch.tasks.monitoring.stability import current_inputs
from pdwatch.tasks.scoring.month_inputs import read_accounts
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.input_stability import Input

log = logging.getLogger(__name__)

MOST_FIRMS = 10_000
_REFERENCE_ROWS = 5_000


def drift_files(folder: Path) -> list[Path]:
    """Return each model's drift report in a month's folder, or the text file that says why it failed."""
    return sorted(folder.glob("drift-*"))


def drift_report_blocks(folder: Path, address_of: Callable[[str], str]) -> list[Block]:
    """Return a link to each of the month's drift reports, or the warning that stands in its place."""
    return [
        Link(f"Evidently's report on the inputs of {file.stem.removeprefix('drift-')}", address_of(file.name))
        if file.suffix == ".html"
        else file.read_text(encoding="utf-8")
        for file in drift_files(folder)
    ]


def write_drift_report(snapshot: Snapshot, version: Version, into: Path, notices: list[str]) -> bool:
    """Write the report on a version's inputs, for a seeded sample of a large book. Return False if Evidently failed."""
    assert snapshot.run is not None
    policy, month = snapshot.settings.policy, snapshot.run.as_of
    firms = firms_given_to(Selection(snapshot.folder, snapshot.run.run_id, month, version.model))
    if len(firms) > MOST_FIRMS:
        drawn = ",".join(map(str, np.random.default_rng(0).choice(firms, MOST_FIRMS, replace=False)))
        snapshot = snapshot.among(f"firm IN (SELECT unnest('[{drawn}]'::INTEGER[]))")
    inputs = current_inputs(read_accounts(snapshot, month, version), read_model(version.document))
    if all(np.isnan(one.values).all() for one in inputs) or len(inputs[0].values) < policy.psi_min_firms:
        return True
    inputs = _against_own_past(snapshot, version, inputs) or inputs
    against = "the development sample" if inputs[0].past_month is None else "the book's own past"
    log.info("Making the drift report of %s", version.model)
    try:
        page = drift_snapshot(inputs, policy.psi_amber).get_html_str(as_iframe=False)
    except Exception as error:  # whatever goes wrong in Evidently, the month's own pages must still be written
        warning = (
            f"Evidently's report on the inputs of {version.model} failed ({type(error).__name__}: {error}). "
            "The stability findings do not depend on it. The next run of this month tries again."
        )
        log.warning("%s", warning)
        write_text(into / f"drift-{version.model}.txt", warning)
        return False
    write_text(into / f"drift-{version.model}.html", _offline(page, notices, against))
    return True


def _against_own_past(snapshot: Snapshot, version: Version, inputs: list[Input]) -> list[Input]:
    """Return the inputs that the month's findings compare with the book's own past, each with that reference."""
    assert snapshot.run is not None
    month, policy = snapshot.run.as_of, snapshot.settings.policy
    with reading(snapshot.folder) as con:
        runs = [run.run_id for day, run in standing_runs(con, snapshot.before_run).items() if day < month]
        spreads = {(one.model, one.version): past for one, past in input_spreads(con, runs).items()}
    past = spreads.get((version.model, version.version), {})
    compared = (one.against_past(past.get(one.name, {}), month_number(month), policy) for one in inputs)
    return [one for one in compared if one and not np.isnan(one.values).all()]


def drift_snapshot(inputs: list[Input], threshold: float) -> Any:
    """Run Evidently's drift report on these inputs, against their references."""
    from evidently import DataDefinition, Dataset, Report
    from evidently.legacy.calculations.stattests.registry import StatTest, register_stattest
    from evidently.legacy.core import ColumnType
    from evidently.presets import DataDriftPreset

    class DriftTable(DataDriftPreset):  # type: ignore[misc]
        """The preset would also draw each column a second time, for metrics that its page does not show."""

        def generate_metrics(self, context: object) -> list[Any]:
            return []

    drawn = {one.name: one for one in inputs if not np.isnan(one.values).all()}  # it can't draw an empty column

    # Evidently's own PSI has bins of equal width, which one outlier blinds, and it never sees missing values.
    def frozen_psi(reference: pd.Series, current: pd.Series, kind: object, limit: float) -> tuple[float, bool]:
        value = drawn[str(current.name)].stability.value
        return value, value >= limit

    register_stattest(StatTest("frozen_psi", "PSI on frozen deciles", [ColumnType.Numerical], threshold), frozen_psi)
    current, reference = (
        Dataset.from_pandas(pd.DataFrame(columns), DataDefinition(numerical_columns=list(drawn)))
        for columns in (
            {name: _drawable(one, one.values) for name, one in drawn.items()},
            {name: _drawable(one, _reference_values(one)) for name, one in drawn.items()},
        )
    )
    with warnings.catch_warnings(action="ignore"):
        return Report([DriftTable(method="frozen_psi")]).run(current_data=current, reference_data=reference)


def _reference_values(one: Input) -> Floats:
    """Return values spread evenly over the percentiles of the reference."""
    present = max(1, round(_REFERENCE_ROWS * (1 - one.reference.missing_share)))
    values = np.interp((np.arange(present) + 0.5) / present, np.linspace(0, 1, 101), one.reference.quantiles)
    return np.append(values, np.full(_REFERENCE_ROWS - present, np.nan))


def _drawable(one: Input, values: Floats) -> Floats:
    """Clip the tails at percentiles 1 and 99 of either sample, since the histograms have bars of equal width."""
    finite = one.values[np.isfinite(one.values)]
    ends = [
        one.reference.quantiles[1],
        one.reference.quantiles[99],
        *(np.quantile(finite, [0.01, 0.99]) if len(finite) else ()),
    ]
    return np.asarray(np.clip(values, min(ends), max(ends)))


def _offline(page: str, notices: list[str], against: str) -> str:
    """Add the notices, and a policy under which the browser fetches nothing that the page may ask for."""
    policy = (
        "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: "
        "blob:; font-src data:"
    )
    head = f'<!doctype html><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    said = [notice.partition(". ")[0].rstrip(".") for notice in notices]
    said.append(f"At most {MOST_FIRMS:,} firms, against {against} as its percentiles describe it")
    banner = (
        '<p style="margin:0;padding:8px 16px;background:#fdf6e6;font:14px '
        f'sans-serif">{html.escape(". ".join(said))}.</p>'
    )
    return f'{head}<title>Input drift</title><link rel="icon" href="data:,">{banner}{page}'
