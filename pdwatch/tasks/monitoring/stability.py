"""Compares this month's firms with those that each model was developed on, or with the book's own past."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pdwatch.data.backtests import InputSpreads
from pdwatch.models.arrays import Floats
from pdwatch.models.modes import MODES
from pdwatch.models.protocol import Model
from pdwatch.registry.documents import read_model
from pdwatch.tasks.monitoring.history import History
from pdwatch.tasks.monitoring.month_cohorts import MonthCohorts
from pdwatch.tasks.scoring.month_inputs import Accounts, MonthInputs
from pdwatch.tasks.scoring.pds import selected_by
from pdwatch.validation import stability_findings as judge
from pdwatch.validation.cohorts import Cohorts
from pdwatch.validation.data_findings import judge_missing
from pdwatch.validation.findings import SEVERITY, Finding, Row, Scorer
from pdwatch.validation.input_stability import Input, Spread, input_finding, representativeness
from pdwatch.validation.migration import migration_findings
from pdwatch.validation.policy import Policy
from pdwatch.validation.stability import Bins, Stability


@dataclass(frozen=True)
class MonthStability:
    findings: list[Finding]
    rows: list[Row]
    """Those of the table `input_spreads`."""
    spreads: InputSpreads
    """The history's, with this month's added."""


def check_stability(inputs: MonthInputs, month: MonthCohorts, history: History) -> MonthStability:
    """Test the stability of each model's PDs and inputs, and describe its rating migration."""
    policy, now = inputs.settings.policy, inputs.number
    models = {version.model: read_model(version.document) for version in inputs.versions}
    before = {
        (row["model"], row["subject"]): row["value"] for row in history.findings if row["test"] == "missing_input"
    }
    findings, rows, spreads = list[Finding](), list[Row](), dict(history.spreads)
    # Cycle-adjusted PDs are meant to move away from those of the development sample.
    for scorer in (scorer for scorer in month.current if not MODES[scorer.mode].adjusted_from):
        model, cohorts = models.get(scorer.model), month.by_scorer[scorer]
        variables, past = current_inputs(inputs, model) if model else [], None
        months = judge.months_to_compare(large_enough(month.pds.sizes[scorer], now, policy), now)
        found = [of_pds := pd_stability(scorer, cohorts, model, now, months, policy)]
        if model and rests_on_a_starter(model, history.starter_samples):
            past = history.spreads.get(scorer, {})
            added = {one.name: spread for one in variables if (spread := one.spread(policy))}
            if added and not past:
                found.append(against_starter(model, variables, month.current[scorer]["pd_1y"], policy))
            rows += [vars(scorer) | {"subject": name} | vars(spread) for name, spread in added.items()]
            spreads[scorer] = {**past, **{name: {**past.get(name, {}), now: one} for name, one in added.items()}}
        found += input_findings(variables, past, now, of_pds, policy)
        found += [
            judge_missing(one.name, one.missing_share, before.get((scorer.model, one.name)), len(one.values), policy)
            for one in variables
        ]
        findings += scorer.own(found)
    for scorer, cohort in month.current_main.items():
        findings += scorer.own(migration_findings(month.year_before[scorer], cohort))
    return MonthStability(findings, rows, spreads)


def rests_on_a_starter(model: Model, starter_samples: Collection[str]) -> bool:
    """Say whether its inputs' distributions are those of a starter's sample, as they still are after a new level."""
    return model.starter or model.origin in starter_samples


def large_enough(sizes: Mapping[int, int], now: int, policy: Policy) -> list[int]:
    """Return the months before `now` with enough PDs to be compared with, or all of them if none has."""
    earlier = [month for month in sizes if month < now]
    return [month for month in earlier if sizes[month] >= policy.psi_min_firms] or earlier


def current_inputs(inputs: Accounts, model: Model) -> list[Input]:
    """Return the variables of the performing firms that have a usable statement, even if it gives no PD."""
    if model.reads_distances:
        return []
    firms = selected_by(model, inputs, inputs.statements)
    usable = firms["recent"].astype("boolean").to_numpy(bool, na_value=False) & ~firms["in_default"].to_numpy()
    usable &= firms["in_book"].to_numpy()
    return [
        Input(one.name, one.reference, model.sample_rows, one.values[usable], one.is_growth)
        for one in model.monitored_inputs(firms)
    ]


def input_findings(
    inputs: list[Input], past: Mapping[str, Mapping[int, Spread]] | None, now: int, of_pds: Finding, policy: Policy
) -> list[Finding]:
    """Judge each input against its own `past`, by name and month, or if that is None, the development sample."""
    findings, shifted = [], bool(SEVERITY[of_pds.status])
    for one in inputs:
        compared = one if past is None else one.against_past(past.get(one.name, {}), now, policy)
        findings.append(
            input_finding(compared, policy, pds_shifted=shifted) if compared else judge.without_a_past(one.name)
        )
    return findings


def against_starter(model: Model, inputs: list[Input], pds: Floats, policy: Policy) -> Finding:
    """Return the finding `representativeness`. After a recalibration only the inputs are still the starter's."""
    return representativeness(inputs, _against_sample(model, pds) if model.starter else None, policy)


def pd_stability(
    scorer: Scorer, cohorts: Cohorts, model: Model | None, now: int, months: Sequence[int], policy: Policy
) -> Finding:
    """Compare a month's PDs with the development sample's, or for a starter or outside model with these `months`."""
    pds, against = cohorts.between(now, now)["pd_1y"], judge.SAMPLE
    result = _against_sample(model, pds) if model and not model.starter else None
    if result is None:
        if not months:
            said = "This first cohort is what later ones are compared with."
            return Finding("psi", "not_evaluated", said, subject="pd")
        results = ((month, Bins.of(cohorts.between(month, month)["pd_1y"]).compare(pds)) for month in months)
        month, result = judge.nearest_month(results, policy)
        against = judge.book_of(month)
    if MODES[scorer.mode].from_share_prices:
        return judge.judge_market_pds(result, policy, against=against)
    return judge.judge_stability("pd", result, policy, against=against)


def _against_sample(model: Model, pds: Floats) -> Stability | None:
    if model.pd_distribution is None:
        return None
    return Bins.of_distribution(model.pd_distribution, model.sample_rows).compare(pds)
