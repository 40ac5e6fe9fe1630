import csv
import io
import re
import signal
import subprocess
import sys

import httpx
import pandas as pd
import psutil
import pytest
from starlette.testclient import TestClient

from pdwatch.dashboards.server import application
from pdwatch.data.folder import Folder
from pdwatch.tasks.monitoring.dashboard import Dashboard
from pdwatch.tasks.monitoring.month_pages import PAGES
from pdwatch.validation.backtest import TESTS
from scripts.make_format_workspace import publish_months
from tests.conftest import LAST

pytestmark = pytest.mark.slow


def client_of(workspace):
    return TestClient(application(Dashboard(Folder.open(workspace.path))), base_url="http://127.0.0.1:8765")


@pytest.fixture(scope="module")
def client(proposed):
    return client_of(proposed)


def table(client, page, name, **query):
    return list(
        csv.DictReader(io.StringIO(client.get(f"/{page}", params={"csv": name, **query}).raise_for_status().text))
    )


def test_other_hosts_other_methods_and_other_files_are_refused(client):
    assert client.get("/", headers={"Host": "example.invalid"}).status_code == 400
    assert client.post("/").status_code == 405
    for path in ("/pdwatch.toml", "/drift/2023-02/..%2F..%2Fpdwatch.toml", "/evidence/19/tested.json", "/?csv=none"):
        assert client.get(path).status_code == 404
    for query in ({"month": "2030-01"}, {"month": "soon"}, {"sector": "x' OR 1=1 --"}):
        assert client.get("/portfolio", params=query).status_code == 400


@pytest.mark.parametrize("name", PAGES)
def test_each_page_takes_every_selector(client, name):
    query = {"month": "2023-01", "model": "statement", "portfolio": "middle_market", "sector": "Trade"}
    text = client.get(f"/{name}", params=query).raise_for_status().text
    model = "" if name == "firm" else "model statement, "
    assert f"January 2023, {model}portfolio middle_market, sector Trade" in text


def test_a_download_holds_every_row_of_the_selection_unrounded(client, proposed):
    rows = table(client, "portfolio", "firms", month="2022-06", portfolio="corporate", sector="Trade")
    expected = proposed.rows(
        """SELECT firm_id, pd_1y FROM pds JOIN exposures USING (firm_id)
        WHERE as_of = '2022-06-30' AND date = as_of AND is_primary AND portfolio = 'corporate' AND sector = 'Trade'"""
    )
    assert len(rows) > 3
    assert {row["firm_id"]: float(row["pd_1y"]) for row in rows} == dict(expected)


def statuses(client, page, **query):
    return re.findall(r'class="answer"><span class="status (\w+)"', client.get(f"/{page}", params=query).text)


def test_two_bad_years_and_a_normal_one_are_red_for_the_same_firms_whatever_the_filter(desk):
    """Of 2,000 firms with a PD of 1%, 90 default in each of two years and 20 in the third."""
    scores, defaults = [], []
    for year, fell in ((2016, 90), (2017, 90), (2018, 20)):
        ids = [f"F{year}-{number:04}" for number in range(2000)]
        scores.append(pd.DataFrame({"model": "vendor", "firm_id": ids, "date": f"{year}-12-31", "pd_1y": 0.01}))
        defaults.append(pd.DataFrame({"firm_id": ids[:fell], "date": f"{year + 1}-06-15"}))
    desk.give_frames({"scores": pd.concat(scores), "defaults": pd.concat(defaults)}, defaults_through="2019-12")
    for year in range(2016, 2020):
        publish_months(Folder.open(desk.path), f"{year}-12", f"{year}-12")
    client = client_of(desk)
    assert statuses(client, "levels") == statuses(client, "levels", portfolio="all") == ["red"]
    assert statuses(client, "power") == statuses(client, "power", portfolio="all")
    whole, filtered = (table(client, "levels", "calibration-tests-vendor", portfolio=name) for name in ("", "all"))
    assert sorted(map(str, filtered)) == sorted(map(str, whole))
    assert any("200 defaults against 60.0 predicted" in row["seen"] for row in filtered)


def test_a_sectors_backtest_is_the_one_that_the_month_published_for_that_segment(client, proposed):
    query = f"""SELECT segment, defaults FROM findings WHERE as_of = '{LAST}-28' AND model = 'statement'
        AND mode = 'cca' AND test = 'accuracy_ratio' AND segment_by = 'sector' ORDER BY 2 DESC, 1 LIMIT 1"""
    [(sector, defaults)] = proposed.rows(query)
    assert f"with {defaults} defaults" in client.get("/power", params={"model": "statement", "sector": sector}).text


@pytest.mark.parametrize("page", ["power", "levels", "early-warning", "cds", "data", "cycle", "portfolio"])
def test_a_page_lists_every_finding_of_its_tests_by_title(client, proposed, page):
    titles = {test.code: test.title for test in TESTS if test.page == page}
    published = proposed.rows(
        f"SELECT test FROM findings WHERE as_of = '{LAST}-28' AND coalesce(model = 'statement', TRUE)"
    )
    expected = sorted(titles[code] for (code,) in published if code in titles)
    if not expected:
        assert client.get(f"/{page}", params={"csv": "every-finding"}).status_code == 404
        return
    shown = sorted(row["about"] for row in table(client, page, "every-finding", model="statement"))
    assert [about[: len(title)] for about, title in zip(shown, expected, strict=True)] == expected


def test_the_models_page_leads_to_the_evidence(client, proposed):
    entry = proposed.value("SELECT entry FROM ledger WHERE action = 'propose'")
    assert f'href="/evidence/{entry}/evidence.html"' in client.get("/models").text
    assert client.get(f"/evidence/{entry}/evidence.html").content == proposed.candidate.evidence.read_bytes()


def test_an_open_dashboard_holds_up_no_run_shows_its_month_and_keeps_text_as_text(desk):
    client = client_of(desk)
    assert "No month has been published" in client.get("/").text
    desk.configure("[operations]\nwait_seconds = 0")
    desk.give("firms", "firm_id,name\n=1+1,<script>alert(1)</script>")
    desk.give("scores", "model,firm_id,date,pd_1y\nbank,=1+1,2020-01-31,0.01")
    desk.run(as_of="2020-01")
    assert [row["firm_id"] for row in table(client, "portfolio", "firms")] == ["'=1+1"]
    for asked in ("=1+1", '"><script>alert(1)</script>'):
        assert "<script>alert" not in client.get("/firm", params={"firm": asked}).text


def test_selectors_search_sorting_and_paging_in_a_browser(published, visit):
    command = [sys.executable, "-m", "pdwatch", "-w", published.path, "dashboard", "--port", "0"]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            httpx.get(address, timeout=60, trust_env=False).raise_for_status()
            assert {one.laddr.ip for one in server.net_connections() if one.status == "LISTEN"} == {"127.0.0.1"}
            for name in PAGES:
                assert visit(address + name).locator(".chart .main-svg").count() >= 1
            page = visit(address + "portfolio")
            with page.expect_navigation():
                page.select_option("select[name=sector]", "Trade")
            assert "sector=Trade" in page.url

            page.click("#firms summary")
            page.click("#firms th a:text-is('firm')")
            page.click("#firms a[rel=next]")
            trade = published.rows(
                f"""SELECT firm_id FROM pds
                WHERE as_of = '{LAST}-28' AND sector = 'Trade' AND is_primary AND in_book ORDER BY 1"""
            )
            page.wait_for_url("**page=2**")
            assert page.locator("#firms td.firm").all_inner_texts() == [firm for (firm,) in trade[25:50]]

            page.fill("input[type=search]", "simulated trade p")
            page.keyboard.press("Enter")
            page.locator("#firms td.firm a").first.click()
            page.wait_for_selector("text=Why this PD?")
            assert "sector=Trade" in page.url
        finally:
            server.send_signal(signal.SIGINT)
        assert "Traceback" not in server.communicate(timeout=60)[1]
