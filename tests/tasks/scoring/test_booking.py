"""One firm's bad data, and a lost price, from the loaded files to the booked PD."""

import numpy as np
import pandas as pd
import pytest

from pdwatch.data.folder import Folder
from pdwatch.data.pd_history import PdHistory
from pdwatch.months import month_number
from pdwatch.tasks.scoring.attribution import changes_since
from pdwatch.tasks.scoring.booking import at_the_worse
from tests.conftest import shared_workspace
from tests.tasks.monitoring.steps import publish_plainly

DAYS = pd.bdate_range("2021-06-01", "2023-08-31")
PRICE = 40 * np.exp(np.cumsum(np.random.default_rng(3).normal(0, 0.025, len(DAYS))))
AUGUST = "as_of = '2023-08-31'"


def prices(firm, close=PRICE, shares=1e7, until="2024"):
    rows = pd.DataFrame({"firm_id": firm, "date": DAYS, "close": close, "adj_close": close, "shares": shares})
    return rows[rows["date"] < until]


def statements(firm, scales=(1, 1, 1)):
    items = {"total_assets": 9e8, "total_liabilities": 5e8, "current_liabilities": 2e8, "current_assets": 3e8}
    items |= {"net_income": 3e7, "sales": 1e9, "ebit": 6e7, "retained_earnings": 1e8, "cash": 5e7, "ebitda": 9e7}
    dates = {"period_end": pd.to_datetime(["2020-12-31", "2021-12-31", "2022-12-31"])}
    dates["available_on"] = dates["period_end"] + pd.Timedelta(days=90)
    return pd.DataFrame({"firm_id": firm} | dates | {name: value * np.array(scales) for name, value in items.items()})


def tables():
    weak = (PRICE / 40) ** 3 * 4
    listed = [
        prices("CLEAN"),
        prices("BLIP", PRICE / np.where(DAYS == "2023-05-10", 100, 1)),
        prices("FLAT", np.where(DAYS > "2023-07-01", 40, PRICE)),
        prices("SHARES", shares=np.where(DAYS > "2023-08-15", 1e10, 1e7)),
        prices("CRASH", PRICE * np.exp(-0.15 * np.cumsum(DAYS > "2023-08-01"))),
        *(prices(firm) for firm in ("UP", "DOWN")),
        prices("BORNE", shares=1e10),
        prices("GONE", weak, until="2023-07"),
        prices("LONG GONE", weak, until="2022-08"),
        prices("SOUND GONE", (PRICE / 40) ** 0.2 * 40, until="2023-07"),
    ]
    scales = dict.fromkeys(["PRIVATE", *(rows["firm_id"].iloc[0] for rows in listed)], (1, 1, 1))
    scales |= dict.fromkeys(("UP", "PRIVATE UP", "BORNE"), (1, 1, 1000))
    scales |= dict.fromkeys(("DOWN", "PRIVATE DOWN"), (1, 1, 0.01)) | {"PRIVATE BACK": (1, 1000, 1)}
    return {
        "prices": pd.concat(listed),
        "statements": pd.concat(statements(*one) for one in scales.items()),
        "macro": pd.DataFrame({"series": ["risk_free"], "date": DAYS[:1], "value": 0.02}),
    }


@pytest.fixture(scope="module")
def faulty(blank, tmp_path_factory):
    def build(path):
        desk = blank.copy(path)
        desk.give_frames(tables())
        publish_plainly(desk, "2022-07")
        desk.cli("run", "--from", "2023-06", "--as-of", "2023-08")

    return shared_workspace("faulty", build, tmp_path_factory)


def booked(desk, month):
    return desk.sql(f"FROM pds WHERE is_primary AND strftime(as_of, '%Y-%m') = '{month}'").set_index("firm_id")


def test_each_fault_is_mended_flagged_and_queried(faulty):
    pds = booked(faulty, "2023-08")
    expected = {"BLIP": "price_blip", "SHARES": "value_jump", "FLAT": "stale_price"}
    expected |= dict.fromkeys(("CRASH", "LONG GONE"), "large_move")
    expected |= dict.fromkeys(("UP", "DOWN", "PRIVATE UP", "PRIVATE DOWN", "PRIVATE BACK"), "misscaled_statement")
    assert sorted(faulty.rows(f"SELECT firm_id, flag FROM data_queries WHERE {AUGUST}")) == sorted(expected.items())
    assert all(flag in pds.loc[firm, "flags"].split(",") for firm, flag in expected.items())
    for firm in ("BLIP", "SHARES", "UP", "DOWN"):
        assert pds.loc[firm, "pd_1y"] == pytest.approx(pds.loc["CLEAN", "pd_1y"], rel=0.1)
    assert pds.loc["CRASH", "pd_1y"] > 0.1

    fso = dict(faulty.rows(f"SELECT firm_id, pd_1y FROM pds WHERE {AUGUST} AND mode = 'fso'"))
    for firm in ("UP", "DOWN", "PRIVATE UP", "PRIVATE DOWN", "CLEAN"):
        assert fso[firm] == pytest.approx(fso["PRIVATE"], rel=1e-12)
    assert 0.5 < fso["PRIVATE BACK"] / fso["PRIVATE"] < 2
    assert faulty.value(f"SELECT default_point FROM distances WHERE {AUGUST} AND firm_id = 'BORNE'") == 3.5e11


def test_losing_a_price_does_not_improve_a_pd_for_twelve_months(faulty):
    first, june, july, august = (booked(faulty, month) for month in ("2022-07", "2023-06", "2023-07", "2023-08"))
    same = ["mode", "pd_1y", "pd_5y", "rating"]
    assert list(august.loc["GONE", same]) == list(june.loc["GONE", same])
    assert list(july.loc["LONG GONE", same]) == list(first.loc["LONG GONE", same])
    assert august.loc["LONG GONE", "mode"] == august.loc["SOUND GONE", "mode"] == "cca"
    assert set(august.index[august["flags"].str.contains("last_market_pd")]) == {"GONE", "SOUND GONE", "FLAT"}
    assert faulty.value(f"SELECT pd_1y FROM portfolios WHERE {AUGUST}") == pytest.approx(august["pd_1y"].mean())
    assert faulty.value(f"SELECT count(*) FROM watchlist WHERE {AUGUST} AND firm_id = 'GONE' AND model = 'market'") == 1


def test_neither_horizon_improves_when_a_price_is_lost():
    last = pd.DataFrame({"firm": [1, 2, 3, 4, 5], "pd_1y": 0.02, "pd_5y": 0.2, "margin_1y": 0.0, "margin_5y": 0.0})
    pds = {"pd_1y": [0.03, 0.03, 0.01, 0.01], "pd_5y": [0.3, 0.1, 0.3, 0.1], "margin_1y": 0.001, "margin_5y": 0.002}
    assert at_the_worse(last, pd.DataFrame(pds, index=[1, 2, 3, 4])).to_numpy().tolist() == [
        [2, 0.03, 0.2, 0.001, 0],
        [3, 0.02, 0.3, 0, 0.002],
        [4, 0.02, 0.2, 0, 0],
        [5, 0.02, 0.2, 0, 0],
    ]


def test_the_rise_to_a_last_market_pd_is_the_markets_and_no_change_of_model():
    row = {"model": "market", "version": 1, "mode": "market", "flags": "", "unadjusted_1y": np.nan}
    earlier = pd.DataFrame(row | {"pd_1y": [0.02, 0.02]})
    now = pd.DataFrame(row | {"pd_1y": [0.13, 0.13], "model": ["market", "statement"], "mode": ["market", "fso"]})
    changes = changes_since(earlier, now, {})
    assert changes[["market", "model"]].round(12).to_numpy().tolist() == [[0.11, 0], [0, 0.11]]
    overridden = now.assign(model="override", mode="override", pd_1y=0.2, model_pd_1y=0.13, model_mode=now["mode"])
    changes = changes_since(earlier, overridden, {})
    assert changes[["market", "model", "override"]].round(12).to_numpy().tolist() == [[0.11, 0, 0.07], [0, 0.11, 0.07]]


def test_a_carried_pd_is_not_backtested(faulty):
    history, august = PdHistory.read(Folder.open(faulty.path)), month_number(DAYS[-1].date())
    [market] = [scorer for scorer in history.scorers() if scorer.mode == "market"]
    fresh = faulty.value(f"SELECT count(*) FROM distances WHERE {AUGUST}")
    assert [len(one.columns(market, august)["firm"]) for one in (history, history.loaded([august]))] == [fresh, fresh]


def test_a_month_of_the_backfill_is_the_same_when_computed_alone(faulty):
    for month in ("2023-07", "2023-08"):
        audit = faulty.audit(recompute=month)
        assert (audit.problems, audit.notes) == ([], [])


def test_the_user_is_told_where_a_rule_changed_a_number(faulty):
    assert "Both returns were dropped." in faulty.cli("explain", "BLIP").stdout
    assert "worse of its last market PD (" in faulty.cli("explain", "GONE").stdout
    said = faulty.cli("run", "--as-of", "2023-08").stdout
    assert "Firms with a data query in 2023-08: 10 (misscaled statement 5," in said
    assert "no better than their last market PD: 3." in said
    page = (faulty.path / "reports/2023-08/data.html").read_text(encoding="utf-8")
    assert "Both returns were dropped." in page
    assert "Booked at no better than a last market PD" in page
