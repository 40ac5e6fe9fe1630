"""Every scorer's cohorts as they stand at a month's end, that month's own included."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdwatch.data.pd_history import PdHistory
from pdwatch.models.arrays import Bools, Ints
from pdwatch.models.modes import MODES
from pdwatch.months import month_number
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.validation.cohorts import NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.findings import Scorer, main_modes
from pdwatch.validation.outcomes import Outcomes


@dataclass(frozen=True, eq=False)
class MonthCohorts:
    inputs: MonthInputs
    pds: PdHistory

    @cached_property
    def outcomes(self) -> Outcomes:
        return Outcomes(self.inputs.defaults, self.inputs.defaults_from)

    @property
    def through(self) -> int:
        return month_number(self.inputs.defaults_through)

    @cached_property
    def by_scorer(self) -> dict[Scorer, Cohorts]:
        """All of each scorer's cohorts. Without flags, none is mature until a default is known among its firms."""
        of_the_book, cohorts = self.inputs.defaults["of_the_book"].to_numpy(), {}
        for scorer in self.pds.scorers():
            counted = of_the_book | MODES[scorer.mode].tested_on_all_listed
            through = self.through if counted.any() else NO_DEFAULTS
            cohorts[scorer] = self.pds.cohorts(scorer, self.outcomes, through, self.inputs.rating_records)
        return cohorts

    @cached_property
    def current(self) -> dict[Scorer, Cohorts]:
        """This month's cohort of each scorer."""
        month = self.inputs.number
        return {scorer: self.by_scorer[scorer].between(month, month) for scorer in self.pds.scorers(month, month)}

    @cached_property
    def current_main(self) -> dict[Scorer, Cohorts]:
        """The same for each model's mode with the most PDs, so that firms without a cycle index stay in sight."""
        sizes = {scorer: len(cohort) for scorer, cohort in self.current.items() if len(cohort)}
        return {one: self.current[one] for one in main_modes(sizes, self.inputs.settings.portfolio.primary_order)}

    def between_snapshots(self, scored: Ints) -> Bools:
        """Say which firms are due no PD: those known only from a flat file, and not in a snapshot of this month.

        A snapshot lists the whole book, so they have left it or await the next one. A file that has had no row for a
        year excuses nobody.
        """
        inputs, excused = self.inputs, np.zeros(len(self.inputs.firms), dtype=bool)
        for records in inputs.rating_records.values():
            if (records.grades or records.has_flags) and records["month"].max() > inputs.number - YEAR:
                excused |= inputs.firms.index.isin(records["firm"])
        if not excused.any() or inputs.holdings["ead"].notna().any():
            return np.zeros_like(excused)
        return np.asarray(excused & inputs.statements["recent"].isna() & ~inputs.firms.index.isin(scored))

    @cached_property
    def year_before(self) -> dict[Scorer, Cohorts]:
        """For each of `current_main`, its model's cohort of twelve months ago, maybe of another version or mode."""
        then, cohorts = self.inputs.number - YEAR, {}
        for scorer in self.current_main:
            related = [other for other in self.pds.scorers(then, then) if other.model == scorer.model]
            nearest = min(related, key=lambda other: other.mode != scorer.mode, default=scorer)
            cohorts[scorer] = self.by_scorer[nearest].between(then, then)
        return cohorts
