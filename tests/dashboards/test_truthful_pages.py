"""Pages show what held in their month, for the firms in their subtitle. Expected figures come from the views."""

import io
import re
import signal
import subprocess
import sys
from urllib.parse import parse_qs, urlencode, urlsplit

import httpx
import pandas as pd
import pytest

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.formats import money, percent
from pdwatch.dashboards.pages import render
from pdwatch.data.folder import Folder
from pdwatch.models.ratings import AGENCY_SCALE
from scripts.make_format_workspace import publish_months
from tests.conftest import LAST
from tests.dashboards.test_server import client_of

pytestmark = pytest.mark.slow

FILTERS = [
    {},
    {"portfolio": "trade_finance"},
    {"sector": "Trade"},
    {"portfolio": "corporate", "sector": "Trade", "model": "market"},
]


@pytest.fixture(scope="module")
def bank(proposed, tmp_path_factory):
    """Statement version 2 scores 2023-03 only. An issue is raised after 2023-04, for which the PDs go back."""
    bank = proposed.copy(tmp_path_factory.mktemp("pages") / "ws")
    bank.approve("statement", 2, by="Bo Chen", reason="Prudent.", override=True)
    publish_months(Folder.open(bank.path), "2023-03", "2023-03")
    bank.rollback("statement", by="Bo Chen", reason="Too prudent.")
    publish_months(Folder.open(bank.path), "2023-04", "2023-04")
    bank.cli("issue", "raise", "--reason", "Late paperwork", "--by", "Ann Lee")
    bank.retire("market", by="Bo Chen", reason="No more prices.")
    return bank


@pytest.fixture(scope="module")
def site(bank):
    command = [sys.executable, "-m", "pdwatch", "-w", bank.path, "dashboard", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            yield lambda page, **query: f"{address}{page}?{urlencode({'month': LAST} | query)}"
        finally:
            server.send_signal(signal.SIGINT)


def fetch(address):
    return httpx.get(address, timeout=120, trust_env=False).raise_for_status()


def download(site, page, table, **query):
    return pd.read_csv(io.StringIO(fetch(site(page, csv=table, **query)).text))


def chosen(filters):
    tests = [f"{name} = '{value}'" for name, value in filters.items() if name != "model"]
    return " AND ".join([f"as_of = '{LAST}-28'", *tests])


def same(shown, expected, key):
    assert len(expected)
    shown, expected = (rows.set_index(key).sort_index() for rows in (shown, expected))
    pd.testing.assert_frame_equal(shown[expected.columns], expected, check_dtype=False, check_index_type=False)


def drawn(page, within):
    return page.locator(f"{within} .chart").first.evaluate("chart => chart.data")


@pytest.mark.parametrize("filters", FILTERS, ids=str)
def test_a_pages_figures_equal_the_same_query_on_the_views(bank, site, filters):
    rows = f"(FROM borrowers WHERE {chosen(filters)})"
    figures = """count(DISTINCT firm_id) AS firms, sum(ead) AS ead, sum(expected_loss) AS expected_loss,
        sum(ead * pd_1y) / sum(ead) FILTER (pd_1y IS NOT NULL) AS pd_1y"""
    total, overview = bank.sql(f"SELECT {figures} FROM {rows}").iloc[0], fetch(site("index", **filters)).text
    for shown in (money(total["ead"]), money(total["expected_loss"]), percent(total["pd_1y"])):
        assert f"<dd>{shown}</dd>" in overview

    portfolios = bank.sql(f"SELECT portfolio, {figures} FROM {rows} GROUP BY ALL")
    same(download(site, "portfolio", "portfolios", **filters), portfolios, "portfolio")
    scored = f"FROM {rows} WHERE pd_1y IS NOT NULL"
    for by in ("portfolio", "sector"):
        expected = bank.sql(f"SELECT {by}, {figures} {scored} GROUP BY ALL")
        same(download(site, "cycle", f"stress-by-{by}", **filters), expected, by)

    firms = f"SELECT firm_id, pd_1y, sum(ead) AS ead, sum(expected_loss) AS expected_loss {scored} GROUP BY ALL"
    same(download(site, "portfolio", "firms", **filters), bank.sql(firms), "firm_id")
    listed = f"FROM ({firms}) WHERE firm_id IN (SELECT firm_id FROM {{}} WHERE as_of = '{LAST}-28' AND {{}})"
    same(download(site, "early-warning", "call-list", **filters), bank.sql(listed.format("calls", "TRUE")), "firm_id")
    watched = bank.sql(listed.format("watchlist", "model = 'market'"))[["firm_id", "ead"]]
    same(download(site, "early-warning", "firms-to-watch-market-v1-starter", **filters), watched, "firm_id")


def test_the_cds_page_tests_the_chosen_firms_quotes(bank, site):
    quotes = bank.sql(
        f"""FROM cds_spreads WHERE as_of = '{LAST}-28' AND model = 'market'
        AND firm_id IN (SELECT firm_id FROM borrowers WHERE {chosen({"portfolio": "corporate"})})"""
    )
    correlation = quotes["pd_5y"].corr(quotes["spread_bp"], method="spearman")
    [everyone] = bank.rows(f"SELECT count(*) FROM cds_spreads WHERE as_of = '{LAST}-28' AND model = 'market'")
    assert 10 <= len(quotes) < everyone[0]
    text = fetch(site("cds", model="market", portfolio="corporate")).text.partition('id="findings"')[0]
    assert f"with {len(quotes)} CDS spreads is {correlation:.2f}" in text


def test_a_backtests_exposures_are_the_chosen_portfolios(bank, site):
    query = {"portfolio": "middle_market", "model": "statement"}
    name = "by-grade-latest-cohort-statement-v1-cycle-adjusted-starter"
    expected = bank.value(
        """SELECT sum(ead) FROM (
            FROM borrowers WHERE as_of = '2022-02-28' QUALIFY ead = max(ead) OVER (PARTITION BY firm_id))
        SEMI JOIN (FROM pds WHERE model = 'statement' AND mode = 'cca') USING (as_of, firm_id)
        WHERE portfolio = 'middle_market'"""
    )
    assert download(site, "levels", name, **query)["ead"].sum() == pytest.approx(expected)


def test_what_ignores_a_filter_is_marked_where_it_stands(site, visit):
    assert visit(site("index")).locator(".scope").count() == 0
    page = visit(site("index", sector="Trade"))
    for place in (".answer", "#every-finding summary", "figcaption"):
        assert page.inner_text(f"{place} .scope") == "whole book"
    assert page.locator(".tiles").first.locator(".scope").count() == 0
    page = visit(site("portfolio", portfolio="corporate", sector="Trade"))
    assert page.inner_text("#bridge-from-last-month .scope") == "whole portfolio"
    assert page.locator("#portfolios .scope, #firms .scope").count() == 0
    page = visit(site("cycle", portfolio="corporate", sector="Trade", model="statement"))
    assert page.inner_text("#this-month-s-factors .scope") == "whole sector, all models"
    assert page.inner_text("#stress-by-sector .scope") == "all models"


def test_a_past_month_shows_the_versions_decisions_and_issues_of_then(site, visit):
    page = visit(site("models", month="2023-03"))
    assert "statement version 2, approved by Bo Chen" in page.locator(".answer").first.inner_text()
    assert "retire" not in page.inner_text("#the-ledger")
    before, now = (fetch(site("models", month=month)).text for month in ("2023-01", "2023-04"))
    assert "statement version 1, a starter" in before
    assert "version 2" not in before
    assert "Bo Chen" not in before
    assert "In force in 2023-04: market version 1, a starter" in now
    assert "No more prices." in now
    issues = [fetch(site("index", month=month)).text for month in ("2023-03", "2023-04")]
    assert ["Late paperwork" in text for text in issues] == [False, True]


def test_a_candidate_waits_only_from_the_month_in_which_it_was_proposed(proposed):
    pages = [
        client_of(proposed).get("/", params=query).text for query in ({"month": "2023-01"}, {"model": "market"}, {})
    ]
    assert ["Decisions waiting" in text for text in pages] == [False, False, True]


def test_after_back_the_selectors_match_the_page(site, visit):
    page = visit(site("data"))
    with page.expect_navigation():
        page.select_option("select[name=sector]", "Trade")
    page.go_back()
    assert page.inner_text(".subtitle") == "February 2023"
    assert page.input_value("select[name=sector]") == ""


def test_the_call_list_leads_and_opening_a_firm_from_it_sets_no_filter(site, visit):
    page = visit(site("early-warning"))
    assert page.locator("h2").first.inner_text() == "Whom to call"
    watchlist = page.locator("section[id^=watchlist]:has(table)").first
    assert not watchlist.locator("table").is_visible()
    watchlist.locator("summary").first.click()
    assert watchlist.locator("table").is_visible()
    page.locator("#call-list td.firm a").first.click()
    page.wait_for_url("**/firm?*")
    assert parse_qs(urlsplit(page.url).query).keys() == {"month", "firm"}
    assert page.get_attribute("nav a:text-is('Overview')", "href") == f"/index?month={LAST}"


def test_each_finding_links_to_its_evidence(bank, site, visit):
    report = bank.path / "reports" / LAST
    page = visit(report / "index.html")
    links = page.locator("#every-finding td a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    assert len(links) == page.locator("#every-finding tbody tr").count() > 20
    for file, _, anchor in (link.partition("#") for link in set(links)):
        assert (report / file).read_text("utf-8").count(f'id="{anchor}"') == 1

    page = visit(site("index", sector="Trade"))
    page.click("#green-or-not-evaluated summary")
    page.locator("tr:has-text('market v1') a:text-is('Calibration'):visible").first.click()
    page.wait_for_url("**/levels?*")
    assert page.inner_text("h2:has(:target)") == "Calibration: market v1 (starter)"
    assert page.inner_text(".subtitle") == "February 2023"


def test_an_empty_section_gives_the_true_cause(bank, site, visit):
    quoted = f"SELECT firm_id FROM cds_spreads WHERE as_of = '{LAST}-28'"
    [(portfolio, sector)] = bank.rows(
        f"""SELECT portfolio, sector FROM borrowers WHERE as_of = '{LAST}-28'
        GROUP BY ALL HAVING NOT bool_or(firm_id IN ({quoted})) ORDER BY ALL LIMIT 1"""
    )
    said = visit(site("cds", portfolio=portfolio, sector=sector)).locator(".answer").first.inner_text()
    assert "None of the chosen firms has a recent CDS quote" in said


def test_empty_sections_tell_late_and_old_spreads_and_an_outside_model_from_missing_ones(desk):
    desk.give("firms", "firm_id,sector\nA,Trade\nB,Mining")
    desk.give("scores", "model,firm_id,date,pd_1y\nbank,A,2020-01-31,0.01\nbank,B,2020-01-31,0.02")
    desk.give("exposures", "portfolio,firm_id,date,ead\nloans,A,2020-01-31,5\nbonds,B,2020-01-31,5")
    publish_months(Folder.open(desk.path), "2020-01", "2020-01")
    desk.give("cds", "firm_id,date,spread_bp\nA,2020-01-06,120")
    client = client_of(desk)
    assert "loaded after this month was published" in client.get("/cds").text
    assert "bank is an outside model" in client.get("/models?model=bank").text
    for name in ("portfolio", "cycle", "early-warning"):
        text = client.get(f"/{name}?portfolio=bonds&sector=Trade").text
        assert "No borrower is in the portfolio bonds and the sector Trade." in text
    assert "No PD here follows the credit cycle" in client.get("/cycle").text
    publish_months(Folder.open(desk.path), "2020-02", "2020-02")
    assert "The latest quote by then: 2020-01-06." in client.get("/cds").text


def test_models_are_compared_on_one_chart(bank, site, visit):
    page = visit(site("levels"))
    assert page.input_value("select[name=model]") == ""
    lines = {line["name"]: line["y"] for line in drawn(page, "#models-compared")}
    for name, mode in (("market v1 (starter)", "market"), ("statement v1 (cycle-adjusted, starter)", "statement")):
        expected = bank.sql(
            f"""SELECT mean_pd FROM cohorts WHERE as_of <= '{LAST}-28' AND model = '{mode}' AND mode <> 'fso'
            AND horizon = 12 AND segment = 'all' ORDER BY cohort"""
        )
        assert lines[name] == pytest.approx(expected["mean_pd"].tolist(), rel=1e-5)
    assert {line["name"] for line in drawn(visit(site("power")), "#models-compared")} == lines.keys() - {""}


def test_stress_has_a_total_in_plain_words(bank, site, visit):
    page = visit(site("cycle"))
    now = bank.value(f"SELECT sum(expected_loss) FROM portfolios WHERE as_of = '{LAST}-28'")
    stressed = sum(row["stressed_loss"] for row in bank.stress(as_of=LAST).portfolios)
    cells = page.locator("#stress-by-portfolio tfoot td").all_inner_texts()
    assert [cells[0], *cells[5:7]] == ["Total", f"{now:,.0f}", f"{stressed:,.0f}"]
    said = page.inner_text("#under-stress .answer")
    assert said.startswith("In a deep recession")
    assert f"from {money(now)} to {money(stressed)}" in said


def test_ratings_sort_by_grade(bank, site, visit):
    page = visit(bank.path / "reports" / LAST / "early-warning.html")
    page.click("#call-list th:text-is('rating')")
    grades = page.locator("#call-list td:nth-child(4)").all_inner_texts()
    assert grades == sorted(grades, key=AGENCY_SCALE.names.index) != sorted(grades)
    served = fetch(site("early-warning", table="call-list", sort="rating")).text.partition("</tbody>")[0]
    assert re.findall(r'data-label="rating" data-value="\d+">(\w+)', served) == grades[:25] != sorted(grades)[:25]


def test_a_download_is_named_for_what_it_holds(site, visit):
    page = visit(site("portfolio", portfolio="corporate", sector="Trade"))
    with page.expect_download() as saved:
        page.click("#portfolios a[download]")
    assert saved.value.suggested_filename == f"portfolio-portfolios-{LAST}-corporate-trade.csv"
    whole = fetch(site("portfolio", portfolio="corporate", sector="Trade", csv="changes-by-cause"))
    assert whole.headers["content-disposition"].endswith(f"portfolio-changes-by-cause-{LAST}-corporate.csv")


def test_no_pd_axis_passes_100_percent(tmp_path, visit):
    charts = [
        b.Chart(f.figure([f.dots("", pds, pds)], x=f.percent_axis("PD", log=log), y=f.percent_axis("PD", log=log)), "")
        for pds in ([0.0001, 0.999], [0.5])
        for log in (False, True)
    ]
    (tmp_path / "page.html").write_text(render(b.Page("PDs", "", [b.Section("PDs", "", charts)])), "utf-8")
    ends = "charts => charts.flatMap(({layout}) => [layout.xaxis, layout.yaxis].map(a => [a.type, a.range[1]]))"
    tops = visit(tmp_path / "page.html").locator(".chart").evaluate_all(ends)
    assert max(10**top if kind == "log" else top for kind, top in tops) == 1
