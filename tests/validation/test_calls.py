import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from pdwatch.models.market.causes import distance_changes
from pdwatch.validation.calls import backtest_calls, call_order, rating_falls, without_common_shift


def test_a_fall_counts_from_two_notches_if_it_ends_above_one_percent():
    pds = np.array([0.02, 0.02, 0.02, 0.01, 0.02, 0.02, 0.02])
    down = {3: np.array([2, 1, 1, 5, np.nan, 3, -4]), 12: np.array([np.nan, 1, 4, 5, np.nan, 3, 2])}
    falls = rating_falls(pds, down)
    assert falls.notches.tolist() == [2, 0, 4, 0, 0, 3, 2]
    assert falls.months.tolist() == [3, 0, 12, 0, 0, 3, 12]


def test_a_new_version_that_moves_every_firm_is_no_cause_to_call():
    new_version = np.array([True, True, True, False])
    assert without_common_shift(np.array([2.0, 2, 5, 2]), new_version).tolist() == [0, 0, 3, 2]
    assert without_common_shift(np.array([-3.0, -3, 0, 2]), new_version).tolist() == [-3, -3, 0, 2]


def test_calls_go_by_expected_loss_and_without_exposures_by_pd():
    pds = np.array([0.5, 0.06, 0.2])
    assert call_order(np.array([0, 60.0, 0]), pds).tolist() == [1, 0, 2]
    assert call_order(np.full(3, np.nan), pds).tolist() == [0, 2, 1]


def test_the_list_by_pd_alone_is_as_long_and_shares_its_last_places_among_ties():
    pds = np.array([0.3, 0.1, 0.1, 0.02, 0.01])
    listed, defaulted = np.array([1, 0, 0, 1, 0], dtype=bool), np.array([1, 1, 0, 1, 0], dtype=bool)
    assert backtest_calls(pds, listed, defaulted) == {
        "firms": 5,
        "listed": 2,
        "defaults": 3,
        "caught": 2,
        "caught_by_pd": 1.5,
    }
    assert backtest_calls(pds, np.zeros(5, dtype=bool), defaulted)["caught_by_pd"] == 0


def solved(equity, vol, debt):
    def d2(assets):
        return np.log(assets / debt) / vol - vol / 2

    assets = brentq(lambda a: a * norm.cdf(d2(a) + vol) - debt * norm.cdf(d2(a)) - equity, 1e-6, equity + debt + 1)
    month = {"equity_value": equity, "asset_vol": vol, "asset_value": assets, "dd": d2(assets)}
    return {name: np.array([value]) for name, value in month.items()}


@pytest.mark.parametrize(
    ("after", "cause"),
    [((0.01, 0.3, 100), "equity_value"), ((60, 0.9, 100), "asset_vol"), ((60, 0.3, 900), "default_point")],
)
def test_the_one_thing_that_moved_takes_the_whole_change(after, cause):
    was, now = solved(60, 0.3, 100), solved(*after)
    parts = {name: part.item() for name, part in distance_changes(was, now).items()}
    assert parts == pytest.approx(dict.fromkeys(parts, 0) | {cause: (now["dd"] - was["dd"]).item()}, abs=1e-6)


def test_the_parts_add_up_and_less_debt_counts_against_a_fall():
    was, now = solved(60, 0.3, 100), solved(10, 0.45, 80)
    parts = distance_changes(was, now)
    assert sum(parts.values()) == pytest.approx(now["dd"] - was["dd"], abs=1e-6)
    assert parts["equity_value"] < parts["asset_vol"] < 0 < parts["default_point"]
