"""What the two kinds of model that read a firm's accounts share."""

from typing import TYPE_CHECKING

from pdwatch.models.arrays import Bools
from pdwatch.models.document import ModelDocument
from pdwatch.models.money import in_currency
from pdwatch.models.scope import Firms
from pdwatch.models.specs import ShadowSpec, StatementSpec

if TYPE_CHECKING:
    import pandas as pd


class AccountsModel(ModelDocument):
    spec: StatementSpec | ShadowSpec

    @property
    def portfolios(self) -> tuple[str, ...]:
        return self.spec.firms.portfolios

    @property
    def selects_all(self) -> bool:
        return self.spec.firms == Firms()

    def selects(self, statements: "pd.DataFrame") -> Bools:
        """Whether the model is for each firm, by its `country`, `total_assets` and `portfolio:<name>` columns."""
        return self.spec.firms.selects(in_currency(statements, self.spec.currency))
