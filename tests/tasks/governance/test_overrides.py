"""An override, from its proposal to its end, in everything that adds up, explains or tests PDs."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from pdwatch import InputError
from pdwatch.data.folder import Folder
from pdwatch.tasks.governance.recomputation import recompute_run
from pdwatch.tasks.monitoring.dashboard import Dashboard
from tests.conftest import shared_workspace
from tests.tasks.monitoring.steps import finding, one, publish_plainly, reviewed
from tests.tasks.scoring.test_booking import DAYS, prices, statements

pytestmark = pytest.mark.slow

BOOK = ["LISTED", "PRIVATE", "BARE", "FAILS", "PLAIN", "BLANK"]
ANN = {"by": "Ann", "reason": "Lost its main customer"}


def confirm_all(desk):
    for change in desk.confirm():
        if "override" in change.action:
            desk.confirm(change.id, by="Bob", reason="Agreed")


@pytest.fixture(scope="module")
def april(blank, tmp_path_factory):
    """Six borrowers of 100 each, with an LGD of a half. Two have no accounts, and one defaults in June."""

    def build(path):
        desk = blank.copy(path)
        tables = {
            "prices": prices("LISTED"),
            "statements": pd.concat(map(statements, ["LISTED", "PRIVATE", "FAILS", "PLAIN"])),
            "macro": pd.DataFrame({"series": ["risk_free"], "date": DAYS[:1], "value": 0.02}),
            "exposures": pd.DataFrame({"portfolio": "loans", "date": DAYS[0], "firm_id": BOOK, "ead": 100, "lgd": 0.5}),
            "defaults": pd.DataFrame({"firm_id": ["FAILS"], "date": pd.Timestamp("2023-06-10")}),
        }
        desk.give_frames(tables)
        publish_plainly(desk, "2023-04")

    return shared_workspace("april", build, tmp_path_factory)


@pytest.fixture(scope="module")
def july(april, tmp_path_factory):
    """Four overrides start in May. In June one is changed and one's firm defaults; in July one has expired."""

    def build(path):
        desk = april.copy(path)
        desk.override("LISTED", pd=0.3, until="2023-06", **ANN)
        desk.override("PRIVATE", rating="b-", until="2024-12", **ANN)
        desk.override("BARE", pd="4%", until="2023-09", **ANN)
        desk.override("FAILS", pd=0.5, until="2023-12", **ANN)
        confirm_all(desk)
        desk.override("PLAIN", pd=0.9, until="2023-12", **ANN)
        publish_plainly(desk, "2023-05")
        desk.override("PLAIN", clear=True, **ANN)
        desk.override("PRIVATE", pd=0.02, until="2023-08", **ANN)
        confirm_all(desk)
        publish_plainly(desk, "2023-06")
        desk.override("BARE", clear=True, **ANN)
        confirm_all(desk)
        publish_plainly(desk, "2023-07")

    return shared_workspace("july", build, tmp_path_factory)


@pytest.fixture(scope="module")
def plain(april, tmp_path_factory):
    """May, without overrides."""
    desk = april.copy(tmp_path_factory.mktemp("plain") / "ws")
    publish_plainly(desk, "2023-05")
    return desk


def borrowers(desk, month):
    return desk.sql(f"FROM borrowers WHERE month(as_of) = {month}").set_index("firm_id")


def test_an_override_is_booked_from_the_month_after_its_confirmation_to_its_end(july):
    months = "SELECT firm_id, list(month(as_of) ORDER BY as_of) FROM borrowers WHERE flags = 'override' GROUP BY 1"
    assert sorted(july.rows(months)) == [("BARE", [5, 6]), ("FAILS", [5]), ("LISTED", [5, 6]), ("PRIVATE", [5, 6, 7])]
    assert july.rows("SELECT firm_id, month(effective_from), month(until), state, confirmed_by FROM overrides") == [
        ("LISTED", 5, 6, "expired", "Bob"),
        ("PRIVATE", 5, 5, "replaced", "Bob"),
        ("BARE", 5, 6, "cleared", "Bob"),
        ("FAILS", 5, 12, "in_force", "Bob"),
        ("PLAIN", None, 12, "withdrawn", None),
        ("PRIVATE", 6, 8, "in_force", "Bob"),
    ]
    may = borrowers(july, 5)
    assert may.loc["PRIVATE", ["rating", "pd_5y"]].tolist() == ["B3", 0.36907]  # Moody's five-year rate
    assert may.loc["BARE", ["pd_1y", "expected_loss"]].tolist() == [0.04, 2]
    assert july.value("SELECT count(*) FROM pds WHERE mode = 'override' AND rating_1y <> rating_5y") == 0
    assert july.value("SELECT count(*) FROM data_queries WHERE flag = 'large_move'") == 0


def test_the_views_agree_and_the_models_pds_are_those_of_a_book_without_overrides(july, plain):
    models = "SELECT * EXCLUDE (is_primary) FROM pds WHERE mode <> 'override' AND month(as_of) = 5 ORDER BY ALL"
    assert july.rows(models) == plain.rows(models)
    pd.testing.assert_series_equal(
        borrowers(july, 5)["model_pd_1y"].sort_index(), borrowers(plain, 5)["pd_1y"].sort_index(), check_names=False
    )
    totals = july.sql("SELECT firms, ead, expected_loss, defaulted_loss FROM portfolios ORDER BY as_of")
    added = """SELECT count(*), sum(ead), sum(expected_loss), coalesce(sum(defaulted_loss), 0) FROM borrowers
        GROUP BY as_of ORDER BY as_of"""
    np.testing.assert_allclose(july.sql(added), totals)
    primary = july.sql("SELECT 50 * sum(pd_1y) FROM pds WHERE is_primary AND in_book GROUP BY as_of ORDER BY as_of")
    np.testing.assert_allclose(primary.iloc[:, 0], totals["expected_loss"])
    without = borrowers(july, 6).loc[["FAILS", "BLANK"]]
    assert without["flags"].tolist() == ["in_default", "unscored"]
    assert without[["pd_1y", "expected_loss"]].isna().all(axis=None)


def test_an_override_is_a_cause_when_it_starts_changes_and_ends(july):
    may, june, last = (borrowers(july, month) for month in (5, 6, 7))
    expected = [
        (may["pd_1y"] - may["model_pd_1y"].fillna(0)).sum(),
        0.02 - may.at["PRIVATE", "pd_1y"],
        last.at["LISTED", "pd_1y"] - june.at["LISTED", "pd_1y"] - 0.04,
    ]
    causes = july.sql("FROM attribution").pivot(index="as_of", columns="cause", values="loss_change")
    np.testing.assert_allclose(causes["override"], 50 * np.array(expected))
    np.testing.assert_allclose(causes[["model", "entries", "exits", "exposure"]], 0, atol=1e-12)
    assert causes["defaults"].tolist() == pytest.approx([0, -25, 0])
    moved = july.sql("SELECT sum(change) FROM attribution GROUP BY as_of ORDER BY as_of").iloc[:, 0]
    np.testing.assert_allclose(moved, np.diff(july.sql("FROM portfolios ORDER BY as_of")["pd_1y"]))


def test_later_entries_change_no_published_month(july, tmp_path):
    desk = july.copy(tmp_path / "ws")
    desk.override("PLAIN", pd=0.2, until="2024-01", **ANN)
    confirm_all(desk)
    assert recompute_run(Folder.open(desk.path), 3).faults == []
    publish_plainly(desk, "2023-05", restate="Again")
    assert desk.value("SELECT count(DISTINCT (fingerprint, results_hash)) FROM runs WHERE month(as_of) = 5") == 1
    assert "hold from 2023-08: PLAIN." in " ".join(desk.status().notices)


def test_explain_status_and_the_page_show_it_beside_the_models_pd(july):
    firm = july.explain("LISTED", as_of="2023-05")
    assert [(row["mode"], row["is_primary"]) for row in firm.pds[:2]] == [("override", True), ("market", False)]
    assert firm.changes[0]["override"] == pytest.approx(0.3 - firm.pds[1]["pd_1y"])
    said = july.cli("explain", "BARE", "--as-of", "2023-05").stdout
    assert "through 2023-09, proposed by Ann and confirmed by Bob: “Lost its main customer”. No model gives" in said
    notices = " ".join(july.status().notices)
    assert "about to expire: PRIVATE (last month 2023-08)" in notices
    assert "not booked in 2023-07: BARE (cleared), LISTED (expired)." in notices
    page = Dashboard(Folder.open(july.path)).get("portfolio", {})
    assert "Overrides booked: 1. About to expire, within 3 months: 1. Ended since last month: 2." in str(page)


def test_the_call_list_says_that_a_pd_is_an_override(july):
    reasons = july.calls(as_of="2023-05").set_index("firm_id")["reasons"]
    by_model = borrowers(july, 5).at["LISTED", "model_pd_1y"]
    assert reasons["LISTED"] == f"Its PD is 5% or more. An override replaces the model's PD of {by_model:.2%}."


def test_stress_and_scenarios_move_it_as_far_as_the_models_pd(july, plain, tmp_path):
    def first_year(desk):
        scenarios = desk.file("scenarios.csv", "scenario,year,z\nbad,1,-2")
        desk.stress(scenarios=scenarios, output=tmp_path / "pds.csv", as_of="2023-05")
        rows = pd.read_csv(tmp_path / "pds.csv").query("year == 1 and scenario == 'bad'")
        return rows.set_index("firm_id")["forward_pd"].reindex(BOOK[:5])

    may = borrowers(july, 5).loc[BOOK[:5]]
    shifts = norm.ppf(first_year(plain)) - norm.ppf(may["model_pd_1y"])
    shifts[BOOK.index("BARE")] = 0.1 * (2 + plain.value("SELECT mean_z FROM region_factors WHERE month(as_of) = 5"))
    expected = norm.cdf(norm.ppf(may["pd_1y"]) + shifts)
    assert (shifts > 0.1).all()
    np.testing.assert_allclose(first_year(july), expected)
    assert july.stress(z=-2, as_of="2023-05").portfolios[0]["stressed_loss"] == pytest.approx(50 * expected.sum())


@pytest.mark.parametrize(
    ("firm", "given", "said"),
    [
        ("PRIV", {"pd": 0.05}, "There is no firm 'PRIV'. Did you mean PRIVATE?"),
        ("PLAIN", {"pd": 5}, "For 5%, give 0.05"),
        ("PLAIN", {"pd": 0}, "above 0"),
        ("PLAIN", {"pd": "100%"}, "load the default"),
        ("PLAIN", {"pd": float("nan")}, "above 0"),
        ("PLAIN", {"pd": "high"}, "not a number"),
        ("PLAIN", {"rating": "D"}, "means default"),
        ("PLAIN", {"rating": "NR"}, "is not a grade"),
        ("PLAIN", {"rating": "B2", "pd": 0.05}, "Give one of"),
        ("PLAIN", {"pd": 0.05, "until": None}, "must expire"),
        ("PLAIN", {"pd": 0.05, "until": "2023-07"}, "already published.*2023-08 or later"),
        ("PLAIN", {"pd": 0.05, "reason": " "}, "--reason is empty"),
        ("PLAIN", {"clear": True}, "no override to clear"),
        ("FAILS", {"pd": 0.05}, "is in default"),
    ],
)
def test_bad_input_is_refused(july, firm, given, said):
    with pytest.raises(InputError, match=said):
        july.override(firm, **{"until": "2024-01"} | ANN | given)


def test_a_grade_is_the_master_scales_before_an_agencys_and_a_new_proposal_replaces_one_that_waits(april, tmp_path):
    desk = april.copy(tmp_path / "ws")
    desk.configure("[ratings.master_scale]\nA = 0.001\nB = 0.01\nC = 0.1")
    rest = "--until", "2023-12", "--by", "Ann", "--reason", "Committee"
    own, agency = (desk.json("override", "PLAIN", "--rating", grade, *rest) for grade in ("B", "B2"))
    assert (own["pd_1y"], own["rating"], agency["pd_5y"], agency["rating"]) == (0.01, "B", 0.25211, "C")
    assert f"pdwatch confirm {agency['entry']} --by" in agency["message"]
    assert desk.rows("SELECT state FROM overrides") == [("withdrawn",), ("waiting",)]
    assert "The reason given: Committee" in desk.cli("confirm").stdout
    with pytest.raises(InputError, match="somebody else must confirm"):
        desk.confirm("PLAIN", **ANN)
    desk.confirm("PLAIN", by="Bob", reason="Too harsh", decline=True)
    assert desk.rows("SELECT state FROM overrides") == [("withdrawn",), ("withdrawn",)]


def test_the_override_tests_judge_overrides_and_the_others_see_the_model(desk):
    """The twelve riskiest of 120 borrowers default, and the committee gives eight of those the best PD."""
    firms, pds = [f"F{n:03}" for n in range(120)], np.linspace(0.2, 0.01, 120)
    scores = [
        pd.DataFrame({"model": "vendor", "firm_id": firms, "date": pd.Timestamp(day), "pd_1y": pds})
        for day in ("2021-01-31", "2021-02-28")
    ]
    defaults = pd.DataFrame({"firm_id": firms[:12], "date": pd.Timestamp("2022-02-10")})
    desk.give_frames({"scores": pd.concat(scores), "defaults": defaults})
    publish_plainly(desk, "2021-01")
    for firm in firms[:8]:
        desk.override(firm, pd=0.001, until="2021-02", **ANN)
    confirm_all(desk)
    publish_plainly(desk, "2021-02")
    publish_plainly(desk, "2022-02")
    final, defaulted = np.where(np.arange(120) < 8, 0.001, pds), np.arange(120) < 12
    assert finding(desk, "override_accuracy")["status"] == "red"
    by_direction = "SELECT status, defaults FROM findings WHERE segment_by = 'override' AND segment = 'upgrade'"
    assert desk.rows(by_direction) == [("red", 8)]

    findings = reviewed(desk, from_="2021-02", to="2021-02")
    assert one(findings, "accuracy_ratio")["value"] == 1
    assert one(findings, "override_accuracy")["value"] == pytest.approx(2 * roc_auc_score(defaulted, final) - 2)
    assert one(findings, "override_rate")["value"] == pytest.approx(8 / 120)
    upwards = one(findings, "override_calibration", segment_by="override", segment="upgrade")
    assert (upwards["value"], upwards["expected"], upwards["defaults"]) == pytest.approx((0.008, pds[:8].sum(), 8))
