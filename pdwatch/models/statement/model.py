"""The statement model: statement-only (through-the-cycle) PDs, and cycle-adjusted (point-in-time) PDs."""

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pdwatch.models.accounts_model import AccountsModel
from pdwatch.models.arrays import Floats, Texts
from pdwatch.models.cycle import CycleSensitivity, adjust_for_cycle
from pdwatch.models.description import Contribution, Driver, Exhibit
from pdwatch.models.distribution import Distribution
from pdwatch.models.formulas import Evaluation, FormulaText, column, parse_formula
from pdwatch.models.frozen import Frozen
from pdwatch.models.protocol import Model, MonitoredInput, PdBounds, Scores
from pdwatch.models.scope import UNDER_SIZE_FLOOR, Scope
from pdwatch.models.specs import Group
from pdwatch.models.statement.scorecard import Scorecard
from pdwatch.models.statement.spec import StatementSpec
from pdwatch.models.term_structure import keep_five_years_above_one

if TYPE_CHECKING:
    import pandas as pd

    from pdwatch.models.development_sample import Sample
    from pdwatch.models.factors import Factors

TOO_LITTLE_PRESENT = "under half of the model's weight is present"
NO_ASSETS = "total assets are not positive"


def evaluate_formulas(formulas: Iterable[str], statements: "pd.DataFrame") -> Evaluation:
    """Evaluate the formulas, into arrays of firms × formulas."""
    results = [parse_formula(formula).evaluate(statements) for formula in formulas]
    return Evaluation(
        values=np.array([result.values for result in results]).T,
        negative_denominator=np.array([result.negative_denominator for result in results]).T,
        nominal=np.array([result.nominal for result in results]).T,
    )


class Variable(Frozen):
    name: str
    formula: FormulaText
    group: Group
    weight_1y: float = Field(ge=0, le=1)
    weight_5y: float = Field(ge=0, le=1)
    """Its share of that horizon's weight; 0 where it was dropped."""
    distribution: Distribution | None
    """Its distribution in the one-year development sample. None where that had no finite value."""
    optional: bool = False
    """It refines a PD that is whole without it. Its absence raises no flag, and never leaves a firm unscored."""


class Horizon(Frozen):
    scorecard: Scorecard
    gamma: CycleSensitivity
    excluded: dict[str, int]
    """The rows left out of the development sample, each under the first reason that applied."""
    pd_distribution: Distribution | None = None
    """The distribution of the development sample's statement-only PDs."""


class StatementModel(AccountsModel):
    modes = ("fso", "cca")
    preset = "auto"

    kind: Literal["statement"] = "statement"
    spec: StatementSpec
    price_base: date | None
    """The date of the constant money. None where the fit had no price index, so that money stays nominal."""
    variables: tuple[Variable, ...] = Field(min_length=1)
    one_year: Horizon
    five_years: Horizon
    mean_sensitivity: float | None = None
    """What relative sensitivities are relative to."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        names = tuple(variable.name for variable in self.variables)
        if not names == self.one_year.scorecard.variables == self.five_years.scorecard.variables:
            raise ValueError("both scorecards must list the model's variables, in its order")
        if not np.allclose(self._weights().sum(axis=0), 1, atol=1e-4):
            raise ValueError("each horizon's weights must add up to 1")
        return self

    @property
    def follows_sector(self) -> bool:
        return self.spec.factor == "sector"

    @property
    def price_base_date(self) -> date | None:
        return self.price_base

    @property
    def used_variables(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.weight_1y or variable.weight_5y]

    @property
    def scope(self) -> Scope:
        return self.spec.scope

    def _weights(self) -> Floats:
        return np.array([(variable.weight_1y, variable.weight_5y) for variable in self.variables])

    def _needed_weights(self) -> Floats:
        return self._weights() * [[not variable.optional] for variable in self.variables]

    @property
    def items(self) -> frozenset[str]:
        return self.scope.items.union(*(parse_formula(variable.formula).items for variable in self.used_variables))

    def in_own_money(self, firms: "pd.DataFrame") -> "pd.DataFrame":
        converted = super().in_own_money(firms)
        return converted if self.price_base else converted.assign(base_cpi=np.nan)

    def inputs(self, statements: "pd.DataFrame") -> Evaluation:
        """Evaluate its variables, on statements in the model's own money."""
        return evaluate_formulas((variable.formula for variable in self.variables), statements)

    def reasons(self, statements: "pd.DataFrame", inputs: Evaluation) -> Texts:
        """Return why each row gets no PD, or None."""
        reason = np.full(len(statements), None, dtype=object)
        needed = self._needed_weights()
        half = 0.5 * (1 - (self._weights() - needed).sum(axis=0))
        missing = np.isnan(inputs.values)
        gaps = np.flatnonzero(missing[:, needed.any(axis=1)].any(axis=1))
        reason[gaps[(~missing[gaps] @ needed < half).any(axis=1)]] = TOO_LITTLE_PRESENT
        reason[column(statements, "total_assets") <= 0] = NO_ASSETS
        return reason

    def score(self, firms: "pd.DataFrame") -> Scores:
        """Return statement-only PDs, for a frame with one row per firm. Unscored rows carry no flags."""
        firms = self.in_own_money(firms)
        inputs = self.inputs(firms)
        missing, used = np.isnan(inputs.values), self._weights().sum(axis=1) > 0
        reason = self.reasons(firms, inputs)
        scored = ~reason.astype(bool)
        pd_1y, pd_5y = (
            np.where(scored, horizon.scorecard.pd(inputs.values, inputs.negative_denominator, firms), np.nan)
            for horizon in (self.one_year, self.five_years)
        )

        outside = np.zeros(len(firms), dtype=bool)
        for variable, values, is_used in zip(self.variables, inputs.values.T, used, strict=True):
            is_size = variable.group == "size"
            # Size says what population the model knows, even where it carries no weight.
            if variable.distribution is not None and (is_used or is_size):
                outside |= variable.distribution.outside(values, margin=0.0 if is_size else 1.0)
        flags = {
            "missing_inputs": missing[:, self._needed_weights().any(axis=1)].any(axis=1),
            "nominal_size": inputs.nominal.any(axis=1),
            "out_of_scope": np.any(list(self.scope.exclusions(firms).values()), axis=0),
            "outside_sample": outside,
        }
        flags = {name: holds & scored for name, holds in flags.items()}
        return Scores(pd_1y, keep_five_years_above_one(pd_1y, pd_5y, self.least_hazard_multiple), reason, flags)

    def adjust(self, pd_1y: Floats, pd_5y: Floats, z: Floats | float) -> tuple[Floats, Floats]:
        adjusted_1y = adjust_for_cycle(pd_1y, z, self.one_year.gamma.result)
        adjusted_5y = adjust_for_cycle(pd_5y, z, self.five_years.gamma.result)
        return adjusted_1y, keep_five_years_above_one(adjusted_1y, adjusted_5y, self.least_hazard_multiple)

    def score_month(self, firms: "pd.DataFrame", factors: "Factors", bounds: PdBounds) -> dict[str, Scores]:
        """Return both modes. The cycle-adjusted PD is NaN where there is no cycle index."""
        scores = self.score(firms)
        z, flags = factors.for_firms(firms, by_sector=self.follows_sector)
        pd_1y, pd_5y = self.adjust(scores.pd_1y, scores.pd_5y, z)
        adjusted = Scores(np.where(np.isnan(z), np.nan, pd_1y), pd_5y, scores.reason, scores.flags | flags)
        return {"fso": scores, "cca": adjusted}

    @classmethod
    def fit(cls, rows: "pd.DataFrame", spec: StatementSpec, cutoff: date) -> Model:
        from pdwatch.models.statement.fit import fit_statement_model

        return fit_statement_model(rows, spec, cutoff)

    def with_level(self, rows: "pd.DataFrame", one: "Sample", five: "Sample") -> Model:
        from pdwatch.models.statement.calibration import calibrate_statement_model

        return calibrate_statement_model(self, rows, one, five, refit_maps=False, refit_cycle=False)

    def with_map(self, rows: "pd.DataFrame", cutoff: date) -> tuple[Model, str]:
        from pdwatch.models.statement.calibration import remap_statement_model

        return remap_statement_model(self, rows, cutoff)

    def suited_to(self, rows: "pd.DataFrame") -> tuple[Self, dict[str, str]]:
        """Remove a starter's size floor, which was nobody's choice, if it would leave out most of the book."""
        from pdwatch.models.development_sample import select_sample

        sample = select_sample(rows, self.spec, 1, None) if self.starter else None
        if sample and sample.excluded[UNDER_SIZE_FLOOR] > sample.rows:
            spec = self.spec.model_copy(update={"scope": self.scope.model_copy(update={"size_floor": 0.0})})
            note = "Most of the book is under the starter's size floor, so the floor was removed."
            return self.model_copy(update={"spec": spec}), {"size_floor": note}
        return self, {}

    @property
    def least_evidence(self) -> int:
        return min(self.evidence_count, self.five_years.scorecard.defaults or self.evidence_count)

    @property
    def variable_weights(self) -> dict[str, float]:
        return {variable.name: variable.weight_1y for variable in self.variables}

    @property
    def has_sector_effects(self) -> bool:
        return bool(self.one_year.scorecard.sector_effects)

    def regressors(self, firms: "pd.DataFrame") -> dict[str, Floats]:
        inputs, card = self.inputs(self.in_own_money(firms)), self.one_year.scorecard
        transformed = card.transformed(inputs.values, inputs.negative_denominator)
        return {term.variable: values for term, values in zip(card.terms, transformed.T, strict=True)}

    def transforms(self, rows: "pd.DataFrame", outcome: Floats) -> "pd.DataFrame":
        from pdwatch.models.statement.explanation import transform_table

        return transform_table(self, rows, outcome)

    def monitored_inputs(self, firms: "pd.DataFrame") -> list[MonitoredInput]:
        firms = self.in_own_money(firms)
        return [
            MonitoredInput(
                one.name, one.distribution, parse_formula(one.formula).evaluate(firms).values, one.group == "growth"
            )
            for one in self.used_variables
            if one.distribution is not None
        ]

    def explain(self, firm: "pd.DataFrame") -> list[Driver]:
        from pdwatch.models.statement.explanation import drivers

        return drivers(self, firm)

    def contributions(self, firms: "pd.DataFrame") -> list[Contribution]:
        from pdwatch.models.statement.explanation import contributions

        return contributions(self, firms)

    def cycle_terms(self, firm: "pd.DataFrame", factors: "Factors") -> dict[str, float]:
        z = float(factors.for_firms(firm, by_sector=self.follows_sector)[0][0])
        return {"z": z, "gamma_1y": self.one_year.gamma.result, "gamma_5y": self.five_years.gamma.result}

    def describe(self) -> list[Exhibit]:
        from pdwatch.models.statement.explanation import parameters

        return parameters(self)
