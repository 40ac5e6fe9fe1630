"""The firms that a statement model is meant for. The others are left out of fits, and flagged."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from pdwatch.models.arrays import Bools, Ints, Texts
from pdwatch.models.formulas import column, parse_formula
from pdwatch.models.frozen import Frozen

if TYPE_CHECKING:
    import pandas as pd

FINANCIAL_SECTORS = ("Finance", "Financials", "Financial Services", "Banks", "Insurance", "Real Estate")
UNDER_SIZE_FLOOR = "under the size floor"
_NO_NAME = "unassigned"
REAL_ASSETS = parse_formula("real(total_assets)")


def folded_names(statements: "pd.DataFrame", name: str) -> tuple[Ints, list[str]]:
    """Return a text column as each row's place in a list of lower-case names, the last of which is for gaps."""
    if name not in statements:
        return np.zeros(len(statements), dtype=np.int64), [_NO_NAME]
    codes, distinct = statements[name].array.factorize()
    return codes, [*(str(text).strip().casefold() for text in np.asarray(distinct)), _NO_NAME]


def _is_among(statements: "pd.DataFrame", name: str, wanted: Iterable[str]) -> Bools:
    codes, names = folded_names(statements, name)
    folded = {text.strip().casefold() for text in wanted}
    return np.array([text in folded for text in names], dtype=bool)[codes]


def in_sectors(statements: "pd.DataFrame", sectors: Iterable[str]) -> Bools:
    """Say whether each firm's sector is one of these, in any letter case."""
    return _is_among(statements, "sector", sectors)


def sectors_of(statements: "pd.DataFrame") -> Texts:
    """Return each firm's sector, in the first spelling that the frame has of it; "" where it has none."""
    codes, names = folded_names(statements, "sector")
    spellings = {_NO_NAME: ""}
    for name, text in zip(names, statements["sector"].dropna().unique() if len(names) > 1 else (), strict=False):
        spellings.setdefault(name, str(text).strip())
    return np.array([spellings[name] for name in names], dtype=object)[codes]


class Firms(Frozen):
    """The firms that a model is for. A firm must meet every condition that is given."""

    countries: tuple[str, ...] = ()
    portfolios: tuple[str, ...] = ()
    min_assets: float | None = Field(default=None, gt=0)
    max_assets: float | None = Field(default=None, gt=0)
    """In nominal money. A firm of exactly this size is left to the model that has it as `min_assets`."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if (self.min_assets or 0) >= (self.max_assets or np.inf):
            raise ValueError("min_assets must be under max_assets")
        return self

    def selects(self, statements: "pd.DataFrame") -> Bools:
        """Say which firms meet every condition. A condition that is not known for a firm is not met."""
        chosen = np.ones(len(statements), dtype=bool)
        if self.countries:
            chosen &= _is_among(statements, "country", self.countries)
        if self.portfolios:
            chosen &= np.any([column(statements, f"portfolio:{name}") == 1 for name in self.portfolios], axis=0)
        if self.min_assets or self.max_assets:
            assets = column(statements, "total_assets")
            chosen &= (assets >= (self.min_assets or -np.inf)) & (assets < (self.max_assets or np.inf))
        return chosen

    def exclusions(self, rows: "pd.DataFrame") -> dict[str, Bools]:
        """Return the statements that no model of these firms' accounts is fitted on, by reason."""
        return {
            "not among the spec's firms": ~self.selects(rows),
            "outdated when it arrived": column(rows, "outdated") == 1,
            "no assets": column(rows, "total_assets") <= 0,
        }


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
        """Return the rows that each reason applies to. What is not known excludes nobody."""
        assets = column(statements, "total_assets")
        gap = assets - column(statements, "total_liabilities") - column(statements, "equity")
        return {
            UNDER_SIZE_FLOOR: REAL_ASSETS.evaluate(statements).values < self.size_floor,
            "excluded sector": in_sectors(statements, self.excluded_sectors),
            "newly founded": column(statements, "age_years") < self.minimum_age_years,
            "does not balance": np.abs(gap) > self.balance_tolerance * np.abs(assets),
        }
