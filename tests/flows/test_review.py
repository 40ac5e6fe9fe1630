import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from tests.conftest import FIRST, LAST
from tests.flows.test_monitoring import publish_plainly
from tests.vendor import vendor_book

pytestmark = pytest.mark.slow

YEARS = pd.to_datetime(["2016-12-31", "2017-12-31", "2018-12-31"])


def one(findings, test, **wanted):
    wanted = {"test": test, "segment_by": "all", "horizon": 12, "subject": None} | wanted
    [found] = [row for row in findings if wanted.items() <= row.items()]
    return found


def outcomes(tables):
    rows = tables["scores"].merge(tables["defaults"], on="firm_id", how="left", suffixes=("", "_of_default"))
    return rows.assign(fell=rows["date_of_default"] <= rows["date"] + pd.offsets.MonthEnd(0) + pd.offsets.MonthEnd(12))


def sheet(pack, title):
    book = openpyxl.load_workbook(pack.workbook)
    [name] = [name for name, holds in book["contents"].values if holds == title]
    head, *rows = book[name].values
    return [dict(zip(head, row, strict=True)) for row in rows]


def test_a_validator_needs_only_scores_and_defaults(desk, visit):
    tables = vendor_book(YEARS, broken_from="2018-12-31")
    never_scored = pd.DataFrame({"firm_id": ["=1+1"], "date": pd.to_datetime(["2018-05-05"])})
    desk.give_frames(tables | {"defaults": pd.concat([tables["defaults"], never_scored])}, defaults_through="2019-12")
    before = (desk.path / "warehouse.duckdb").read_bytes()
    pack, rows = desk.review(), outcomes(tables)
    assert (desk.path / "warehouse.duckdb").read_bytes() == before

    power, level = one(pack.findings, "accuracy_ratio"), one(pack.findings, "level")
    assert power["value"] == pytest.approx(2 * roc_auc_score(rows["fell"], rows["pd_1y"]) - 1)
    assert (power["n"], power["defaults"]) == (len(rows), len(tables["defaults"]))
    assert (level["value"], level["expected"]) == pytest.approx((rows["fell"].mean(), rows["pd_1y"].mean()))
    assert (level["status"], one(pack.findings, "accuracy_drift")["status"]) == ("green", "red")
    assert set(pack.findings[0]) == set(desk.sql("FROM findings").columns) - {"run_id"}

    assert [row["firm"] for row in sheet(pack, "Defaulters with no PD")] == ["=1+1"]
    assert len(sheet(pack, "findings")) == len(pack.findings)
    page = visit(pack.report)
    headings = page.locator("h2").all_inner_texts()
    assert headings[:2] + headings[-2:] == ["Conclusions", "Scope, data and exclusions", "Limits", "To reproduce it"]
    assert {"Power: vendor", "Levels: vendor", "Early warning: vendor", "Stability: vendor"} <= set(headings)
    assert f"{power['value']:.2f} ({power['low']:.2f} to {power['high']:.2f})" in page.inner_text("#power-vendor")
    assert page.pdf().startswith(b"%PDF")

    compared = desk.review(from_="2018-01", against_from="2016-01", against_to="2017-12").findings
    early = rows[rows["date"] < "2018"]
    assert one(compared, "accuracy_periods")["status"] == "red"
    assert one(compared, "accuracy_periods")["expected"] == pytest.approx(
        2 * roc_auc_score(early["fell"], early["pd_1y"]) - 1
    )


def test_scores_dated_any_day_are_tested_for_level_as_one_year_of_firms(desk):
    tables = vendor_book(pd.to_datetime(["2018-01-01"]), staggered=True)
    desk.give_frames(tables, defaults_through="2019-12")
    findings = desk.json("review")["findings"]
    assert one(findings, "level_latest")["n"] == one(findings, "accuracy_ratio")["n"] == 1500
    assert one(findings, "level_latest")["defaults"] == len(tables["defaults"])


def test_a_cure_a_second_default_a_repayment_and_defaults_on_the_last_day(desk):
    rows = [
        f"bank,{firm},{day},0.1"
        for day in ("2018-01-31", "2019-01-31")
        for firm in ("TWICE", "REPAID", "EDGE", "LATE", "SAFE")
    ]
    desk.give("scores", "\n".join(["model,firm_id,date,pd_1y", *rows]))
    desk.give("firms", "firm_id,exited_on\nREPAID,2018-06-30")
    desk.give(
        "defaults",
        """firm_id,date,cured_on,available_on
        TWICE,2018-03-01,2018-09-01,
        TWICE,2019-05-01,,
        EDGE,2019-01-31,,
        LATE,2018-01-31,,2018-04-01""",
        defaults_through="2020-01",
    )
    pack = desk.review()
    [sample] = sheet(pack, "Samples and exclusions")
    # 2018: TWICE and EDGE default, REPAID and SAFE survive, and LATE was in default already. 2019: TWICE and SAFE.
    counted = "firm-months", "defaults", "firms that left", "rows already in default"
    assert [sample[name] for name in counted] == [6, 3, 1, 1]
    assert one(pack.findings, "accuracy_ratio")["status"] == "not_evaluated"


def test_a_few_later_scores_do_not_hide_a_red_level_and_stray_default_ids_are_reported(desk):
    tables = vendor_book(YEARS[:1])
    later = pd.DataFrame(
        {"model": "vendor", "firm_id": [f"N{n}" for n in range(60)], "date": pd.Timestamp("2017-02-15"), "pd_1y": 0.02}
    )
    stray = pd.DataFrame({"firm_id": ["TYPO"], "date": pd.to_datetime(["2017-05-05"])})
    scores = tables["scores"].assign(pd_1y=tables["scores"]["pd_1y"] / 6)
    desk.give_frames(
        {"scores": pd.concat([scores, later]), "defaults": pd.concat([tables["defaults"], stray])},
        defaults_through="2018-06",
    )
    findings = desk.review().findings
    assert (one(findings, "level")["status"], one(findings, "level_latest")["n"]) == ("red", 1560)
    assert one(findings, "unknown_defaults", horizon=None)["status"] == "amber"


def test_published_firms_keep_their_traits_when_a_later_load_takes_them_out_of_the_month(desk):
    firms = [f"F{number}" for number in range(6)]
    rows = "".join(f"\n{firm},2018-12-31,2019-03-01,9e8,4e8,5e7,9e7" for firm in firms)
    desk.give("statements", f"firm_id,period_end,available_on,total_assets,equity,net_income,ebit{rows}")
    desk.give("firms", "firm_id,sector\nF0,Mining" + "".join(f"\n{firm},Trade" for firm in firms[1:]))
    desk.give("scores", "model,firm_id,date,pd_1y\nbank,F0,2019-03-31,0.01")
    desk.give("defaults", "firm_id,date\nF1,2019-06-01", defaults_through="2020-03")
    publish_plainly(desk, "2019-03")
    desk.give("firms", "firm_id,sector,exited_on\nF4,Trade,2019-01-01\nF5,Trade,2019-01-01")
    cut = {row["segment"]: row["n"] for row in desk.review(model="statement").findings if row["segment_by"] == "sector"}
    assert cut == {"Mining": 1, "Trade": 5}


def test_without_defaults_nothing_is_green(desk):
    desk.give_frames({"scores": vendor_book(YEARS[:1], firms=50)["scores"]})
    findings = desk.review().findings
    assert {row["status"] for row in findings} == {"not_evaluated"}
    assert "load the defaults" in one(findings, "level")["message"]


def test_rescoring_a_version_gives_what_it_published_and_filters_apply(published):
    asked = {"model": "statement", "from_": "2022-12", "to": LAST}
    as_published, rescored = (published.review(**asked, version=version).findings for version in (None, 1))
    for mode in ("fso", "cca"):
        for test in ("accuracy_ratio", "level"):
            assert one(rescored, test, mode=mode) == one(as_published, test, mode=mode)
    assert {"sector", "size", "portfolio", "year", "rated"} <= {row["segment_by"] for row in as_published}

    large = one(published.review(model="shadow", from_=FIRST, to=FIRST, min_assets=1e9).findings, "accuracy_ratio")
    assert large["n"] == published.value(
        f"""SELECT count(*) FROM pds JOIN (
            SELECT firm_id, arg_max(total_assets, period_end) AS assets FROM statements
            WHERE months = 12 AND available_on <= '{FIRST}-31' GROUP BY 1) USING (firm_id)
        WHERE as_of = '{FIRST}-31' AND model = 'shadow' AND assets >= 1e9"""
    )


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--model", "nope"], "The models are market, shadow, statement, vendor"),
        (["--model", "vendor", "--version", 1], "outside model"),
        (["--version", 1], "Say with --model"),
        (["--model", "market", "--version", 7], "has no version 7"),
        (["--from", "2023-02", "--to", "2022-01"], "--from is after --to"),
        (["--against-from", "2022-01"], "both"),
        (["--to", "2001-01"], "no PDs in those months"),
    ],
)
def test_a_mistaken_review_is_refused(published, arguments, expected):
    assert expected in published.cli("review", *arguments, code=2).stderr
