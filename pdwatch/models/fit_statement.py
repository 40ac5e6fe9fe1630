"""Fits a statement model at both horizons, from a spec."""

from datetime import date

import numpy as np
import pandas as pd

from pdwatch.errors import InputError
from pdwatch.models.arrays import Floats
from pdwatch.models.central_tendency import choose_levels, level_maps
from pdwatch.models.collinearity import largest_vif
from pdwatch.models.cycle import PRIOR_1Y, PRIOR_5Y
from pdwatch.models.distribution import Distribution
from pdwatch.models.explanations import mean_sensitivity
from pdwatch.models.fit_cycle import FEWEST_YEARS, fit_sensitivity
from pdwatch.models.fit_final_map import fit_final_map
from pdwatch.models.fit_scorecard import NO_DATA, Candidate, Prepared, prepare, weigh
from pdwatch.models.formulas import Evaluation, column, parse_formula
from pdwatch.models.money import in_currency
from pdwatch.models.sample import HORIZONS, UNSCORED, Sample, select_sample, span
from pdwatch.models.scope import sectors_of
from pdwatch.models.scorecard import Scorecard
from pdwatch.models.specs import StatementSpec, VariableSpec
from pdwatch.models.statement import Horizon, StatementModel, Variable, evaluate_formulas

LEAST_PRESENT = 0.25
"""The share of the sample in which a candidate must be present to be selected."""


def fit_statement_model(rows: pd.DataFrame, spec: StatementSpec, cutoff: date) -> StatementModel:
    """`rows` are those known by the cut-off."""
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
        prepared = prepared.selected(one.outcome[one.kept], groups)
        chosen = tuple(variable for variable in spec.variables if variable.name in prepared.names)
    card_1y = fitted(prepared, one)
    if not card_1y.terms:
        reasons = "; ".join(f"{gone.variable}: {gone.reason}" for gone in card_1y.dropped) or "none could be selected"
        raise InputError(f"No variable explains the defaults ({reasons}). Check the formulas and their shapes.")
    inputs = evaluate_formulas((variable.formula for variable in chosen), rows) if spec.select else inputs
    card_5y = fitted(_prepare(chosen, inputs, five), five) if five.has_enough() else None
    if card_5y is None or not card_5y.terms:
        notes["five_years"] = (
            f"The history is too short to fit five years ({five.defaults:,} defaults with a mature outcome). The "
            "five-year PD follows from the one-year PD by a stated term structure, a Weibull curve of shape "
            f"{spec.weibull_shape:g}, and is then moved to the five-year level if there is one."
        )
        stretched = card_1y.final_map.with_hazard_times(5**spec.weibull_shape)
        card_5y = card_1y.model_copy(update={"final_map": stretched, "rows": 0, "defaults": 0})

    def within(sample: Sample) -> tuple[Floats, np.ndarray]:
        return inputs.values[sample.kept], inputs.negative_denominator[sample.kept]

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
    five_years = f"{five.rows:,} and {five.defaults:,}" if card_5y.rows else "a stated term structure"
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
        price_base=price_base,
        variables=variables,
        one_year=Horizon(scorecard=card_1y, gamma=PRIOR_1Y, excluded=one.excluded),
        five_years=Horizon(scorecard=card_5y, gamma=PRIOR_5Y, excluded=five.excluded),
    )
    return calibrate_statement_model(model, rows, one, five, refit_maps=False, refit_cycle=True)


def calibrate_statement_model(
    model: StatementModel, rows: pd.DataFrame, one: Sample, five: Sample, *, refit_maps: bool, refit_cycle: bool
) -> StatementModel:
    """Set the level to that of the model's spec, on the rows that the model scores."""
    rows = model.in_own_money(rows)
    inputs = model.inputs(rows)
    unscored = model.reasons(rows, inputs).astype(bool)
    one, five = one.without(UNSCORED, unscored), five.without(UNSCORED, unscored)
    cards = model.one_year.scorecard, model.five_years.scorecard
    first, fifth = (card.score(card.transformed(inputs.values, inputs.negative_denominator), rows) for card in cards)
    maps = [card.final_map for card in cards]
    notes = dict(model.notes_by_topic)
    if refit_maps:
        maps[0] = fit_final_map(first[one.kept], one.outcome[one.kept], one.rate)
        if five.has_enough():
            maps[1] = fit_final_map(fifth[five.kept], five.outcome[five.kept], five.rate)
            notes.pop("five_years", None)
            if not cards[1].rows:
                notes["five_years"] = "The five-year map is fitted, but on the one-year transforms and weights."
        else:
            # The old five-year map would keep the slope that the one-year map has just been cured of.
            cards, fifth = (cards[0], cards[0].model_copy(update={"rows": 0, "defaults": 0})), first
            maps[1] = maps[0].with_hazard_times(5**model.spec.weibull_shape)
            shared = tuple(v.model_copy(update={"weight_5y": v.weight_1y}) for v in model.variables)
            model = model.model_copy(update={"variables": shared})
            notes["five_years"] = (
                "The history is too short to refit five years. The five-year PD follows from the one-year PD by a "
                f"stated term structure, a Weibull curve of shape {model.spec.weibull_shape:g}."
            )
    *maps, notes["level"] = level_maps((maps[0], maps[1]), (first, fifth), choose_levels(model.spec, one, five))
    stated = model.spec.central_tendency_1y, model.spec.central_tendency_5y
    horizons = {
        name: horizon.model_copy(
            update={"scorecard": card.model_copy(update={"final_map": final_map, "central_tendency": tendency})}
        )
        for name, horizon, card, final_map, tendency in zip(
            ("one_year", "five_years"), (model.one_year, model.five_years), cards, maps, stated, strict=True
        )
    }
    pd_1y, pd_5y = maps[0].pd(first), maps[1].pd(fifth)
    z = column(rows, "z" if model.factor == "sector" else "region_z")
    for name, sample, pds in (("one_year", one, pd_1y), ("five_years", five, pd_5y)):
        horizon, kept = horizons[name], sample.kept
        gamma = horizon.gamma
        if refit_cycle:
            gamma = fit_sensitivity(pds[kept], z[kept], sample.outcome[kept], rows["known_on"][kept], gamma.prior)
        spread = Distribution.of(pds[kept if kept.any() else one.kept])
        horizons[name] = horizon.model_copy(update={"gamma": gamma, "pd_distribution": spread})
    notes.pop("cycle", None)
    if priors := [h for h, part in zip(HORIZONS.values(), horizons.values(), strict=True) if not part.gamma.estimate]:
        notes["cycle"] = (
            f"γ is its prior at {' and '.join(priors)}: an estimate needs {FEWEST_YEARS} years of cycle factors "
            "with mature outcomes, and enough defaults in them."
        )
    described = {"pd_distribution": horizons["one_year"].pd_distribution, "sample_rows": one.rows}
    model = model.model_copy(update={**horizons, **described, "notes_by_topic": notes})
    some = np.flatnonzero(one.kept)[:: one.rows // 5000 + 1]
    return model.model_copy(update={"mean_sensitivity": mean_sensitivity(model, rows.iloc[some])})


def _prepare(variables: tuple[VariableSpec, ...], inputs: Evaluation, sample: Sample) -> Prepared:
    candidates = [Candidate(v.name, v.shape, v.zero_apart) for v in variables]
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
    """The date of the index that the fit really used. The model keeps it, so that a later load can't move sizes."""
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
