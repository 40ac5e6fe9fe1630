"""The results of one model's backtest, as the sections about it draw them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from pdwatch.dashboards.findings import pick
from pdwatch.dashboards.formats import months, scorer
from pdwatch.months import numbered_month
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.findings import Row, Scorer
from pdwatch.validation.sample_figures import Figures, sample_size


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
    stored: Mapping[str, Figures] = field(default_factory=dict)
    """What the month stored of those cohorts, as `sample_figures` gives it."""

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

    def figures(self, part: str, work_out: Callable[[], Figures]) -> Figures:
        """Return a part of the sample's figures. The cohorts are read only if the month did not store it."""
        return self.stored[part] if part in self.stored else work_out()

    @cached_property
    def size(self) -> Figures:
        return self.figures("size", lambda: sample_size(self.mature))

    @property
    def has_rows(self) -> bool:
        return bool(self.size["observations"])

    @property
    def sample(self) -> str:
        """Describe the sample that the pooled figures rest on."""
        size = self.size
        span = months(numbered_month(size["months"][0]), numbered_month(size["months"][-1]))
        ratios = pick(self.findings, "accuracy_ratio", horizon=YEAR)
        marked = ", in sample" if any(row["in_sample"] for row in ratios) else ""
        rows = f"{size['observations']:,} observations of {size['obligors']:,} distinct obligors"
        return f"{rows}, with {size['defaults']:,} defaults (cohorts {span}{marked})"

    def segment(self, name: str) -> pd.DataFrame:
        return self.series[self.series["segment"] == name] if len(self.series) else self.series
