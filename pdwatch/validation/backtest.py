"""The backtest, and the table of tests that drives it. The month, reviews, pages and evidence all run this one."""

from collections.abc import Callable
from dataclasses import dataclass

from pdwatch.months import numbered_month
from pdwatch.validation import calibration_findings as calibration
from pdwatch.validation import discrimination_findings as discrimination
from pdwatch.validation import grades, overrides, since_initial
from pdwatch.validation.benchmarks import BENCHMARKS
from pdwatch.validation.cohorts import EARLIEST, NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.findings import CORE_TESTS, Finding, Row, is_market_psi
from pdwatch.validation.plan import MatureSample, Plan
from pdwatch.validation.policy import Policy


@dataclass(frozen=True)
class Test:
    code: str
    """The `test` of its findings."""
    title: str
    page: str
    """The address of the page that shows its findings."""
    function: Callable[[MatureSample], list[Finding]] | None = None
    """None where the findings come with another test's, or from a check that needs no outcomes."""
    every_horizon: bool = False
    """Whether it is run at three, six and sixty months too."""
    informs: bool = False
    """Whether a result without a status is for information, rather than a test that could not be run."""


THOROUGH = "review"
"""In place of a page, for the tests that only a thorough plan runs. They are drawn in sections of their own."""
FOR_INFORMATION = "for_information"
_NEED_NO_FIGURE = ("migration", "waiting_data", "representativeness")

TESTS = [
    Test("accuracy_ratio", "Accuracy ratio (Gini)", "power", discrimination.accuracy_findings, every_horizon=True),
    Test("accuracy_drift", "Drift in discriminatory power", "power", discrimination.drift_findings),
    Test("accuracy_periods", "Accuracy ratio against another period", "power", discrimination.period_findings),
    Test("accuracy_comparison", "Benchmarks and challengers", "power", discrimination.comparison_findings),
    Test("override_accuracy", "Overrides and the ranking", "power", overrides.accuracy_findings),
    Test("level", "Calibration", "levels", calibration.level_findings, every_horizon=True),
    Test("level_latest", "Calibration of the latest cohort", "levels"),
    Test("level_years", "Calibration over several years", "levels"),
    Test("relative_level", "Relative calibration", "levels", overrides.relative_level_findings),
    Test("grade_order", "Order of the grades", "levels", grades.order_findings),
    Test("jeffreys", "Jeffreys test", "levels", calibration.jeffreys_findings, informs=True),
    Test("binomial", "Binomial test", "levels", calibration.binomial_findings, informs=True),
    Test("hosmer_lemeshow", "Hosmer-Lemeshow test", "levels", calibration.hosmer_lemeshow_findings, informs=True),
    Test("spiegelhalter", "Spiegelhalter test", "levels", calibration.spiegelhalter_findings, informs=True),
    Test("brier", "Brier score", "levels", calibration.brier_findings, informs=True),
    Test("migration", "Rating migration", "portfolio", informs=True),
    Test("concentration", "Grade concentration", "portfolio", informs=True),
    Test("auc_initial", "AUC against its initial value", THOROUGH, since_initial.auc_findings, informs=True),
    Test("grade_separation", "Separation of neighbouring grades", THOROUGH, grades.separation_findings, informs=True),
    Test("grade_homogeneity", "Grades across segments", THOROUGH, grades.homogeneity_findings, informs=True),
    Test("long_run_rate", "Long-run default rate", THOROUGH, grades.long_run_findings, informs=True),
    Test("override_rate", "Override rate", THOROUGH, overrides.rate_findings, informs=True),
    Test("override_calibration", "Overrides and calibration", THOROUGH, overrides.calibration_findings, informs=True),
    Test("migration_years", "Migration in each year", THOROUGH, since_initial.migration_findings, informs=True),
    Test(
        "concentration_initial", "Change in concentration", THOROUGH, since_initial.concentration_findings, informs=True
    ),
    Test(
        "driver_stability",
        "Stability of a risk driver",
        THOROUGH,
        since_initial.driver_stability_findings,
        informs=True,
    ),
    Test("driver_accuracy", "Power of a risk driver", THOROUGH, since_initial.driver_accuracy_findings, informs=True),
    Test("cds_rank_correlation", "Rank correlation with CDS spreads", "cds"),
    Test("cds_monthly_correlation", "Monthly rank correlation with CDS spreads", "cds", informs=True),
    Test("cds_pricing_error", "CDS pricing error", "cds", informs=True),
    Test("cds_accuracy", "Accuracy ratio beside CDS spreads", "cds", informs=True),
    Test("factor", "Cycle index", "cycle"),
    Test("psi", "Population stability (PSI)", "data"),
    Test("representativeness", "Representativeness of a starter's sample", "data", informs=True),
    Test("missing_input", "Missing inputs", "data"),
    Test("coverage", "Coverage", "data"),
    Test("firms_lost", "Firms lost", "data"),
    Test("stale_prices", "Stale prices", "data"),
    Test("stale_statements", "Stale statements", "data"),
    Test("stale_defaults", "Stale defaults", "data"),
    Test("stale_input", "Stale exposures or risk-free rate", "data"),
    Test("waiting_data", "Waiting data", "data", informs=True),
    Test("unknown_defaults", "Defaults of unknown firms", "data"),
    Test("late_defaults", "Late defaults", "data"),
    Test("settings", "Changed settings", "data"),
    Test("unconfirmed_change", "Unconfirmed change", "data"),
    Test("feed", "Data feed", "data"),
    Test("inbox", "Inbox", "data"),
]


def title_of(code: str) -> str:
    return next((test.title for test in TESTS if test.code == code), code.replace("_", " "))


def page_of(code: str) -> str:
    return next((test.page for test in TESTS if test.code == code), "data")


def shown_status(row: Row) -> str:
    """Return the status that a page shows, where a result that is given for information is called so."""
    if row["status"] != "not_evaluated":
        return str(row["status"])
    if row["test"] == "accuracy_comparison":
        informs = row["subject"] not in BENCHMARKS.values() and row["p_value"] is not None
    elif is_market_psi(row):
        informs = row["value"] is not None
    else:
        has_result = row["value"] is not None or row["test"] in _NEED_NO_FIGURE
        informs = has_result and any(test.informs for test in TESTS if test.code == row["test"])
    return FOR_INFORMATION if informs else "not_evaluated"


def mature_sample(cohorts: Cohorts, policy: Policy, plan: Plan, horizon: int = YEAR) -> MatureSample:
    return MatureSample(plan.window(cohorts, horizon), horizon, policy, plan, cohorts)


def backtest(cohorts: Cohorts, policy: Policy, plan: Plan | None = None) -> list[Finding]:
    """Run the table's tests on the plan's mature cohorts. Without a plan, it is the monthly backtest."""
    plan = plan or Plan()
    policy = policy.for_model(cohorts.scorer.model) if cohorts.scorer else policy
    return [one for horizon in plan.horizons for one in backtest_sample(mature_sample(cohorts, policy, plan, horizon))]


def backtest_sample(sample: MatureSample) -> list[Finding]:
    """Run the plan's tests at one horizon."""
    plan, cohorts, findings = sample.plan, sample.history, []
    tests = [test for test in TESTS if plan.runs(test.code) and (test.every_horizon or sample.horizon == YEAR)]
    tests = [test for test in tests if plan.thorough or test.page != THOROUGH]
    if len(sample.cohorts):
        findings = [finding for test in tests if test.function for finding in test.function(sample)]
    elif sample.horizon == YEAR:
        unknown = cohorts.through == NO_DEFAULTS
        why = "No default is known: load the defaults." if unknown else "No cohort is mature yet."
        if not unknown and cohorts.since > EARLIEST:
            why += f" Defaults are on record only from {numbered_month(cohorts.since + 1):%Y-%m}."
        core = (test.code for test in tests if test.function and test.code in CORE_TESTS)
        findings = [Finding(code, "not_evaluated", why, horizon=YEAR) for code in core]
    return cohorts.scorer.own(findings) if cohorts.scorer else findings
