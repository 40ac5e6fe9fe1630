"""What a reader has chosen to see: a published run, and perhaps one model, portfolio or sector."""

import re
from dataclasses import dataclass
from datetime import date

import pandas as pd

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import large_frame, reading


@dataclass(frozen=True)
class Selection:
    """A query may name any of these fields as a parameter, such as `$sector`, so a user's text is never SQL."""

    folder: Folder
    run_id: int
    as_of: date
    model: str | None = None
    portfolio: str | None = None
    sector: str | None = None

    @property
    def firm_filters(self) -> dict[str, str]:
        """Return the chosen portfolio and sector, by column."""
        return {name: value for name in ("portfolio", "sector") if (value := getattr(self, name))}

    def only(self, column: str) -> str:
        """Return SQL that holds for the chosen model, portfolio or sector."""
        return f"{column} = ${column}" if getattr(self, column) else "TRUE"

    def among(self, runs: str = "run_id = $run_id", key: str = "firm") -> str:
        """Return SQL that holds for a `firm` that was in the chosen portfolio and sector in one of these runs."""
        tables = {"portfolio": "holdings", "sector": "members"}
        tests = [
            f"({key}) IN (SELECT {key} FROM internal.{tables[column]} WHERE {runs} AND {self.only(column)})"
            for column in self.firm_filters
        ]
        return " AND ".join(tests) or "TRUE"

    def frame(self, query: str, *, large: bool = False, **more: object) -> pd.DataFrame:
        """Run a query with the parameters that it names. `large` is the quicker way to read many rows of text."""
        given = vars(self) | more
        used = {name: given[name] for name in re.findall(r"\$(\w+)", query)}
        with reading(self.folder) as con:
            return large_frame(con, query, used) if large else con.execute(query, used).df()
