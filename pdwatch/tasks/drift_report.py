"""Evidently's report of input drift, scored with our own stability index."""

import html
import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.data.folder import replacing
from pdwatch.models.arrays import Floats
from pdwatch.models.statement import StatementModel
from pdwatch.registry.documents import read_model
from pdwatch.tasks.month import Month
from pdwatch.tasks.stability import Input, current_inputs

log = logging.getLogger(__name__)

MOST_FIRMS = 10_000
_REFERENCE_ROWS = 5_000


def drift_report_name(model: str) -> str:
    return f"drift-{model}.html"


def write_drift_reports(month: Month, into: Path, notices: list[str]) -> None:
    for version in month.versions:
        if isinstance(model := read_model(version.document), StatementModel):
            inputs = current_inputs(month, model)
            if inputs and len(inputs[0].values) >= month.settings.policy.psi_min_firms:
                log.info("Making the drift report of %s", version.model)
                if snapshot := drift_snapshot(inputs, month.settings.policy.psi_amber):
                    with replacing(into / drift_report_name(version.model)) as draft:
                        draft.write_text(_offline(snapshot.get_html_str(as_iframe=False), notices), encoding="utf-8")


def drift_snapshot(inputs: list[Input], threshold: float) -> Any:
    """On a seeded sample of the firms. None if no input has a value, since Evidently can't draw an empty column."""
    from evidently import DataDefinition, Dataset, Report
    from evidently.legacy.calculations.stattests.registry import StatTest, register_stattest
    from evidently.legacy.core import ColumnType
    from evidently.presets import DataDriftPreset

    firms = len(inputs[0].values)
    rows = np.sort(np.random.default_rng(0).choice(firms, min(firms, MOST_FIRMS), replace=False))
    drawn = {one.name: one for one in inputs if not np.isnan(one.values[rows]).all()}
    if not drawn:
        return None

    # Evidently's own PSI has bins of equal width, which one outlier blinds, and it never sees missing values.
    def frozen_psi(reference: pd.Series, current: pd.Series, kind: object, limit: float) -> tuple[float, bool]:
        one = drawn[str(current.name)]
        value = one.bins.compare(one.values[rows]).value
        return value, value >= limit

    register_stattest(StatTest("frozen_psi", "PSI on frozen deciles", [ColumnType.Numerical], threshold), frozen_psi)
    current, reference = (
        Dataset.from_pandas(pd.DataFrame(columns), DataDefinition(numerical_columns=list(drawn)))
        for columns in (
            {name: _drawable(one, one.values[rows]) for name, one in drawn.items()},
            {name: _drawable(one, _development_sample(one)) for name, one in drawn.items()},
        )
    )
    with warnings.catch_warnings(action="ignore"):
        return Report([DataDriftPreset(method="frozen_psi")]).run(current_data=current, reference_data=reference)


def _development_sample(one: Input) -> Floats:
    """Evenly spread over the percentiles that the version keeps."""
    present = max(1, round(_REFERENCE_ROWS * (1 - one.reference.missing_share)))
    values = np.interp((np.arange(present) + 0.5) / present, np.linspace(0, 1, 101), one.reference.quantiles)
    return np.append(values, np.full(_REFERENCE_ROWS - present, np.nan))


def _drawable(one: Input, values: Floats) -> Floats:
    """The histograms have bars of equal width, so the tails are drawn at percentiles 1 and 99 of either sample."""
    finite = one.values[np.isfinite(one.values)]
    ends = [
        one.reference.quantiles[1],
        one.reference.quantiles[99],
        *(np.quantile(finite, [0.01, 0.99]) if len(finite) else ()),
    ]
    return np.asarray(np.clip(values, min(ends), max(ends)))


def _offline(page: str, notices: list[str]) -> str:
    """Whatever the page's scripts or styles may ask for, the browser fetches nothing."""
    policy = (
        "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: "
        "blob:; font-src data:"
    )
    head = f'<!doctype html><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    said = [notice.partition(". ")[0].rstrip(".") for notice in notices]
    said.append(f"At most {MOST_FIRMS:,} firms, against the development sample as its percentiles describe it")
    banner = (
        '<p style="margin:0;padding:8px 16px;background:#fdf6e6;font:14px '
        f'sans-serif">{html.escape(". ".join(said))}.</p>'
    )
    return f'{head}<title>Input drift</title><link rel="icon" href="data:,">{banner}{page}'
