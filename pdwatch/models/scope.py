"""The firms that a statement model is meant for. The others are left out of fits, and flagged."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from pdwatch.models.arrays import Bools
from pdwatch.models.document import Frozen
from pdwatch.models.formulas import column, parse_formula

if TYPE_CHECKING:
    import pandas as pd

FINANCIAL_SECTORS = ("Finance", "Financials", "Financial Services", "Banks", "Insurance", "Real Estate")
REAL_ASSETS = parse_formula("real(total_assets)")


def in_sectors(statements: "pd.DataFrame", sectors: Iterable[str]) -> Bools:
    """Whether each firm's sector is one of these, in any letter case."""
    if "sector" not in statements:
        named = np.array(["unassigned"], dtype=object)
        codes = np.zeros(len(statements), dtype=np.int64)
    else:
        codes, distinct = statements["sector"].factorize()
        # A missing sector has the code -1, which picks the last name.
        named = np.array([*(str(name).strip().casefold() for name in distinct), "unassigned"], dtype=object)
    wanted = {sector.casefold() for sector in sectors}
    return np.array([name in wanted for name in named], dtype=bool)[codes]


class Scope(Frozen):
    size_floor: float = Field(default=0.0, ge=0)
    """Total assets, in the model's constant money."""
    excluded_sectors: tuple[str, ...] = (*FINANCIAL_SECTORS, "Public Sector", "Non-profit", "Nonprofit")
    minimum_age_years: float = Field(default=2.0, ge=0)
    balance_tolerance: float = Field(default=0.05, ge=0)
    """As a share of assets. Minority interests often stand outside both liabilities and equity."""

    @property
    def items(self) -> frozenset[str]:
        return frozenset({"total_assets", "total_liabilities", "equity"})

    def exclusions(self, statements: "pd.DataFrame") -> dict[str, Bools]:
        """The rows that each reason applies to. What is not known excludes nobody."""
        assets = column(statements, "total_assets")
        gap = assets - column(statements, "total_liabilities") - column(statements, "equity")
        return {
            "under the size floor": REAL_ASSETS.evaluate(statements).values < self.size_floor,
            "excluded sector": in_sectors(statements, self.excluded_sectors),
            "newly founded": column(statements, "age_years") < self.minimum_age_years,
            "does not balance": np.abs(gap) > self.balance_tolerance * np.abs(assets),
        }
