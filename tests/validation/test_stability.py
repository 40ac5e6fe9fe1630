import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from riskvalidation.validation import stability as peer

from pdwatch import InputError, population_stability
from pdwatch.models.distribution import Distribution
from pdwatch.models.statement.model import StatementModel
from pdwatch.tasks.monitoring.stability import rests_on_a_starter
from pdwatch.validation.backtest import shown_status
from pdwatch.validation.findings import Scorer, as_rows, headlines
from pdwatch.validation.input_stability import Input, input_finding, representativeness
from pdwatch.validation.policy import Policy
from pdwatch.validation.stability import Bins, Stability, stability_of_counts
from pdwatch.validation.stability_findings import judge_market_pds, judge_stability, months_to_compare
from tests.models.starters import starter

pytestmark = pytest.mark.filterwarnings("error")

NORMAL, OTHER = np.random.default_rng(0).normal(size=(2, 5003))
MISSING = np.full(500, np.nan)
SHAPES = {
    "smooth": lambda x: x,
    "gaps": lambda x: np.where(np.arange(len(x)) % 4, x, np.nan),
    "many zeros": lambda x: np.maximum(x, 0.3),
    "capped": lambda x: np.minimum(x, 0.6),
    "tied in the middle": lambda x: np.where(abs(x) < 0.45, 0, x),
    "whole numbers": lambda x: np.round(2 * x),
    "two values": lambda x: (x > 1.1).astype(float),
    "constant": np.ones_like,
    "many infinite above": lambda x: np.where(x > 0.6, np.inf, x),
    "some infinite above": lambda x: np.where(x > 1.1, np.inf, x),
    "many infinite below": lambda x: np.where(x < -0.6, -np.inf, x),
}


def finding(reference, current):
    return judge_stability("x", population_stability(reference, current), Policy(), against="before")


def test_the_index_matches_the_check_value_and_riskvalidation():
    value = stability_of_counts(np.array([50.0, 30, 20]), np.array([40.0, 35, 25])).value
    assert value == pytest.approx(0.0411791, abs=5e-8)
    assert value == pytest.approx(peer.stability_psi([50, 30, 20], [40, 35, 25]).metric)


def test_chance_agrees_with_riskvalidations_critical_value():
    result = population_stability(NORMAL, OTHER[:300])
    assert peer.psi_benchmark(5003, 300, 10, result.p_value) == pytest.approx(result.value)


def test_an_empty_bin_counts_as_half_an_observation():
    expected = 0.1 * np.log(0.6 / 0.5) + 0.1 * np.log(0.4 / 0.3) + (0.005 - 0.2) * np.log(0.005 / 0.2)
    result = stability_of_counts(np.array([50.0, 30, 20, 0]), np.array([60.0, 40, 0, 0]))
    assert result.value == pytest.approx(expected)
    assert judge_stability("x", result, Policy(), against="before").status == "red"


@pytest.mark.parametrize("side", [0, 1], ids=["in the reference", "now"])
def test_one_outlier_does_not_hide_a_shift(side):
    samples = [NORMAL, OTHER + 0.7]
    plain = finding(*samples)
    samples[side] = np.append(samples[side], 1e12)
    assert (finding(*samples).status, finding(*samples).value) == ("red", pytest.approx(plain.value, rel=0.01))


@pytest.mark.parametrize(("now", "status"), [(1.0, "green"), (0.9, "red"), (1.1, "red")])
def test_a_constant_input_is_stable_until_it_moves_either_way(now, status):
    assert finding(np.ones(500), np.full(500, now)).status == status


def test_an_input_that_goes_wholly_missing_or_constant_is_red():
    assert {finding(NORMAL, MISSING).status, finding(NORMAL, np.zeros(500)).status} == {"red"}


def test_an_input_that_was_always_wholly_missing_is_not_green():
    found = finding(MISSING, MISSING)
    assert (found.status, "only missing values" in found.message) == ("not_evaluated", True)


@pytest.mark.parametrize(("before", "now"), [(5000, 99), (5, 5000), (0, 5000), (5000, 0)])
def test_too_few_firms_on_either_side_are_not_green(before, now):
    assert finding(NORMAL[:before], OTHER[:now]).status == "not_evaluated"


@pytest.mark.parametrize(
    ("value", "p_value", "status"), [(0.09, 0, "green"), (0.1, 0.01, "amber"), (0.25, 0.01, "red"), (0.3, 0.1, "green")]
)
def test_a_shift_must_be_both_large_and_beyond_chance(value, p_value, status):
    assert judge_stability("x", Stability(value, p_value, 100, 100), Policy(), against="before").status == status


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_bins_from_percentiles_agree_with_bins_from_the_sample(shape):
    sample = shape(NORMAL)
    kept, exact = Bins.of_distribution(Distribution.of(sample), len(sample)), Bins.of(sample)
    if not np.isinf(sample).any():
        assert_allclose(kept.edges, exact.edges)
        assert_allclose(kept.counts, exact.counts, atol=0.01 * len(sample))
    # Percentiles place the end of a run of ties only to within half a percent of the sample.
    assert kept.compare(sample).value < 0.005
    shifted = shape(OTHER + 0.4)
    assert kept.compare(shifted).value == pytest.approx(exact.compare(shifted).value, abs=0.02)


@pytest.mark.parametrize("arguments", [(["a"], [1]), ([[1]], [1]), ([1], [1], 1), ([1], [1], 2.5)])
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError):
        population_stability(*arguments)


def test_an_input_that_shifts_by_going_missing_says_so():
    reference = Distribution.of(np.arange(1.0, 1001))
    columns = {"gaps": np.where(np.arange(1000) % 4, np.arange(1.0, 1001), np.nan), "shifted": np.arange(501.0, 1501)}
    inputs = [Input(name, reference, 1000, values) for name, values in columns.items()]
    gaps, shifted = (input_finding(one, Policy()) for one in inputs)
    assert gaps.status == shifted.status == "red"
    assert gaps.message.endswith("It is missing for 25% of firms, against 0% there.")
    assert "missing" not in shifted.message


def variable(values, **more):
    return Input("x", Distribution.of(NORMAL), len(NORMAL), values, **more)


def against_past(values, past, now):
    spreads = {month: variable(own).spread(Policy()) for month, own in past.items()}
    return input_finding(variable(values).against_past(spreads, now, Policy()), Policy())


@pytest.mark.parametrize(
    ("months", "now", "chosen"),
    [(range(40), 30, [18, 6]), (range(40), 15, [3, 0]), (range(40), 5, [0]), ([0], 0, []), ([0, 11, 23], 30, [11, 0])],
)
def test_the_past_is_a_year_and_two_years_back_or_else_the_first_month(months, now, chosen):
    assert months_to_compare(months, now) == chosen


def test_a_book_unlike_the_sample_is_green_until_it_shifts_from_its_own_past():
    same, shifted = (against_past(OTHER + shift, {600: NORMAL + 3}, 606) for shift in (3, 4))
    assert (same.status, shifted.status) == ("green", "red")
    assert "against the book of 2020-01" in shifted.message
    assert shifted.value == pytest.approx(population_stability(NORMAL + 3, OTHER + 4).value, abs=0.002)


def test_the_return_from_an_odd_year_is_no_alarm():
    assert against_past(OTHER, {600: NORMAL, 612: NORMAL + 2}, 624).status == "green"
    assert against_past(OTHER - 2, {600: NORMAL, 612: NORMAL + 2}, 624).status == "red"


def test_gaps_that_open_are_red_and_gaps_that_close_are_not():
    gaps = SHAPES["gaps"](NORMAL)
    assert against_past(gaps, {600: OTHER}, 601).status == "red"
    closed = against_past(OTHER, {600: gaps}, 601)
    assert (closed.status, "only the values present" in closed.message) == ("green", True)
    assert against_past(OTHER + 1, {600: gaps}, 601).status == "red"
    assert variable(np.append(NORMAL[:99], MISSING)).spread(Policy()) is None


def test_growth_is_red_only_if_the_pds_shift_too_or_it_goes_missing():
    slump, gone = (variable(values, is_growth=True) for values in (OTHER - 1, MISSING))
    assert input_finding(slump, Policy()).status == "amber"
    assert input_finding(slump, Policy(), pds_shifted=True).status == input_finding(gone, Policy()).status == "red"


def test_representativeness_and_a_market_psi_are_for_information_and_have_no_headline():
    shift = population_stability(NORMAL, OTHER + 1)
    found = [representativeness([variable(OTHER)], shift, Policy()), judge_market_pds(shift, Policy(), against="then")]
    rows = as_rows(Scorer("market", 1, "market").own(found))
    assert [(shown_status(row), row["value"]) for row in rows] == [("for_information", shift.value)] * 2
    assert f"of the PD ({shift.value:.2f})." in rows[0]["message"]
    assert headlines(rows) == []


def test_a_starters_size_is_monitored_in_dollars():
    def size(assets, rate):
        firms = pd.DataFrame({"total_assets": [assets], "dollars_per_unit": rate, "cpi": 240.0, "base_cpi": 240.0})
        [values] = (
            one.values for one in starter(StatementModel, "statement").monitored_inputs(firms) if one.name == "size"
        )
        return values[0]

    assert size(1e10, 0.01) == pytest.approx(size(1e8, 1.0))
    assert size(1e10, 1.0) > size(1e8, 1.0)


def test_a_recalibrated_starter_still_has_the_starters_inputs():
    model = starter(StatementModel, "statement")
    inherited, own = (
        model.model_copy(update={"starter": False, "origin": one}) for one in (model.fitted_on, "own data")
    )
    assert [rests_on_a_starter(one, {model.fitted_on}) for one in (model, inherited, own)] == [True, True, False]


@pytest.mark.parametrize("size", [1, 7, 100, 1234])
def test_a_kept_distribution_has_the_percentiles_that_numpy_finds(size):
    values = np.random.default_rng(size).normal(size=size)
    kept = Distribution.of(np.append(values, np.nan))
    assert list(kept.quantiles) == np.quantile(values, np.linspace(0, 1, 101), method="inverted_cdf").tolist()
