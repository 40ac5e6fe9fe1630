"""Every scorer's cohorts as they stand at a month's end, that month's own included."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pdwatch.data.pd_history import PdHistory
from pdwatch.data.settings import Settings
from pdwatch.models.modes import MODES
from pdwatch.months import month_number
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.validation.cohorts import NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.findings import Scorer, main_modes
from pdwatch.validation.outcomes import Outcomes


@dataclass(frozen=True, eq=False)
class MonthCohorts:
    number: int
    """The month's."""
    through: int
    """The month through which the run takes the defaults to be complete."""
    settings: Settings
    in_force: frozenset[Scorer]
    pds: PdHistory
    outcomes: Outcomes
    exits: pd.Series
    by_scorer: dict[Scorer, Cohorts]
    """All of each scorer's cohorts. Without flags, none is mature until a default is known among its firms."""

    @classmethod
    def of(cls, inputs: MonthInputs, pds: PdHistory) -> "MonthCohorts":
        outcomes, through = Outcomes(inputs.defaults, inputs.defaults_from), month_number(inputs.defaults_through)
        of_the_book, cohorts = inputs.defaults["of_the_book"].to_numpy(), {}
        for scorer in pds.scorers():
            counted = of_the_book | MODES[scorer.mode].tested_on_all_listed
            known_through = through if counted.any() else NO_DEFAULTS
            cohorts[scorer] = pds.cohorts(scorer, outcomes, known_through, inputs.rating_records)
        in_force = frozenset(filter(inputs.is_in_force, cohorts))
        return cls(inputs.number, through, inputs.settings, in_force, pds, outcomes, inputs.exits, cohorts)

    @cached_property
    def current(self) -> dict[Scorer, Cohorts]:
        """This month's cohort of each scorer."""
        month = self.number
        return {scorer: self.by_scorer[scorer].between(month, month) for scorer in self.pds.scorers(month, month)}

    @cached_property
    def current_main(self) -> dict[Scorer, Cohorts]:
        """The same for each model's mode with the most PDs, so that firms without a cycle index stay in sight."""
        sizes = {scorer: len(cohort) for scorer, cohort in self.current.items() if len(cohort)}
        return {one: self.current[one] for one in main_modes(sizes, self.settings.portfolio.primary_order)}

    @cached_property
    def year_before(self) -> dict[Scorer, Cohorts]:
        """For each of `current_main`, its model's cohort of twelve months ago, maybe of another version or mode."""
        then, cohorts = self.number - YEAR, {}
        for scorer in self.current_main:
            related = [other for other in self.pds.scorers(then, then) if other.model == scorer.model]
            nearest = min(related, key=lambda other: other.mode != scorer.mode, default=scorer)
            cohorts[scorer] = self.by_scorer[nearest].between(then, then)
        return cohorts
