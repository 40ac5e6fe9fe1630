"""The results of one model's backtest, as the sections about it draw them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pdwatch.dashboards.findings import pick
from pdwatch.dashboards.formats import months, scorer
from pdwatch.months import numbered_month
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.findings import Row, Scorer


@dataclass(frozen=True)
class Subject:
    scorer: Scorer
    findings: list[Row]
    mature: Cohorts
    """The cohorts that the findings pool."""
    series: pd.DataFrame
    """A summary of each cohort at twelve months, as in the view `cohorts`."""
    part: str = ""
    """Which of the model's firms it is about, if not all."""

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [scorer(vars(self.scorer)), self.part]))

    @property
    def standing(self) -> str:
        """Return the sentence that sets a replaced version's results apart from those that call for action."""
        is_replaced = self.findings and not any(row["in_force"] for row in self.findings)
        return "This version is no longer in force. " if is_replaced else ""

    def titled(self, title: str) -> str:
        return f"{title}: {self.name}"

    @cached_property
    def obligors(self) -> int:
        return int(np.count_nonzero(np.bincount(self.mature["firm"])))

    @property
    def sample(self) -> str:
        """Describe the sample that the pooled figures rest on."""
        cohorts = self.mature
        span = months(numbered_month(cohorts.months[0]), numbered_month(cohorts.months[-1]))
        ratios = pick(self.findings, "accuracy_ratio", horizon=YEAR)
        marked = ", in sample" if any(row["in_sample"] for row in ratios) else ""
        size = f"{len(cohorts):,} observations of {self.obligors:,} distinct obligors"
        return f"{size}, with {cohorts.events(YEAR):,} defaults (cohorts {span}{marked})"

    def segment(self, name: str) -> pd.DataFrame:
        return self.series[self.series["segment"] == name] if len(self.series) else self.series
