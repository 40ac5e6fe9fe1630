"""Fits a statement model at both horizons, from a spec."""

from datetime import date

import numpy as np
import pandas as pd

from pdwatch.errors import InputError
from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.collinearity import largest_vif
from pdwatch.models.currency import in_currency
from pdwatch.models.cycle import PRIOR_1Y, PRIOR_5Y
from pdwatch.models.development_sample import HORIZONS, Sample, select_sample, span
from pdwatch.models.distribution import Distribution
from pdwatch.models.fit_final_map import fit_final_map
from pdwatch.models.formulas import Evaluation, column, parse_formula
from pdwatch.models.scope import sectors_of
from pdwatch.models.statement.calibration import calibrate_statement_model, stretched_to_five_years
from pdwatch.models.statement.fit_scorecard import NO_DATA, Prepared, Regressor, prepare, weigh
from pdwatch.models.statement.model import Horizon, StatementModel, Variable, evaluate_formulas
from pdwatch.models.statement.scorecard import Scorecard
from pdwatch.models.statement.spec import StatementSpec, VariableSpec
from pdwatch.models.term_structure import LEAST_HAZARD_MULTIPLE

LEAST_PRESENT = 0.25
"""The share of the sample in which a candidate must be present to be selected."""
FEWEST_TO_RANK_FIVE_YEARS = 60
"""With fewer defaults, the one-year score ranks five-year outcomes better in cross-validation than their own fit."""


def fit_statement_model(rows: pd.DataFrame, spec: StatementSpec, cutoff: date) -> StatementModel:
    """Fit both horizons' scorecards and calibrate them, on the rows that were known by the cut-off."""
    rows = in_currency(rows, spec.currency)
    one, five = (select_sample(rows, spec, years, cutoff) for years in HORIZONS)
    one.require()
    sectors = sectors_of(rows) if spec.sector_effects else None

    def fitted(prepared: Prepared, sample: Sample) -> Scorecard:
        return weigh(prepared, sample.outcome[sample.kept], sectors=None if sectors is None else sectors[sample.kept])

    inputs = evaluate_formulas((variable.formula for variable in spec.variables), rows)
    prepared = _prepare(spec.variables, inputs, one)
    notes = _notes_on_data(rows[one.kept], spec, prepared)
    chosen = spec.variables
    if spec.select:
        present = dict(zip(prepared.names, (~np.isnan(inputs.values[one.kept])).mean(axis=0), strict=True))
        groups = {v.name: v.group for v in spec.variables if present[v.name] >= LEAST_PRESENT}
        prepared = prepared.selected(one.outcome[one.kept], groups, spec.least_gain)
        chosen = tuple(variable for variable in spec.variables if variable.name in prepared.names)
    card_1y = fitted(prepared, one)
    if not card_1y.terms:
        reasons = "; ".join(f"{gone.variable}: {gone.reason}" for gone in card_1y.dropped) or "none could be selected"
        raise InputError(f"No variable explains the defaults ({reasons}). Check the formulas and their shapes.")
    inputs = evaluate_formulas((variable.formula for variable in chosen), rows) if spec.select else inputs

    def within(sample: Sample) -> tuple[Floats, Bools]:
        return inputs.values[sample.kept], inputs.negative_denominator[sample.kept]

    card_5y = fitted(_prepare(chosen, inputs, five), five) if five.has_enough(FEWEST_TO_RANK_FIVE_YEARS) else None
    five_years = f"{five.rows:,} and {five.defaults:,}" if five.has_enough() else "a stated term structure"
    if card_5y is None or not card_5y.terms:
        scores = card_1y.score(card_1y.transformed(*within(five)), rows[five.kept])
        card_5y, notes["five_years"] = _five_years_by_the_one_year_score(card_1y, scores, five, spec)
    weights = card_1y.weights(*within(one)), card_5y.weights(*within(five if card_5y.rows else one))
    variables = tuple(
        Variable(
            **variable.model_dump(include={"name", "formula", "group"}),
            weight_1y=weight_1y,
            weight_5y=weight_5y,
            distribution=Distribution.of(values) if np.isfinite(values).any() else None,
        )
        for variable, weight_1y, weight_5y, values in zip(chosen, *weights, within(one)[0].T, strict=True)
    )
    price_base, money_notes = _money(rows[one.kept], spec, bool(inputs.nominal[one.kept].any()))
    model = StatementModel(
        spec=spec,
        fitted_on=(
            f"this workspace's statements that became known from {span(rows, one)}, and its defaults to "
            f"{cutoff:%Y-%m} (one year: {one.rows:,} statements and {one.defaults:,} defaults; five years: "
            f"{five_years})"
        ),
        cutoff=cutoff,
        notes_by_topic=notes | _notes_on_variables(spec, card_1y, card_5y) | money_notes,
        evidence_count=one.defaults,
        largest_vif=largest_vif(card_1y.transformed(*within(one))),
        least_hazard_multiple=LEAST_HAZARD_MULTIPLE,
        price_base=price_base,
        variables=variables,
        one_year=Horizon(scorecard=card_1y, gamma=PRIOR_1Y, excluded=one.excluded),
        five_years=Horizon(scorecard=card_5y, gamma=PRIOR_5Y, excluded=five.excluded),
    )
    return calibrate_statement_model(model, rows, one, five, refit_maps=False, refit_cycle=True)


def _five_years_by_the_one_year_score(
    one_year: Scorecard, scores: Floats, five: Sample, spec: StatementSpec
) -> tuple[Scorecard, str]:
    """Return a five-year scorecard that ranks firms as the one-year one does, and a note that says so."""
    card = stretched_to_five_years(one_year, spec.weibull_shape)
    if not five.has_enough():
        return card, (
            f"The history is too short to fit five years ({five.defaults:,} defaults with a mature outcome). The "
            "five-year PD follows from the one-year PD by a stated term structure, a Weibull curve of shape "
            f"{spec.weibull_shape:g}, and is then moved to the five-year level if there is one."
        )
    final_map = fit_final_map(scores, five.outcome[five.kept], five.rate)
    return card.model_copy(update={"final_map": final_map}), (
        f"The five-year map is fitted, but on the one-year transforms and weights: {five.defaults:,} defaults with a "
        "mature outcome do not carry a five-year ranking of their own."
    )


def _prepare(variables: tuple[VariableSpec, ...], inputs: Evaluation, sample: Sample) -> Prepared:
    candidates = [Regressor(v.name, v.shape, v.zero_apart) for v in variables]
    kept = sample.kept
    return prepare(inputs.values[kept], sample.outcome[kept], candidates, worst=inputs.negative_denominator[kept])


def _notes_on_data(rows: pd.DataFrame, spec: StatementSpec, prepared: Prepared) -> dict[str, str]:
    empty = {gone.variable for gone in prepared.dropped if gone.reason == NO_DATA}
    if not empty:
        return {}
    lacking = [variable for variable in spec.variables if variable.name in empty]
    items = {item for variable in lacking for item in parse_formula(variable.formula).items}
    absent = sorted(item for item in items if np.isnan(parse_formula(f"column({item!r})").evaluate(rows).values).all())
    cause = f" No statement in the sample has {', '.join(absent)}." if absent else ""
    return {"no_data": f"Dropped for lack of data: {', '.join(variable.name for variable in lacking)}.{cause}"}


def _notes_on_variables(spec: StatementSpec, one: Scorecard, five: Scorecard) -> dict[str, str]:
    notes = {}
    said = {gone.variable for gone in one.dropped if gone.reason == NO_DATA}
    for (years, name), card in zip(HORIZONS.items(), (one, five), strict=True):
        dropped = [f"{gone.variable} ({gone.reason})" for gone in card.dropped if gone.variable not in said]
        if dropped and card.rows:
            notes[f"dropped_{years}y"] = f"Dropped at {name}: {', '.join(dropped)}."
    used = {term.variable for term in one.terms}
    bare = {v.group for v in spec.variables} - {v.group for v in spec.variables if v.name in used}
    if spec.select and bare:
        notes["groups"] = (
            f"No variable stands for {', '.join(sorted(bare)).replace('_', ' ')}: the candidates lack data, or take "
            "the wrong sign beside the others."
        )
    if spec.sector_effects and not one.sector_effects:
        notes["sectors"] = "There are no sector effects, since the sample has under two sectors of any size."
    return notes


def _money(rows: pd.DataFrame, spec: StatementSpec, partly_nominal: bool) -> tuple[date | None, dict[str, str]]:
    """Return the date of the price index that the fit used, so that a later load can't move sizes, and any notes."""
    said = []
    base = spec.price_base
    if np.isnan(column(rows, "base_cpi")).all():
        base = None
        said.append("No cpi is loaded, so sizes and the size floor are in each year's own money, in scoring too.")
    else:
        if "base_cpi_date" in rows:
            base = rows["base_cpi_date"].iloc[0].date()
        if spec.price_base and base and abs((base - spec.price_base).days) > 366:
            said.append(
                f"The cpi does not reach {spec.price_base:%Y-%m}, so sizes and the size floor are in the money of "
                f"{base:%Y-%m}."
            )
        if partly_nominal:
            said.append("Some statements are older than the cpi, and were not adjusted for inflation.")
    if spec.currency == "USD":
        said.append("Sizes are in US dollars: in another currency, set dollars_per_unit before you fit.")
    return base, {"money": " ".join(said)} if said else {}
