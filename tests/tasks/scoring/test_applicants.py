"""`score`, beside what a run published for the same statements."""

import hashlib

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.models.peers import place_among_peers

MONTH = "2023-02-28"
APPLICANT = """firm_id,period_end,total_assets,total_liabilities,net_income,sales
    NEW,2022-12-31,52000000,31000000,2400000,60000000"""


@pytest.fixture(scope="module")
def by_the_run(published):
    rows = published.sql(f"FROM pds WHERE as_of = '{MONTH}' AND model = 'statement' AND in_book")
    return {mode: own.set_index("firm_id") for mode, own in rows.groupby("mode")}


@pytest.fixture(scope="module")
def accounts(economy, by_the_run):
    rows = economy.tables["statements"]
    return rows[(pd.to_datetime(rows["available_on"]) <= MONTH) & rows["firm_id"].isin(by_the_run["fso"].index)]


def assert_as_the_run(scored, by_the_run):
    scored = scored.set_index("firm_id").loc[by_the_run["cca"].index]
    for mode, rows in by_the_run.items():
        for name in ("pd_1y", "pd_5y"):
            assert scored[f"{mode}_{name}"].tolist() == pytest.approx(rows[name][scored.index].tolist(), rel=1e-9)
    assert scored["pd_1y"].tolist() == scored["cca_pd_1y"].tolist()
    assert scored["rating"].tolist() == by_the_run["cca"]["rating"].tolist()
    assert set(scored["mode"]) == {"cca"}


def test_applicants_get_the_pds_of_borrowers_with_the_same_accounts(published, accounts, by_the_run, tmp_path):
    sectors = accounts["firm_id"].map(by_the_run["fso"]["sector"])
    accounts.assign(firm_id="new " + accounts["firm_id"], sector=sectors).to_csv(tmp_path / "a.csv", index=False)
    scored = published.score(tmp_path / "a.csv")
    assert_as_the_run(scored.assign(firm_id=scored["firm_id"].str.removeprefix("new ")), by_the_run)
    assert scored["peer_percentile"].between(0, 100).all()
    assert {str(scored[name].dtype) for name in ("model", "mode", "rating", "rating_1y", "rating_5y")} == {"str"}
    assert (scored[[f"pd_{year}y" for year in range(1, 6)]].diff(axis=1).iloc[:, 1:] > 0).all(axis=None)


def test_a_known_firm_takes_its_sector_and_last_year_from_the_workspace(published, accounts, by_the_run, tmp_path):
    annual = accounts[accounts["months"] == 12]
    annual.sort_values(["period_end", "available_on"]).groupby("firm_id").tail(1).to_parquet(tmp_path / "a.parquet")
    assert_as_the_run(published.score(tmp_path / "a.parquet"), by_the_run)


def test_it_stores_nothing_and_writes_the_file_asked_for(published, tmp_path):
    def contents():
        files = (path for path in published.path.rglob("*") if path.is_file())
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}

    before, file = contents(), published.file("applicant.csv", APPLICANT)
    result = published.cli("score", file, "--output", tmp_path / "out.csv")
    assert contents() == before
    assert pd.read_csv(tmp_path / "out.csv")["firm_id"].tolist() == ["NEW"]
    assert "No sector is known for NEW" in result.stderr
    assert "By the end of years 1 to 5" in result.stdout
    with pytest.raises(InputError, match="would overwrite"):
        published.score(file, output=file)


def test_before_any_run_it_gives_statement_only_pds_and_a_reason_where_it_has_none(blank):
    more = "\nWEAK,2022-12-31,52000000,51000000,-9000000,60000000\nEMPTY,2022-12-31,52000000,,,"
    rows = {row["firm_id"]: row for row in blank.json("score", blank.file("applicants.csv", APPLICANT + more))}
    assert [rows[firm]["mode"] for firm in ("NEW", "WEAK", "EMPTY")] == ["fso", "fso", None]
    assert rows["NEW"]["pd_1y"] < rows["WEAK"]["pd_1y"] < rows["WEAK"]["pd_5y"]
    assert "return on assets (-17.3%)" in rows["WEAK"]["raising_the_pd"]
    assert "return on assets (4.62%)" in rows["NEW"]["lowering_the_pd"]
    assert rows["NEW"]["reason"] is rows["NEW"]["peers"] is rows["EMPTY"]["pd_1y"] is None
    assert rows["EMPTY"]["reason"]


def test_accounts_in_thousands_are_refused_until_their_scale_is_given(blank):
    in_units = blank.score(blank.file("units.csv", APPLICANT))
    file = blank.file("thousands.csv", "In thousands\n" + APPLICANT.replace("000,", ",").removesuffix("000"))
    with pytest.raises(InputError, match="--scale 1000"):
        blank.score(file)
    assert blank.score(file, scale=1000)["pd_1y"].tolist() == in_units["pd_1y"].tolist()


def test_accounts_too_old_for_the_latest_month_get_no_pd(published):
    [row] = published.json("score", published.file("old.csv", APPLICANT.replace("2022", "2015")))
    assert (row["pd_1y"], row["reason"]) == (None, "statement too old")


def test_peers_are_the_nearest_in_size_of_the_sector_or_else_of_the_book():
    book = pd.DataFrame({"sector": "Trade", "total_assets": range(1, 301), "pd_1y": [n / 1000 for n in range(1, 301)]})
    firms = pd.DataFrame({"sector": ["trade", "Mining"], "total_assets": [150.5, 1e9], "pd_1y": [0.1255, 0.5]})
    placed = place_among_peers(firms, book)
    assert placed["peer_sector"].tolist() == ["trade", "all sectors"]
    assert placed[["peer_assets_from", "peer_assets_to"]].to_numpy().tolist() == [[101, 200], [201, 300]]
    assert placed["peer_percentile"].tolist() == [25, 100]
    without_sectors = (rows.assign(sector="Unassigned") for rows in (firms, book))
    assert set(place_among_peers(*without_sectors)["peer_sector"]) == {"all sectors"}
    assert place_among_peers(firms, book.head(9))["peers"].isna().all()
