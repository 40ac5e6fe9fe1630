"""The development sample of a statement model: which rows go in, and why the others don't."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.formulas import column
from pdwatch.models.scope import Scope

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sample:
    kept: Bools
    excluded: dict[str, int]
    """Each row counts once, under the first reason that applies, so the counts add up."""


def select_sample(statements: "pd.DataFrame", outcome: Floats, scope: Scope) -> Sample:
    """`outcome` is NaN where it is not known yet."""
    reasons = {
        "no mature outcome": np.isnan(outcome),
        "no assets": column(statements, "total_assets") <= 0,
        **scope.exclusions(statements),
    }
    kept = np.ones(len(statements), dtype=bool)
    excluded = {}
    for reason, applies in reasons.items():
        excluded[reason] = int(np.sum(kept & applies))
        kept &= ~applies
    return Sample(kept, excluded)
