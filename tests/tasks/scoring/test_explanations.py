import numpy as np
import pytest
from scipy.stats import norm

from pdwatch import InputError
from tests.conftest import LAST

DAY = f"'{LAST}-28'"


def a_firm(workspace, mode):
    return workspace.value(
        f"""SELECT min(firm_id) FROM pds WHERE as_of IN ({DAY}, '2022-02-28') AND is_primary AND in_book
            AND mode = '{mode}' AND pd_1y BETWEEN 0.001 AND 0.2
        GROUP BY firm_id HAVING count(*) = 2 ORDER BY 1 LIMIT 1"""
    )


def test_a_private_firms_pd_is_traced_back(published):
    firm = a_firm(published, "cca")
    told = published.explain(firm)
    pds = {row["mode"]: row["pd_1y"] for row in told.pds}
    assert pds == dict(published.rows(f"SELECT mode, pd_1y FROM pds WHERE as_of = {DAY} AND firm_id = '{firm}'"))
    [model] = [row for row in told.models if row["model"] == "statement"]
    assert norm.cdf(norm.ppf(pds["fso"]) - model["gamma_1y"] * model["z"]) == pytest.approx(pds["cca"])
    leverage = next(row for row in told.variables if row["variable"] == "liabilities_to_assets")
    assert leverage["value"] == pytest.approx(told.statement["total_liabilities"] / told.statement["total_assets"])
    assert {"statements", "firms", "macro"} <= {row["table_name"] for row in told.batches}
    assert [told.term_structure[year]["cumulative"] for year in (0, 4)] == pytest.approx(
        [pds["cca"], told.pds[0]["pd_5y"]]
    )

    assert [change["since"] for change in told.changes] == ["last month", "last year"]
    year = told.changes[1]
    assert year["statements"] != 0 != year["cycle"]
    assert year["before"] + year["statements"] + year["cycle"] == pytest.approx(pds["cca"])
    assert norm.cdf(-0.9 - 0.45 * told.assets["dd"]) == pytest.approx(pds["cca"])
    assert "Liabilities to assets" in published.cli("explain", firm).stdout.replace("liabilities to", "Liabilities to")


def test_what_if_moves_the_answer_and_nothing_that_is_published(published):
    firm, before = a_firm(published, "market"), (published.path / "warehouse.duckdb").read_bytes()
    told = published.explain(firm)
    now = {row["mode"]: row["pd_1y"] for row in told.pds if row["mode"] != "outside"}

    def pds(**changes):
        return {row["mode"]: row["pd_1y"] for row in published.explain(firm, set=changes).what_if if "mode" in row}

    assert pds(total_assets=told.statement["total_assets"]) == pytest.approx(now)
    assert pds(z=0)["cca"] == now["fso"]
    assert pds(net_income=-told.statement["total_assets"])["fso"] > now["fso"]
    assert pds(market_cap=told.assets["equity_value"] / 2)["market"] > now["market"]
    assert (published.path / "warehouse.duckdb").read_bytes() == before
    assert "can't be set" in published.cli("explain", firm, "--set", "luck=1", code=2).stderr
    assert "ITEM=NUMBER" in published.cli("explain", firm, "--set", "sales", code=2).stderr


def test_what_if_carries_a_change_into_the_items_derived_from_it(desk):
    head = "firm_id,period_end,months,available_on,total_assets,equity,net_income,ebit"
    desk.give(
        "statements", f"{head}\nA,2019-09-30,3,2019-12-01,9e8,4e8,1e7,2e7\nB,2019-09-30,3,2019-12-01,9e8,1e8,-1e7,2e7"
    )
    desk.run(as_of="2020-01")
    [answer, *_] = desk.explain("A", set={"equity": 1e8, "net_income": -1e7}).what_if
    assert answer["pd_1y"] == desk.value("SELECT pd_1y FROM pds WHERE firm_id = 'B'")


def test_no_ratio_is_said_to_raise_a_pd_that_the_model_did_not_give(desk):
    desk.give("statements", "firm_id,period_end,total_assets,equity,net_income\nA,2018-12-31,9e8,1e8,-9e7")
    desk.run(as_of="2020-01")
    said = desk.cli("explain", "A").stdout
    assert "The shadow model gave it no PD. Missing: net debt to ebitda" in said
    assert said.count("its PD is raised most by") == 1


def test_a_firm_without_a_pd_gets_its_reason_and_an_unknown_one_a_hint(published):
    firm = published.value(f"SELECT min(firm_id) FROM unscored WHERE as_of = {DAY} AND reason = 'in default'")
    assert "has no PD in 2023-02: in default" in published.cli("explain", firm).stdout
    with pytest.raises(InputError, match="Did you mean P0000001"):
        published.explain("p0000001")
    assert "has not been published" in published.cli("explain", firm, "--as-of", "2024-01", code=2).stderr
    assert published.json("explain", firm, "--run", 1)["as_of"] == "2022-01-31"


def test_stress_follows_the_formula_in_the_chosen_sector_only(published):
    before = (published.path / "warehouse.duckdb").read_bytes()
    result = published.stress(z=-2, sector="mining")
    moved = {row["sector"]: row for row in result.sectors if row["stressed_pd_1y"] != row["pd_1y"]}
    assert list(moved) == ["Mining"]
    assert moved["Mining"]["stressed_loss"] > moved["Mining"]["expected_loss"]
    assert sum(row["firms"] for row in result.migration) == published.value(
        f"SELECT count(*) FROM pds WHERE as_of = {DAY} AND is_primary AND in_book"
    )

    rows = published.sql(
        f"""SELECT own.mode, own.pd_1y, fso.pd_1y AS fso, ead, dd, z FROM pds own
        JOIN pds fso USING (as_of, firm_id, sector) JOIN exposures USING (firm_id)
        LEFT JOIN distances USING (as_of, firm_id, sector) JOIN sector_factors USING (as_of, sector)
        WHERE as_of = {DAY} AND date = as_of AND own.is_primary AND fso.mode = 'fso' AND sector = 'Mining'"""
    )
    history = published.sql("SELECT factor FROM internal.factor_history WHERE sector = 'Mining'")["factor"]
    spread = np.sqrt((24 * 1.5**2 + history.var(ddof=0) * len(history)) / (24 + len(history) - 1))
    listed = np.clip(norm.cdf(-0.9 - 0.45 * (rows["dd"] + (-2 - rows["z"]) * spread)), 0.0001, 0.35)
    expected = np.where(rows["mode"] == "market", listed, norm.cdf(norm.ppf(rows["fso"]) + 2 * 0.10))
    assert set(rows["mode"]) == {"market", "cca"}
    assert moved["Mining"]["stressed_pd_1y"] == pytest.approx(np.average(expected, weights=rows["ead"]))
    assert (published.path / "warehouse.duckdb").read_bytes() == before


def test_replaying_the_same_month_changes_nothing(published):
    books = published.json("stress", "--replay", LAST)["portfolios"]
    losses = published.rows(f"SELECT expected_loss FROM portfolios WHERE as_of = {DAY} ORDER BY portfolio")
    assert [row["stressed_loss"] for row in books] == pytest.approx([loss for (loss,) in losses])
    assert "stressed grade" in published.cli("stress").stdout


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--z", -1, "--replay", LAST], "not both"),
        (["--z", -200], "standard deviations"),
        (["--sector", "Piracy"], "There are: Agriculture"),
        (["--replay", "1999-01"], "no cycle factor"),
    ],
)
def test_a_mistaken_stress_is_refused(published, arguments, expected):
    assert expected in published.cli("stress", *arguments, code=2).stderr
