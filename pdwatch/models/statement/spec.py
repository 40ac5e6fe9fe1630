"""The spec of a statement model: its candidate variables, and the firms that it is for."""

from datetime import date
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from pdwatch.models.arrays import Bools
from pdwatch.models.currency import Currency, in_currency
from pdwatch.models.formulas import FormulaText, parse_formula
from pdwatch.models.frozen import Frozen
from pdwatch.models.scope import Firms, Scope
from pdwatch.models.specs import Group, Name, Spec, WeibullShape
from pdwatch.models.statement.scorecard import ShapeChoice

if TYPE_CHECKING:
    import pandas as pd


class VariableSpec(Frozen):
    name: Name
    formula: FormulaText
    group: Group
    shape: ShapeChoice = "auto"
    zero_apart: bool = False


class StatementSpec(Spec):
    kind: Literal["statement"] = "statement"
    variables: tuple[VariableSpec, ...] = Field(min_length=1)
    select: bool = False
    """The variables are candidates, among which the fit chooses."""
    least_gain: float = Field(default=3.0, ge=0)
    """What a further candidate must add to the log-likelihood, once each group has a variable.

    The default is more than one parameter's worth, since each transform was fitted on the same outcomes.
    """
    currency: Currency = "workspace"
    price_base: date | None = None
    """The date of the constant money. Without one, that of the sample's first statement."""
    scope: Scope = Scope()
    firms: Firms = Firms()
    factor: Literal["sector", "region"] = "sector"
    sector_effects: bool = False
    weibull_shape: WeibullShape = 1.0
    """The term structure to fall back on: the cumulative hazard grows as years to this power."""

    @property
    def items(self) -> frozenset[str]:
        return self.scope.items.union(*(parse_formula(variable.formula).items for variable in self.variables))

    @property
    def portfolios(self) -> tuple[str, ...]:
        return self.firms.portfolios

    @property
    def price_base_date(self) -> date | None:
        return self.price_base

    def exclusions(self, rows: "pd.DataFrame") -> dict[str, Bools]:
        rows = in_currency(rows, self.currency)
        return self.firms.exclusions(rows) | self.scope.exclusions(rows)
