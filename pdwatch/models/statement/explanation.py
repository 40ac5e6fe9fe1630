"""Explains a statement model: its parameters, and each variable's part in one firm's PD."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pdwatch.models.arrays import Floats
from pdwatch.models.cycle import Estimate
from pdwatch.models.description import VARIABLE_FIELDS, Contribution, Driver, Exhibit, Parameters, Shown, placed
from pdwatch.models.development_sample import equal_groups
from pdwatch.models.statement.model import StatementModel

_WEIGHTS = Shown("weight_1y", "percent", "one year"), Shown("weight_5y", "percent", "five years")


def contributions(model: StatementModel, firms: pd.DataFrame) -> list[Contribution]:
    """Return each term's part in the firms' one-year scores, and the sector's if that has an effect."""
    firms = model.in_own_money(firms)
    inputs, card = model.inputs(firms), model.one_year.scorecard
    values = dict(zip(card.variables, inputs.values.T, strict=True))
    formulas = {variable.name: variable.formula for variable in model.variables}
    found = [
        Contribution(
            term.variable, values[term.variable], term.coefficient * (probits - term.mean), formulas[term.variable]
        )
        for term, probits in zip(
            card.terms, card.transformed(inputs.values, inputs.negative_denominator).T, strict=True
        )
    ]
    return found + ([Contribution("sector", None, card.sector_effect(firms))] if card.sector_effects else [])


def drivers(model: StatementModel, firm: pd.DataFrame) -> list[Driver]:
    """Explain the one-year PD, by each variable that carries weight, and by the sector if that has an effect."""
    parts, firm = contributions(model, firm), model.in_own_money(firm)
    inputs, card = model.inputs(firm), model.one_year.scorecard
    probits = card.transformed(inputs.values, inputs.negative_denominator)[0].tolist()
    changes = (_sensitivities(model, firm)[0] / (model.mean_sensitivity or np.nan)).tolist()
    terms = {
        term.variable: (probit, float(part.parts[0]), change)
        for term, probit, part, change in zip(card.terms, probits, parts, changes, strict=False)
    }
    found = []
    for variable, value in zip(model.variables, inputs.values[0], strict=True):
        if variable.weight_1y or variable.weight_5y:
            probit, contribution, change = terms.get(variable.name, (np.nan, 0.0, 0.0))
            seen, effect = placed(value, variable.distribution), (probit, variable.weight_1y, contribution, change)
            found.append(Driver(variable.name, variable.group, variable.formula, *seen, *effect))
    if card.sector_effects:
        found.append(Driver("sector", "sector", "", contribution=float(card.sector_effect(firm)[0])))
    return found


def mean_sensitivity(model: StatementModel, rows: pd.DataFrame) -> float:
    """Return the mean absolute change in the one-year PD from a small move in a percentile, over ratios and rows."""
    return float(np.nanmean(np.abs(_sensitivities(model, rows))))


def _sensitivities(model: StatementModel, rows: pd.DataFrame) -> Floats:
    """Return, by firm and term, the PD one percentile higher less the PD one lower; NaN for a missing input."""
    inputs, card = model.inputs(rows), model.one_year.scorecard
    transformed = card.transformed(inputs.values, inputs.negative_denominator)
    score, changes = card.score(transformed, rows), np.full(transformed.shape, np.nan)
    for place, term in enumerate(card.terms):
        at = card.variables.index(term.variable)
        values, distribution = inputs.values[:, at], model.variables[at].distribution
        if distribution is not None:
            worst = inputs.negative_denominator[:, at]
            probits = (term.transform.apply(moved, worst) for moved in distribution.neighbours(values))
            lower, higher = (card.final_map.pd(score + term.coefficient * (p - transformed[:, place])) for p in probits)
            changes[:, place] = np.where(np.isnan(values), np.nan, higher - lower)
    return changes


def transform_table(model: StatementModel, rows: pd.DataFrame, outcome: Floats) -> pd.DataFrame:
    """Return each one-year transform beside the observed default rate, in twenty groups along its variable."""
    inputs, card = model.inputs(model.in_own_money(rows)), model.one_year.scorecard
    parts = []
    for term in card.terms:
        at = card.variables.index(term.variable)
        values = np.where(inputs.negative_denominator[:, at], np.nan, inputs.values[:, at])
        place = 100 * pd.Series(values).rank(pct=True)
        frame = pd.DataFrame({"x": values, "at": place, "y": outcome, "t": ndtr(term.transform.apply(values))})
        groups = frame.groupby(equal_groups(values, 20)).agg(
            percentile=("at", "mean"), rows=("y", "size"), defaults=("y", "sum"), rate=("y", "mean"), fit=("t", "mean")
        )
        parts.append(groups.assign(variable=term.variable, shape=term.transform.shape))
    return pd.concat(parts, ignore_index=True)


def parameters(model: StatementModel) -> list[Exhibit]:
    """Return the model's weights, cycle sensitivities and sector effects."""
    horizons = {"one year": model.one_year, "five years": model.five_years}
    shapes = {term.variable: term.transform.shape for term in model.one_year.scorecard.terms}
    variables = [v.model_dump(exclude={"distribution"}) | {"shape": shapes.get(v.name)} for v in model.variables]
    groups = pd.DataFrame(variables).groupby("group", as_index=False)[["weight_1y", "weight_5y"]].sum()
    gammas = [
        {"horizon": name, "result": horizon.gamma.result}
        | {"prior": _with_error(horizon.gamma.prior), "estimate": _with_error(horizon.gamma.estimate)}
        for name, horizon in horizons.items()
    ]
    effects = pd.DataFrame({name: horizon.scorecard.sector_effects for name, horizon in horizons.items()})
    texts = (Shown(name, "text") for name in ("horizon", "prior", "estimate"))
    return [
        Parameters("Weights by variable", variables, (*VARIABLE_FIELDS, Shown("shape", "text"), *_WEIGHTS)),
        Parameters("Weights by group", groups.to_dict("records"), (Shown("group", "words"), *_WEIGHTS)),
        Parameters("Cycle sensitivity", gammas, (*texts, Shown("result", "ratio"))),
        Parameters(
            "Sector effects",
            effects.reset_index(names="sector").to_dict("records"),
            (Shown("sector", "text"), *(Shown(name, "ratio") for name in horizons)),
            "Above zero is riskier.",
        ),
    ]


def _with_error(found: Estimate | None) -> str:
    return f"{found.value:.3f} ± {found.std_error:.3f}" if found else "none"
