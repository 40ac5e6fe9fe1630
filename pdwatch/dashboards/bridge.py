"""Words the bridge from last month's loss to this month's, for the Portfolio page and the finance workbook."""

import pandas as pd

from pdwatch.dashboards import blocks as b

CAUSES = {
    "defaults": "defaults",
    "exits": "left or lost their PD",
    "statements": "new statements",
    "cycle": "credit cycle",
    "handover": "handover of cycle factor",
    "market": "market",
    "outside_scores": "outside scores",
    "model": "another model or version",
    "override": "overrides",
    "exposure": "exposure and LGD",
    "entries": "new or newly scored",
    "cures": "cures",
    "defaulted_exits": "left while in default",
    "restatement": "last month restated",
}
"""The causes of the view `bridge`, in their order, each with its label."""
AMOUNTS = [
    b.count("loss_change", "expected loss"),
    b.count("defaulted_loss_change", "loss in default"),
    b.count("total_change", "total loss"),
]
NOTE = (
    "A default releases the firm's expected loss, and adds its whole exposure times LGD to the loss in default. "
    "What leaves the book while in default was written off, recovered or sold: the exposures don't say which. "
    "Exposure without a PD counts in no loss."
)


def bridge_lines(bridge: pd.DataFrame) -> pd.DataFrame:
    """Add up rows of the view `bridge` by cause, in order. Causes that moved nothing are left out."""
    lines = bridge.groupby("cause")[[column.name for column in AMOUNTS]].sum().reindex(list(CAUSES))
    return lines[(lines.abs() > 1e-12 * lines.abs().max(axis=None)).any(axis=1)].rename(CAUSES)
