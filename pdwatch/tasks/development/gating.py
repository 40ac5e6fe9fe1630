"""Judges a candidate by the gates that the settings ask for, and says where they ask for less than usual."""

from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.settings import Settings
from pdwatch.models.development_sample import HORIZONS, known_by, scored_sample
from pdwatch.models.protocol import Model
from pdwatch.tasks.development.samples import DevelopmentSample
from pdwatch.validation import gates
from pdwatch.validation.calibration import LevelTest, level_test
from pdwatch.validation.cohorts import YEAR
from pdwatch.validation.findings import Finding
from pdwatch.validation.outcomes import month_numbers

_HIGHER, _LOWER = 1, -1
_LOOSER_WHEN = (
    ("approval", "gate_accuracy_p", _LOWER, "the gate on accuracy out of sample"),
    ("policy", "accuracy_floor", _LOWER, "the gate on the accuracy floor"),
    ("policy", "min_defaults", _LOWER, "both gates on accuracy and both on the level"),
    ("approval", "gate_level", _LOWER, "both gates on the level"),
    ("policy", "correlation", _HIGHER, "both gates on the level"),
    ("policy", "level_red_p", _LOWER, "the gate on the level of the latest cohorts"),
    ("policy", "level_min_assets", _HIGHER, "the gate on the level of the latest cohorts"),
    ("policy", "level_without_capped", _HIGHER, "the gate on the level of the latest cohorts"),
    ("approval", "gate_long_run_shortfall", _HIGHER, "the gate on the long-run level"),
    ("approval", "gate_max_vif", _HIGHER, "the gate on collinearity"),
    ("approval", "gate_min_defaults", _LOWER, "the gate on enough data"),
)


def loosened_gates(settings: Settings, model: str) -> list[str]:
    """Return a sentence for each setting that makes a gate easier for this model to pass than its default does."""
    own = settings.model_copy(update={"policy": settings.policy.for_model(model)})
    values, defaults, said = own.model_dump(), Settings().model_dump(), []
    for section, name, looser, which in _LOOSER_WHEN:
        value, usual = values[section][name], defaults[section][name]
        if looser * (value - usual) <= 0:
            continue
        if name == "gate_accuracy_p" and not value:
            which = "both gates on accuracy"
        if name == "correlation" and model in settings.policy.model_correlations:
            name = f"model_correlations.{model}"
        verb = "removes" if section == "approval" and not value else "loosens"
        said.append(f"{section}.{name} is {str(value).lower()} in place of {str(usual).lower()}, which {verb} {which}.")
    return said


def ranking_gates(settings: Settings, tested: gates.PooledBacktest | None, *, as_champion: bool) -> list[gates.Gate]:
    """Judge the discriminatory power. `as_champion` says that the candidate is the champion at another level."""
    p_limit, policy = settings.approval.gate_accuracy_p, settings.policy
    if not p_limit:
        return []
    accuracy, to_beat = (tested.accuracy, tested.to_beat) if tested else (None, None)
    return [
        gates.kept_ranking_gate(accuracy)
        if as_champion
        else gates.accuracy_gate(to_beat, p_limit, policy.min_defaults),
        gates.floor_gate(accuracy, policy.accuracy_floor),
    ]


def level_gates(
    settings: Settings, name: str, model: Model, sample: DevelopmentSample, latest: Finding | None
) -> tuple[list[gates.Gate], list[str]]:
    """Judge the final model's level on the latest cohorts and on every year. Also say if the years are too few."""
    rules, policy = settings.approval, settings.policy.for_model(name)
    if not rules.gate_level:
        return [], []
    years = _yearly_tests(model, sample, policy.correlation)
    long_run = gates.long_run_gate(years, rules.gate_long_run_shortfall)
    found = [gates.level_gate(latest), *filter(None, [long_run])]
    if not sample.is_start_stated:
        defaults = sum(year.defaults for year in years)
        found = [gates.on_thin_records(gate, defaults, policy.min_defaults) for gate in found]
    short = (
        f"The long-run gate does not apply: it needs {gates.LONG_RUN_YEARS} years of outcomes, and has {len(years)}."
    )
    return found, [] if long_run else [short]


def _yearly_tests(model: Model, sample: DevelopmentSample, correlation: float) -> list[LevelTest]:
    """Test the PDs, with no cycle adjustment or margin, in each year of the whole sample, whatever the fit's window."""
    if sample.through is None:
        return []
    rows = known_by(sample.rows, sample.through)
    one = scored_sample(model, rows, 1, sample.through)
    if not one.rows:
        return []
    month = month_numbers(rows["known_on"])[one.kept]
    year, months_over = np.divmod(month.max() - month, YEAR)
    frame = pd.DataFrame({"year": year, "pd": model.score(rows).pd_1y[one.kept], "defaulted": one.outcome[one.kept]})
    if model.reads_distances:  # a firm has a row in every month, and horizons must not overlap
        frame = frame[months_over == 0]
    return [
        level_test(own["pd"].to_numpy(), int(own["defaulted"].sum()), correlation) for _, own in frame.groupby("year")
    ]


def estimate_gates(settings: Settings, model: Model, own_defaults: int | None) -> list[gates.Gate]:
    """Judge the fit itself. `own_defaults` are those behind a new level or map, whose other parts are inherited."""
    rules = settings.approval
    found = [] if model.largest_vif is None else [gates.collinearity_gate(model.largest_vif, rules.gate_max_vif)]
    if own_defaults is not None:
        return [*found, gates.evidence_gate(own_defaults, "default", rules.gate_min_defaults)]
    if model.starter and not model.evidence_count:  # a stated prior has no sample to count
        return found
    counted = "rated firm" if model.fitted_on_ratings else "default"
    return [*found, gates.evidence_gate(model.least_evidence, counted, rules.gate_min_defaults)]


def defaults_in(model: Model, rows: pd.DataFrame, through: date | None) -> int:
    """Count the defaults on which a level was set or a stated one checked, at the measured horizon with the fewest."""
    if through is None:
        return 0
    cutoff = min(through, model.cutoff or through)  # renewed evidence knows of later defaults than the fit did
    known = known_by(rows, cutoff)
    one, five = (scored_sample(model, known, years, cutoff) for years in HORIZONS)
    is_measured = five.has_enough() and model.spec.central_tendency_5y is None
    return min(one.defaults, five.defaults) if is_measured else one.defaults
