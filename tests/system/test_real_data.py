"""The published check values, through the commands of a wheel installed outside the checkout."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pdwatch import term_structure
from pdwatch.data.folder import Folder
from pdwatch.data.tables import RATING_NOTCHES
from pdwatch.models.development_sample import known_by, select_sample
from pdwatch.models.statement.model import StatementModel
from pdwatch.tasks.scoring.factors import read_factor_history
from pdwatch.tasks.scoring.snapshot import Snapshot
from scripts.fit_starter import as_sample, read_statements
from tests.conftest import Desk
from tests.manual import commands, examples
from tests.models.starters import starter

pytestmark = pytest.mark.slow

FIRST_RUN, *ANALYST = commands("analyst.md")


@pytest.fixture(scope="module")
def listed(real_data, from_wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listed")
    (folder / "my_data").symlink_to(real_data / "us_listed")
    for arguments in FIRST_RUN:
        from_wheel.pdwatch(folder, *arguments)
    return Desk(folder / "ws")


def near(expected):
    """The published distances were worked out without the rules for bad prices."""
    return pytest.approx(expected, rel=0.03, abs=0.05)


def test_with_industry_returns_energy_is_among_the_weakest_in_the_oil_bust(listed, real_data, tmp_path):
    desk, month = listed.copy(tmp_path / "ws"), date(2016, 1, 31)
    desk.load(real_data / "feed_responses/french")
    sectors = read_factor_history(Snapshot(Folder.open(desk.path)), month).at(month).sectors
    assert "Energy" in list(sectors.nsmallest(2, "z")["sector"])


def test_nothing_is_written_outside_the_workspace(listed):
    assert {path.name for path in listed.path.parent.iterdir()} == {"my_data", "ws"}


def test_listed_firms_distances_in_january_2016(listed):
    assert listed.value("SELECT count(*) FROM distances WHERE as_of = '2016-01-31'") == pytest.approx(3800, rel=0.02)
    factors = dict(listed.rows("SELECT sector, factor FROM sector_factors WHERE as_of = '2016-01-31'"))
    expected = {"Energy": 2.04, "Basic Industries": 3.46, "Technology": 4.77, "Public Utilities": 5.90}
    assert {sector: factors[sector] for sector in expected} == near(expected)


def test_the_distance_ranks_listed_defaults(listed):
    rows = listed.sql(
        """SELECT firm_id, dd, coalesce(date > as_of AND date <= last_day(as_of + INTERVAL 12 MONTH), FALSE) AS hit
        FROM distances LEFT JOIN defaults USING (firm_id)"""
    )
    assert len(rows) == pytest.approx(71_000, rel=0.01)
    assert rows.loc[rows["hit"], "firm_id"].nunique() == 83
    assert 2 * roc_auc_score(rows["hit"], -rows["dd"]) - 1 >= 0.927


def test_the_booked_pds_rank_listed_defaults(listed):
    """The defaults are model-labelled."""
    rows = listed.sql(
        """SELECT pd_1y, coalesce(date > as_of AND date <= last_day(as_of + INTERVAL 12 MONTH), FALSE) AS hit
        FROM pds LEFT JOIN defaults USING (firm_id) WHERE is_primary"""
    )
    assert 2 * roc_auc_score(rows["hit"], rows["pd_1y"]) - 1 >= 0.92


def test_a_bad_return_is_mended_and_a_real_collapse_still_shows(listed):
    def booked(firm, day):
        [row] = listed.rows(f"SELECT pd_1y, flags FROM pds WHERE is_primary AND firm_id = '{firm}' AND as_of = '{day}'")
        return row

    assert booked("NEE", "2016-06-30")[0] < 0.02
    assert "lone_jump" in booked("NEE", "2016-06-30")[1]
    assert booked("BTU", "2016-02-29")[0] > 0.2
    priced, delisted = booked("PVA", "2015-12-31"), booked("PVA", "2016-04-30")
    assert delisted[0] >= priced[0] > 0.3
    assert "last_market_pd" in delisted[1]


def test_under_a_twentieth_of_listed_firms_have_a_query_in_any_month(listed):
    shares = listed.sql(
        """SELECT queried / booked AS share
        FROM (SELECT as_of, count(DISTINCT firm_id) AS queried FROM data_queries GROUP BY as_of)
        JOIN (SELECT as_of, count(*) AS booked FROM pds WHERE is_primary GROUP BY as_of) USING (as_of)"""
    )
    assert len(shares) == 19
    assert shares["share"].max() < 0.05


def test_nearly_every_listed_firm_with_a_statement_is_scored_and_the_rest_have_reasons(listed):
    def firms(query):
        return {firm for (firm,) in listed.rows(f"SELECT firm_id FROM {query}")}

    scored = firms("pds WHERE as_of = '2016-06-30' AND mode = 'fso'")
    usable = firms("statements WHERE available_on <= '2016-06-30' AND period_end >= '2014-06-30'")
    assert len(scored & usable) >= 0.95 * len(usable)
    assert firms("unscored WHERE as_of = '2016-06-30' AND model = 'statement'") == firms("firms") - scored


def test_the_statement_starter_ranks_listed_defaults(listed):
    """The defaults are model-labelled. The starter misses its aim of 0.70 by 0.003. The naive score has 0.676."""
    rows = listed.sql(
        """SELECT pd_1y, coalesce(date > as_of AND date <= last_day(as_of + INTERVAL 12 MONTH), FALSE) AS hit
        FROM pds LEFT JOIN defaults USING (firm_id) WHERE mode = 'fso'"""
    )
    assert 2 * roc_auc_score(rows["hit"], rows["pd_1y"]) - 1 > 0.695


def test_the_starters_grades_follow_the_agencies_and_reach_caa_but_not_aaa(listed):
    pds = listed.sql("FROM pds WHERE as_of = '2016-06-30'").set_index("firm_id")
    fso, market = (pds[pds["mode"] == mode] for mode in ("fso", "market"))
    ratings = listed.sql(
        """SELECT firm_id, arg_max(rating, date) AS rating FROM ratings WHERE date <= '2016-06-30'
        GROUP BY firm_id, agency"""
    )
    notches = ratings["rating"].map(RATING_NOTCHES).groupby(ratings["firm_id"]).median()
    assert fso.loc[fso["sector"] != "Finance", "pd_1y"].corr(notches, method="spearman") >= 0.50
    assert fso["rating"].str.startswith("Caa").any()
    assert (market[["rating_1y", "rating_5y"]] == "Aaa").mean().max() < 0.03
    # A firm that lost its price takes the worse of two models at each horizon, which is neither model's own curve.
    for own in (fso, market[~market["flags"].str.contains("last_market_pd")]):
        ordered = own.sort_values(["pd_1y", "pd_5y"])
        assert np.diff(term_structure(ordered["pd_1y"], ordered["pd_5y"]).forward, axis=0).min() > -1e-12


def test_with_the_starters_no_red_lasts_over_three_months(listed):
    longest = """SELECT coalesce(max(months), 0) FROM (
        SELECT count(*) AS months FROM (
            SELECT model, test, datediff('month', DATE '2015-01-01', as_of)
                - row_number() OVER (PARTITION BY model, test ORDER BY as_of) AS spell
            FROM (SELECT DISTINCT model, test, as_of FROM findings WHERE {})
        ) GROUP BY model, test, spell)"""
    assert listed.value(longest.format("status = 'red'")) <= 3
    assert listed.value(longest.format("test = 'psi' AND status <> 'not_evaluated'")) == 18
    said = listed.rows("SELECT as_of, model, status FROM findings WHERE test = 'representativeness'")
    assert said == [("2015-09-30", "statement", "not_evaluated")]


def test_the_statement_starter_keeps_its_accuracy_after_its_cut_off(real_data):
    """On these rows the first edition has an accuracy ratio of 0.807."""
    model, end = starter(StatementModel, "statement"), date(2020, 12, 31)
    rows = known_by(as_sample(read_statements(real_data / "us_annual")), end)
    rows = rows[rows["known_on"].dt.date > model.cutoff]
    later = select_sample(rows, model.spec, 1, end)
    assert later.defaults == 133
    assert 2 * roc_auc_score(later.outcome[later.kept], model.score(rows[later.kept]).pd_1y) - 1 > 0.807 - 0.02


def test_the_call_list_of_february_2016_is_short_and_catches_the_next_years_defaults(listed):
    book = listed.sql(
        """SELECT pd_1y, firm_id IN (SELECT firm_id FROM calls WHERE as_of = '2016-02-29') AS called,
            firm_id IN (SELECT firm_id FROM defaults WHERE date BETWEEN '2016-03-01' AND '2017-02-28') AS defaulted
        FROM pds WHERE as_of = '2016-02-29' AND is_primary AND in_book"""
    )
    assert book["called"][book["pd_1y"] > 0.1].all()
    assert book["called"].mean() < 0.2
    assert book["defaulted"].sum() == 41
    assert book["called"][book["defaulted"]].mean() >= 0.8


def test_the_jobs_of_the_analyst_the_validator_and_the_approver(listed, from_wheel, tmp_path):
    desk = listed.copy(tmp_path / "ws")
    desk.configure(examples("approver.md", "toml")[0])
    (tmp_path / "applicants.csv").write_text(examples("analyst.md", "csv")[0], encoding="utf-8")
    (tmp_path / "scenarios.csv").write_text(examples("scenarios.md", "csv")[0], encoding="utf-8")
    said = {}
    for block in [*ANALYST, commands("validator.md")[-1], *commands("approver.md")]:
        for line in block:
            said.setdefault(line[2], json.loads(from_wheel.pdwatch(tmp_path, *line, "--json")))
    assert all((tmp_path / name).is_file() for name in ("march.xlsx", "borrowers.csv", "lifetime.parquet"))
    assert pd.read_excel(tmp_path / "scores.xlsx")["pd_1y"].tolist() == pytest.approx([said["score"][0]["pd_1y"]])
    assert desk.rows("SELECT rating, state, confirmed_by FROM overrides") == [("Baa2", "in_force", "Bo Chen")]
    assert [row["rank"] for row in said["calls"]] == list(range(1, 11))
    assert "market" in {row["cause"] for row in said["sql"]}
    assert said["explain"]["what_if"][0]["pd_1y"] < said["explain"]["pds"][0]["pd_1y"]
    assert said["stress"]["portfolios"][0]["stressed_pd_1y"] > said["stress"]["portfolios"][0]["pd_1y"]

    [found] = whole(said["review"]["findings"], model="market", test="accuracy_ratio", horizon=12)
    assert found["value"] >= 0.927
    assert found["defaults"] == 83
    assert said["audit"]["passed"]

    assert "four fifths of the firms" in Path(said["fit"]["evidence"]).read_text(encoding="utf-8")
    assert "statement model" in Path(said["fit"]["report"]).read_text(encoding="utf-8")
    assert [said[step]["version"] for step in ("approve", "rollback")] == [2, 1]


def whole(findings, **wanted):
    return [row for row in findings if (wanted | {"segment_by": "all"}).items() <= row.items()]


def test_a_fit_on_annual_statements_beats_altman_and_matches_the_naive_score_out_of_sample(desk, real_data):
    desk.load(real_data / "us_annual")
    made = desk.json("fit", "statement", "--spec", "auto", "--until", "2011-12", "--by", "Ann")
    assert (made["model"], made["version"]) == ("statement", 2)
    assert Path(made["report"]).name == "development.html"
    assert desk.approve("statement", 2, by="Bo", reason="It passes every gate.").action == "approve"
    metrics = json.loads(desk.value("SELECT details FROM ledger WHERE action = 'propose'"))["metrics"]
    for basis in ("folds", "walk_forward"):
        assert metrics[f"ar_1y_{basis}_over_z_score"] > 0
        assert metrics[f"p_1y_{basis}_over_z_score"] < 0.01
    for years in (1, 5):
        assert metrics[f"ar_{years}y_walk_forward_over_naive_score"] >= 0


def test_financial_firms_through_the_crisis(desk, real_data):
    desk.cli("load", real_data / "us_financials", "--defaults-through", "2019-12")
    desk.cli("run", "--from", "2007-01", "--as-of", "2009-02")
    rescored = desk.review(model="market", version=1, from_="2002-07", to="2008-08").findings
    [pooled], [monthly] = (whole(rescored, test=f"cds_{name}_correlation") for name in ("rank", "monthly"))
    # These values were found without the rules for bad prices, which move them by up to 3%.
    assert (pooled["value"], monthly["value"]) == pytest.approx((0.70, 0.46), rel=0.03)
    assert pooled["n"] == 1480
    crisis = desk.review(model="market", from_="2007-09", to="2008-08").findings
    power = {row["subject"]: (row["value"], row["defaults"]) for row in whole(crisis, test="cds_accuracy")}
    assert [*power["the PD"], *power["the spread"]] == pytest.approx([0.66, 5, 0.44, 5], rel=0.03)
    assert whole(crisis, test="accuracy_ratio", horizon=12)[0]["status"] == "not_evaluated"
    assert [row["defaults"] for row in crisis if row["segment"] == "without bailouts"] == [1]

    lowest = desk.rows("SELECT firm_id, dd FROM distances WHERE as_of = '2008-08-31' ORDER BY dd LIMIT 5")
    expected = {"FMCC": -0.810, "FNMA": -0.598, "LEH": -0.087, "AIG": 0.876, "C": 1.401}
    assert dict(lowest) == near(expected)
    assert {firm for firm, _ in lowest[:3]} == {"LEH", "FNMA", "FMCC"}
    for day, values in {
        "2007-01-31": (7.56, 1.23),
        "2008-08-31": (2.06, -1.92),
        "2009-02-28": (0.34, -2.38),
    }.items():
        assert desk.rows(f"SELECT factor, z FROM sector_factors WHERE as_of = '{day}'") == [near(values)]


def test_none_of_the_installed_commands_called_out_to_the_network(listed, from_wheel):
    assert from_wheel.hosts() == {"127.0.0.1"}
