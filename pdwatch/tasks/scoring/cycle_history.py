"""The past of the cycle index, by which a scenario's severity is put in words."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from pdwatch.models.factors import WHOLE_REGION, Place
from pdwatch.models.scenarios import EVERY
from pdwatch.models.severity import rarity, severity
from pdwatch.tasks.scoring.factors import read_factor_history
from pdwatch.tasks.scoring.snapshot import Snapshot


@dataclass(frozen=True)
class CycleHistory:
    """The cycle index of every month up to one, by `as_of`, `region` and `sector`."""

    rows: pd.DataFrame
    main_region: str
    """The region of most of the book."""

    @classmethod
    def read(cls, snapshot: Snapshot, through: date, firms: pd.DataFrame) -> "CycleHistory":
        main_region = "".join(firms["region"].mode()[:1])
        return cls(read_factor_history(snapshot, through).z_by_month(through), main_region)

    def of(self, region: str, sector: str = WHOLE_REGION) -> pd.Series:
        rows = self.rows[(self.rows["region"] == (region or self.main_region)) & (self.rows["sector"] == sector)]
        return rows.set_index("as_of")["z"].dropna()

    def severity(self, z: float, place: Place = (EVERY, EVERY)) -> str:
        """Return z in words, by the sector's own history if it has one, and otherwise by its region's."""
        region, sector = place
        if sector and len(own := self.of(region, sector)):
            return f"for {sector}, {severity(z, own)}"
        return severity(z, self.of(region))

    def severity_of_month(self, month: date, place: Place) -> str:
        """Return how a past month's z stands among the others, for the sector or else for its region."""
        for sector in (place[1], WHOLE_REGION):
            if month in (history := self.of(place[0], sector)):
                return f"{sector or 'the region'} stood at {history[month]:.1f}; {rarity(history[month], history)}"
        return "the main region has no cycle index for that month"
