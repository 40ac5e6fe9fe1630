"""Runs on books small enough to check by hand."""

import pytest

pytestmark = pytest.mark.slow

STATEMENTS = """
    firm_id,period_end,available_on,total_assets,equity,current_assets,current_liabilities,sales,ebit,net_income
    A,2013-12-31,2014-03-01,9e8,4e8,3e8,2e8,8e8,9e7,5e7
    B,2013-12-31,2014-03-01,2e8,1e7,5e7,9e7,1e8,-2e7,-3e7
    BUST,2013-12-31,2014-03-01,2e8,1e7,5e7,9e7,1e8,-2e7,-3e7
    OLD,2009-12-31,2010-03-01,9e8,4e8,3e8,2e8,8e8,9e7,5e7
    BARE,2013-12-31,2014-03-01,9e8,,,,,,"""


def test_statements_alone_give_fso_pds_and_say_why_there_is_no_cca(desk):
    desk.give("statements", STATEMENTS)
    desk.give("firms", "firm_id\nSILENT")
    desk.give("defaults", "firm_id,date\nBUST,2014-06-30")
    said = desk.cli("run", "--as-of", "2014-06").stdout
    assert "no cycle-adjusted PDs; no prices are loaded" in said
    assert "statement version 1 is a starter model" in said
    assert "market version" not in said, "it scored nobody"
    assert len(said.splitlines()) <= 24
    pds = desk.sql("FROM pds ORDER BY pd_1y")
    assert list(zip(pds["firm_id"], pds["mode"], pds["is_primary"], strict=True)) == [
        ("A", "fso", True),
        ("B", "fso", True),
    ]
    assert all({"starter", "hindsight"} <= set(flags.split(",")) for flags in pds["flags"])
    assert dict(desk.rows("SELECT firm_id, reason FROM unscored WHERE model = 'statement'")) == {
        "BARE": "under half of the model's weight is present",
        "BUST": "in default",
        "OLD": "statement too old",
        "SILENT": "no statement",
    }


def test_portfolios_keep_defaulted_and_unscored_exposure_apart(desk):
    desk.give(
        "scores",
        "model,firm_id,date,pd_1y\nbank,A,2020-01-10,0.5\nbank,A,2020-01-20,0.01\nbank,B,2020-01-20,0.05",
    )
    desk.give("defaults", "firm_id,date\nBUST,2020-01-05")
    desk.give(
        "exposures",
        """portfolio,date,firm_id,ead,lgd
        p,2020-01-15,A,100,0.2
        p,2020-01-15,A,200,
        p,2020-01-15,B,100,0.5
        p,2020-01-15,BUST,50,0.6
        p,2020-01-15,UNKNOWN,7,0.5
        q,2020-01-15,UNKNOWN,9,0.5""",
    )
    desk.run(as_of="2020-01")
    columns = "firms, ead, pd_1y, expected_loss, defaulted_ead, defaulted_loss, unscored_ead"
    p, q = desk.rows(f"SELECT {columns} FROM portfolios ORDER BY portfolio")
    assert p == pytest.approx((4, 457, (3 + 5) / 400, 0.01 * (20 + 90) + 0.05 * 50, 50, 30, 7))
    assert q == (1, 9, None, None, 0, 0, 9)


def test_a_missing_defaults_table_never_reads_as_no_defaults(desk):
    desk.give("statements", STATEMENTS)
    findings = desk.json("run", "--from", "2014-06", "--as-of", "2015-06")["findings"]
    tested = [row for row in findings if row["test"] in ("level", "accuracy_ratio")]
    assert {(row["status"], row["value"]) for row in tested} == {("not_evaluated", None)}
    assert "load the defaults" in tested[0]["message"]


def test_prices_without_a_rate_give_a_reason_until_one_is_assumed(desk, economy):
    prices = economy.tables["prices"].query("'2021-08-01' < date < '2022-03-01'")
    desk.give_frames({"prices": prices, "statements": economy.tables["statements"]})
    assert "no risk-free rate" in desk.cli("run", "--as-of", "2022-01").stdout
    desk.configure("[market]\nassumed_risk_free = 0.02")
    desk.run(as_of="2022-05")
    assert desk.rows("SELECT DISTINCT as_of, flags FROM distances") == [("2022-02-28", "assumed_rate")]
    carried = "SELECT month(as_of), bool_and(flags LIKE '%stale%') FROM pds WHERE mode = 'cca' GROUP BY 1 ORDER BY 1"
    assert desk.rows(carried) == [(2, False), (3, True), (4, True)]


def test_a_firm_under_offer_leaves_the_factor_and_its_market_pd_is_not_booked(ready):
    firm, sector = ready.rows(
        "SELECT firm_id, sector FROM pds WHERE as_of = '2023-02-28' AND mode = 'market' AND in_book ORDER BY pd_1y, 1"
    )[0]
    ready.give("firms", f"firm_id,valid_from,sector,under_offer_from\n{firm},2023-03-01,{sector},2023-03-10")
    ready.run(as_of="2023-03")
    march = f"as_of = '2023-03-31' AND sector = '{sector}'"
    assert ready.value(f"SELECT mode FROM pds WHERE {march} AND firm_id = '{firm}' AND is_primary") == "cca"
    assert "under_offer" in ready.value(
        f"SELECT flags FROM pds WHERE {march} AND firm_id = '{firm}' AND mode = 'market'"
    )
    others = ready.rows(f"SELECT count(*), median(dd) FROM distances WHERE {march} AND firm_id <> '{firm}'")
    assert ready.rows(f"SELECT firms, factor FROM sector_factors WHERE {march}") == [pytest.approx(others[0])]
