"""Fits a statement model at both horizons, from a spec."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pdwatch.errors import InputError
from pdwatch.models.arrays import Floats
from pdwatch.models.cycle import PRIOR_1Y, PRIOR_5Y
from pdwatch.models.distribution import Distribution
from pdwatch.models.document import Frozen
from pdwatch.models.fit_scorecard import Candidate, fit_scorecard
from pdwatch.models.fit_transform import ShapeChoice
from pdwatch.models.formulas import Evaluation, FormulaText
from pdwatch.models.sample import Sample, select_sample
from pdwatch.models.scope import Scope
from pdwatch.models.scorecard import Scorecard
from pdwatch.models.statement import Group, Horizon, StatementModel, Variable, evaluate_formulas
from pdwatch.models.term_structure import keep_five_years_above_one

if TYPE_CHECKING:
    import pandas as pd

FEWEST_DEFAULTS = 20


class VariableSpec(Frozen):
    name: str
    formula: FormulaText
    group: Group
    shape: ShapeChoice = "auto"
    zero_apart: bool = False


class StatementSpec(Frozen):
    variables: tuple[VariableSpec, ...] = Field(min_length=1)
    price_base: date
    scope: Scope = Scope()
    factor: Literal["sector", "region"] = "sector"
    central_tendency_1y: float | None = Field(default=None, gt=0, lt=1)
    central_tendency_5y: float | None = Field(default=None, gt=0, lt=1)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len({variable.name for variable in self.variables}) < len(self.variables):
            raise ValueError("two variables have the same name")
        if (self.central_tendency_5y or 1) <= (self.central_tendency_1y or 0):
            raise ValueError("the five-year central tendency is cumulative, so must exceed the one-year")
        return self


@dataclass(frozen=True)
class _Fit:
    sample: Sample
    scorecard: Scorecard
    weights: Floats
    pds: Floats
    """For every row, in the sample or not."""


def fit_statement_model(
    statements: "pd.DataFrame", spec: StatementSpec, *, fitted_on: str, cutoff: date | None = None
) -> StatementModel:
    """Fit on one row per twelve-month statement. γ is left at its priors.

    The frame has the columns that `StatementModel.score` reads, and the outcomes `default_1y` and
    `default_5y`: 1, 0, or NaN where the horizon has not ended, whatever has happened so far.
    """
    inputs = evaluate_formulas((variable.formula for variable in spec.variables), statements)
    one = _fit_horizon(statements, inputs, spec, "default_1y", spec.central_tendency_1y)
    five = _fit_horizon(statements, inputs, spec, "default_5y", spec.central_tendency_5y)
    variables = tuple(
        Variable(
            name=variable.name,
            formula=variable.formula,
            group=variable.group,
            weight_1y=weight_1y,
            weight_5y=weight_5y,
            distribution=Distribution.of(values) if np.isfinite(values).any() else None,
        )
        for variable, weight_1y, weight_5y, values in zip(
            spec.variables, one.weights, five.weights, inputs.values[one.sample.kept].T, strict=True
        )
    )
    one_year, five_years = (
        Horizon(
            scorecard=fit.scorecard,
            gamma=gamma,
            excluded=fit.sample.excluded,
            pd_distribution=Distribution.of(pds[fit.sample.kept]),
        )
        for fit, gamma, pds in (
            (one, PRIOR_1Y, one.pds),
            (five, PRIOR_5Y, keep_five_years_above_one(one.pds, five.pds)),
        )
    )
    return StatementModel(
        fitted_on=fitted_on,
        cutoff=cutoff,
        factor=spec.factor,
        price_base=spec.price_base,
        scope=spec.scope,
        variables=variables,
        one_year=one_year,
        five_years=five_years,
    )


def _fit_horizon(
    statements: "pd.DataFrame", inputs: Evaluation, spec: StatementSpec, name: str, tendency: float | None
) -> _Fit:
    if name not in statements:
        raise InputError(f"The sample has no column {name}. Add the outcomes: 1, 0, or NaN if not known.")
    outcome = statements[name].to_numpy(dtype=np.float64, na_value=np.nan)
    if not np.isin(outcome[~np.isnan(outcome)], (0, 1)).all():
        raise InputError(f"{name} holds other values than 1, 0 and NaN. Give one outcome for each row.")
    sample = select_sample(statements, outcome, spec.scope)
    defaulted = outcome[sample.kept]
    defaults, survivors = int(np.sum(defaulted == 1)), int(np.sum(defaulted == 0))
    if min(defaults, survivors) < FEWEST_DEFAULTS:
        raise InputError(
            f"The sample has {defaults} defaults and {survivors} survivors in {name}, and a fit needs "
            f"{FEWEST_DEFAULTS} of each. Load a longer history, or use the shadow rating model."
        )
    values, worst = inputs.values[sample.kept], inputs.negative_denominator[sample.kept]
    candidates = [Candidate(v.name, v.shape, v.zero_apart) for v in spec.variables]
    card = fit_scorecard(values, defaulted, candidates, central_tendency=tendency, worst=worst)
    if not card.terms:
        reasons = "; ".join(f"{gone.variable}: {gone.reason}" for gone in card.dropped)
        raise InputError(f"No variable explains {name} ({reasons}). Check the formulas and their shapes.")
    return _Fit(sample, card, card.weights(values, worst), card.pd(inputs.values, inputs.negative_denominator))
