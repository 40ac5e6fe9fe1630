"""One published month, as a reader has chosen to see it."""

from dataclasses import dataclass, replace

import pandas as pd

from pdwatch.data.known import Inputs
from pdwatch.data.names import with_names
from pdwatch.data.selected_firms import firm_counts
from pdwatch.data.selection import Selection
from pdwatch.data.settings import Settings
from pdwatch.months import month_number, numbered_month
from pdwatch.validation.findings import Row
from pdwatch.validation.outcomes import Outcomes
from pdwatch.validation.rating_records import RatingRecords


@dataclass(frozen=True)
class View:
    """Only `selection` follows the reader's choice. The rest is of the whole book, and is read once for a month."""

    selection: Selection
    """Its folder has the settings that the month was published under."""
    inputs: Inputs
    outcomes: Outcomes
    through: int
    """The month through which the run took defaults to be complete."""
    runs: dict[int, int]
    """The standing run of each month."""
    findings: list[Row]
    coverage: pd.DataFrame
    rating_records: dict[str, RatingRecords]

    @property
    def settings(self) -> Settings:
        return self.selection.folder.settings

    @property
    def month(self) -> int:
        return month_number(self.selection.as_of)

    @property
    def grades(self) -> tuple[str, ...]:
        """Return the grades that a booked PD can have, best first: the scale's, and then any rating system's own."""
        own = (grade for records in self.rating_records.values() for grade in records.grades)
        return tuple(dict.fromkeys([*self.settings.ratings.scale.names, *own]))

    def why_no_pds(self) -> str:
        """Say why the chosen portfolio and sector have no booked PD."""
        book, filters = firm_counts(self.selection), self.selection.firm_filters
        if book["firms"] and book["firms"] == book["defaulted"]:
            return "Every borrower here is in default, so none has a PD."
        if book["firms"]:
            return "No borrower here has a PD. The Data page gives the reasons."
        if filters:
            return f"No borrower is in {' and '.join(f'the {name} {value}' for name, value in filters.items())}."
        return "The book was empty in this month: no exposures or firms were known by its end."

    def with_names(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Give each `firm` its `firm_id` and `name`."""
        return with_names(self.selection.folder, rows.drop(columns="firm_id", errors="ignore"))

    def in_month(self, month: int) -> Selection:
        """Return the same choice in another month. It has no rows if that month is not published."""
        return replace(self.selection, run_id=self.runs.get(month, 0), as_of=numbered_month(month))

    def includes(self, model: str | None) -> bool:
        """Tell whether the choice includes this model. It always includes the data's checks, which have none."""
        return model is None or self.selection.model in (None, model)

    @property
    def chosen_findings(self) -> list[Row]:
        return [row for row in self.findings if self.includes(row["model"])]

    @property
    def chosen_coverage(self) -> pd.DataFrame:
        return self.coverage[self.coverage["model"].map(self.includes).astype(bool)]
