"""The shadow rating model: the logit of a rating's five-year default rate, linear in ratios."""

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expit

from pdwatch.models.accounts_model import AccountsModel
from pdwatch.models.arrays import Floats
from pdwatch.models.description import VARIABLE_FIELDS, Contribution, Driver, Exhibit, Parameters, Shown, placed
from pdwatch.models.distribution import Distribution
from pdwatch.models.formulas import column, parse_formula
from pdwatch.models.protocol import Model, Scores
from pdwatch.models.ratings import AGENCY_SCALE
from pdwatch.models.scope import in_sectors
from pdwatch.models.shadow.spec import ShadowInput, ShadowSpec, shadow_items
from pdwatch.models.term_structure import keep_five_years_above_one

if TYPE_CHECKING:
    import pandas as pd

    from pdwatch.models.development_sample import Sample

EXCLUDED_SECTOR = "sector is outside the model's scope"
TOO_SMALL = "assets are under the model's size floor"
MISSING_INPUT = "an input is missing or undefined"


def input_values(variable: ShadowInput, statements: "pd.DataFrame") -> Floats:
    """Return one input's value for each firm, before clipping."""
    if variable.formula is None:
        return in_sectors(statements, variable.sectors).astype(np.float64)
    values = parse_formula(variable.formula).evaluate(statements).values
    for infinity, stand_in in ((np.inf, variable.at_plus_infinity), (-np.inf, variable.at_minus_infinity)):
        if stand_in is not None:
            values = np.where(values == infinity, stand_in, values)
    return values


class ShadowVariable(ShadowInput):
    coefficient: float
    std_error: float | None = None
    """White's heteroskedasticity-robust standard error."""
    low: float
    high: float
    mean: float
    spread: float | None = None
    """The mean and the standard deviation are those of the clipped input, in the development sample."""
    distribution: Distribution | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"{self.name} has its low above its high")
        return self


class ShadowModel(AccountsModel):
    modes = ("shadow",)
    preset = "shadow"
    fitted_on_ratings = True

    kind: Literal["shadow"] = "shadow"
    spec: ShadowSpec
    intercept: float
    variables: tuple[ShadowVariable, ...] = Field(min_length=1)
    weibull_shape: float = Field(gt=0)
    """The term structure: the cumulative hazard grows as years to this power."""
    excluded: dict[str, int] = Field(default={})
    """The rows left out of the development sample, each under the first reason that applied."""

    @property
    def items(self) -> frozenset[str]:
        return shadow_items(self.variables)

    def logit(self, values: Floats) -> Floats:
        """Return the logit of the five-year PD, from a matrix of firms × variables."""
        total = np.full(len(values), self.intercept)
        for variable, inputs in zip(self.variables, values.T, strict=True):
            total += variable.coefficient * np.clip(inputs, variable.low, variable.high)
        return total

    def inputs(self, statements: "pd.DataFrame") -> Floats:
        """Return a matrix of firms × variables, from statements in the model's currency."""
        return np.array([input_values(variable, statements) for variable in self.variables]).T

    def pds(self, logits: Floats, sovereign_notch: Floats) -> tuple[Floats, Floats]:
        """Return the one- and five-year PDs, no better than one notch above the sovereign where that is known."""
        best = np.clip(np.nan_to_num(sovereign_notch) - 1, 0, len(AGENCY_SCALE.pds) - 1).astype(np.int64)
        # Under the best sovereigns the cap is the top grade, which is no cap.
        pd_5y = np.maximum(expit(logits), np.where(best > 0, np.array(AGENCY_SCALE.pds)[best], 0.0))
        pd_1y = 1 - (1 - pd_5y) ** (5.0**-self.weibull_shape)
        return pd_1y, keep_five_years_above_one(pd_1y, pd_5y, self.least_hazard_multiple)

    def score(self, firms: "pd.DataFrame") -> Scores:
        firms = self.in_own_money(firms)
        values = self.inputs(firms)
        assets = column(firms, "total_assets")
        reason = np.full(len(firms), None, dtype=object)
        # A later reason replaces an earlier one: more data would not help a firm outside the scope.
        reason[np.isnan(values).any(axis=1) | np.isnan(assets)] = MISSING_INPUT
        reason[(assets < self.spec.size_floor) | (assets <= 0)] = TOO_SMALL
        reason[in_sectors(firms, self.spec.excluded_sectors)] = EXCLUDED_SECTOR
        scored = ~reason.astype(bool)

        logits = np.where(scored, self.logit(values), np.nan)
        pd_1y, pd_5y = self.pds(logits, column(firms, "sovereign_notch"))
        clipped = (values < [v.low for v in self.variables]) | (values > [v.high for v in self.variables])
        flags = {
            "no_sector": scored & in_sectors(firms, ["Unassigned"]),
            "outside_sample": scored & clipped.any(axis=1),
            "sovereign_cap": pd_5y > expit(logits),
        }
        return Scores(pd_1y, pd_5y, reason, flags)

    @classmethod
    def fit(cls, rows: "pd.DataFrame", spec: ShadowSpec, cutoff: date) -> Model:
        from pdwatch.models.shadow.fit import fit_shadow_model

        return fit_shadow_model(rows, spec, cutoff)

    def with_level(self, rows: "pd.DataFrame", one: "Sample", five: "Sample") -> Model:
        from pdwatch.models.shadow.fit import calibrate_shadow_model

        return calibrate_shadow_model(self, rows, one, five)

    def with_map(self, rows: "pd.DataFrame", cutoff: date) -> tuple[Model, str]:
        from pdwatch.models.shadow.fit import remap_shadow_model

        model = remap_shadow_model(self, rows, cutoff)
        return model, f"the agency ratings of {model.evidence_count:,} firms in this workspace to {cutoff:%Y-%m}"

    @property
    def variable_weights(self) -> dict[str, float]:
        """Return each variable's share of the moves in the score from one standard deviation. NaN without a sample."""
        moves = np.array([abs(v.coefficient) * (v.spread or np.nan) for v in self.variables])
        return dict(zip((v.name for v in self.variables), (moves / moves.sum()).tolist(), strict=True))

    def regressors(self, firms: "pd.DataFrame") -> dict[str, Floats]:
        values = self.inputs(self.in_own_money(firms)).T
        return {v.name: inputs.clip(v.low, v.high) for v, inputs in zip(self.variables, values, strict=True)}

    def contributions(self, firms: "pd.DataFrame") -> list[Contribution]:
        return [
            Contribution(
                one.name, values, one.coefficient * (np.clip(values, one.low, one.high) - one.mean), one.formula
            )
            for one, values in zip(self.variables, self.inputs(self.in_own_money(firms)).T, strict=True)
        ]

    def explain(self, firm: "pd.DataFrame") -> list[Driver]:
        """Explain the logit of the five-year PD. It is linear, so sensitivities are relative to this firm's mean."""
        found, weights = [], self.variable_weights
        for variable, value in zip(self.variables, self.inputs(self.in_own_money(firm))[0], strict=True):
            clipped, change = float(np.clip(value, variable.low, variable.high)), np.nan
            if variable.distribution is not None and variable.formula is not None:
                moved = np.clip(variable.distribution.neighbours(np.array([value])), variable.low, variable.high)
                change = variable.coefficient * float(moved[1, 0] - moved[0, 0])
            formula = variable.formula or f"sector in {', '.join(variable.sectors)}"
            effect = clipped, weights[variable.name], variable.coefficient * (clipped - variable.mean), change
            found.append(Driver(variable.name, variable.group, formula, *placed(value, variable.distribution), *effect))
        sizes = np.abs([driver.relative_sensitivity for driver in found])
        usual = 1.0 if np.isnan(sizes).all() else float(np.nanmean(sizes)) or 1.0
        return [replace(driver, relative_sensitivity=driver.relative_sensitivity / usual) for driver in found]

    def describe(self) -> list[Exhibit]:
        weights = self.variable_weights
        rows = [v.model_dump(exclude={"distribution"}) | {"weight": weights[v.name]} for v in self.variables]
        fitted = Shown("coefficient", "figure"), Shown("std_error", "figure", "White error"), Shown("weight", "percent")
        fields = (*VARIABLE_FIELDS, *fitted, Shown("low", "figure"), Shown("high", "figure"))
        note = f"On the logit of the five-year PD, with an intercept of {self.intercept:.4f}. Inputs are clipped."
        return [Parameters("Coefficients", rows, fields, note)]
