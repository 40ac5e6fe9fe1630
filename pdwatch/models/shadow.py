"""The shadow rating model: the logit of a rating's five-year default rate, linear in ratios."""

from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expit

from pdwatch.models.arrays import Floats
from pdwatch.models.document import Frozen, ModelDocument, Scores
from pdwatch.models.formulas import FormulaText, column, parse_formula
from pdwatch.models.scope import in_sectors
from pdwatch.models.term_structure import keep_five_years_above_one

if TYPE_CHECKING:
    import pandas as pd

EXCLUDED_SECTOR = "sector is outside the model's scope"
TOO_SMALL = "assets are under the model's size floor"
MISSING_INPUT = "an input is missing or undefined"


class ShadowVariable(Frozen):
    """Either a formula, or an indicator that is 1 in the given sectors."""

    name: str
    formula: FormulaText | None = None
    sectors: tuple[str, ...] = ()
    coefficient: float
    low: float
    high: float
    at_plus_infinity: float | None = None
    """Stands in for a positive amount over a denominator of zero or less. Otherwise `high` does."""
    at_minus_infinity: float | None = None
    """The same for a negative amount. Otherwise `low` does."""

    @model_validator(mode="after")
    def _is_defined(self) -> Self:
        if (self.formula is None) == (not self.sectors):
            raise ValueError(f"{self.name} needs either a formula or sectors")
        if self.low > self.high:
            raise ValueError(f"{self.name} has its low above its high")
        return self

    def values(self, statements: "pd.DataFrame") -> Floats:
        """Before clipping."""
        if self.formula is None:
            return in_sectors(statements, self.sectors).astype(np.float64)
        values = parse_formula(self.formula).evaluate(statements).values
        for infinity, stand_in in ((np.inf, self.at_plus_infinity), (-np.inf, self.at_minus_infinity)):
            if stand_in is not None:
                values = np.where(values == infinity, stand_in, values)
        return values


class ShadowModel(ModelDocument):
    kind: Literal["shadow"] = "shadow"
    intercept: float
    variables: tuple[ShadowVariable, ...] = Field(min_length=1)
    size_floor: float = Field(ge=0)
    """Total assets, in nominal money."""
    excluded_sectors: tuple[str, ...]
    weibull_shape: float = Field(gt=0)
    """The stated term structure: the cumulative hazard grows as years to this power."""

    @property
    def items(self) -> frozenset[str]:
        read = (parse_formula(v.formula).items for v in self.variables if v.formula is not None)
        return frozenset({"total_assets"}).union(*read)

    def logit(self, values: Floats) -> Floats:
        """Of the five-year PD, from a matrix of firms × variables."""
        total = np.full(len(values), self.intercept)
        for variable, inputs in zip(self.variables, values.T, strict=True):
            total += variable.coefficient * np.clip(inputs, variable.low, variable.high)
        return total

    def score(self, statements: "pd.DataFrame") -> Scores:
        values = np.column_stack([variable.values(statements) for variable in self.variables])
        assets = column(statements, "total_assets")
        reason = np.full(len(statements), None, dtype=object)
        # A later reason replaces an earlier one: more data would not help a firm outside the scope.
        reason[np.isnan(values).any(axis=1) | np.isnan(assets)] = MISSING_INPUT
        reason[(assets < self.size_floor) | (assets <= 0)] = TOO_SMALL
        reason[in_sectors(statements, self.excluded_sectors)] = EXCLUDED_SECTOR
        scored = ~reason.astype(bool)

        pd_5y = np.where(scored, expit(self.logit(values)), np.nan)
        pd_1y = 1 - (1 - pd_5y) ** (5.0**-self.weibull_shape)
        clipped = (values < [v.low for v in self.variables]) | (values > [v.high for v in self.variables])
        flags = {
            "no_sector": scored & in_sectors(statements, ["Unassigned"]),
            "outside_sample": scored & clipped.any(axis=1),
        }
        return Scores(pd_1y, keep_five_years_above_one(pd_1y, pd_5y), reason, flags)
