import json
import re
import socket
from threading import Thread

import pytest
import uvicorn

from pdwatch.dashboards.figures import BLUE, ORANGE
from pdwatch.dashboards.formats import money, percent
from pdwatch.dashboards.server import application
from pdwatch.data.folder import Folder
from pdwatch.tasks.monitoring.dashboard import Dashboard
from tests.conftest import LAST

pytestmark = pytest.mark.slow

DAY = f"'{LAST}-28'"
BOOKED = f"(FROM pds WHERE as_of = {DAY} AND is_primary AND in_book)"


@pytest.fixture(scope="module")
def address(published):
    content = application(Dashboard(Folder.open(published.path)))
    server = uvicorn.Server(uvicorn.Config(content, log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        serving = Thread(target=server.run, args=([listener],))
        serving.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = True
        serving.join()


def rows_of(table):
    titles = table.locator("th").all_text_contents()
    cells = table.locator("tbody tr").evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")
    return [dict(zip(titles, row, strict=True)) for row in cells]


def tiles_of(page):
    names, figures = (page.locator(f".tiles {tag}").all_text_contents() for tag in ("dt", "dd"))
    return dict(zip(map(str.strip, names), figures, strict=True))


def shades_of(page):
    """Return the colour of each bar in the chart of percentiles, by the name in its label."""
    traces = json.loads(page.locator("#why-this-pd script").first.text_content())["data"]
    bars = [trace for trace in traces if trace.get("type") == "bar"]
    return {label.partition(":")[0]: trace["marker"]["color"] for trace in bars for label in trace["y"]}


def test_a_firm_on_another_models_watchlist_has_the_same_pd_there_as_on_its_page(published, address, visit):
    booked = dict(published.rows(f"SELECT firm_id, pd_1y FROM {BOOKED}"))
    page = visit(f"{address}/early-warning?model=statement")
    table = page.locator("[id^=firms-to-watch]")
    listed = rows_of(table)
    assert [row["booked PD"] for row in listed] == [percent(booked[row["firm"]]) for row in listed]
    row = next(row for row in listed if row["this model's PD"] != row["booked PD"])
    page = visit(f"{address}/" + table.locator(f"a:text-is('{row['firm']}')").get_attribute("href").lstrip("/"))
    assert tiles_of(page)["booked one-year PD"] == row["booked PD"]
    assert f"has a one-year PD of {row['booked PD']}" in page.locator(".answer").first.text_content()


def test_a_listed_firm_is_explained_by_the_market_model(published, address, visit):
    [(firm, dd)] = published.rows(
        f"""SELECT firm_id, dd FROM {BOOKED} JOIN distances USING (as_of, firm_id) WHERE mode = 'market'
        ORDER BY dd LIMIT 1"""
    )
    before = published.value(f"SELECT dd FROM distances WHERE as_of = '2023-01-31' AND firm_id = '{firm}'")
    page = visit(f"{address}/firm?firm={firm}")
    assert f"market model, its PD follows from a distance to default of {dd:.2f}" in page.text_content("#why-this-pd")
    distance = rows_of(page.locator("#market-inputs"))[-1]
    assert (distance["last month"], distance["now"]) == (f"{before:.2f}", f"{dd:.2f}")
    assert shades_of(page)["distance to default"] == ORANGE
    assert page.locator("#why-this-pd #ratios-statement").count() == 0
    assert not page.locator("#ratios-statement table").is_visible()


def test_ratios_are_in_their_own_units_and_a_high_percentile_is_shaded_by_its_effect(published, address, visit):
    firm = published.value(
        f"""SELECT firm_id FROM {BOOKED} JOIN statements USING (firm_id) WHERE mode = 'cca' AND available_on < {DAY}
        GROUP BY firm_id HAVING arg_max(total_liabilities / total_assets, period_end) > 0.7
        ORDER BY arg_max(net_income / total_assets, period_end) DESC LIMIT 1"""
    )
    sheet, page = published.explain(firm).statement, visit(f"{address}/firm?firm={firm}")
    rows = {row["variable"]: row for row in rows_of(page.locator("#why-this-pd #ratios-statement"))}
    leverage, profit = rows["liabilities to assets"], rows["return on assets"]
    assert leverage["value"] == f"{sheet['total_liabilities'] / sheet['total_assets']:.1%}"
    assert rows["current ratio"]["value"] == f"{sheet['current_assets'] / sheet['current_liabilities']:.2f}×"
    assert min(int(leverage["percentile"]), int(profit["percentile"])) > 60
    assert [shades_of(page)[name] for name in ("liabilities to assets", "return on assets")] == [ORANGE, BLUE]
    raised, lowered = page.text_content("#why-this-pd .answer").split("lowered most by")
    assert "liabilities to assets" in raised
    assert "return on assets" in lowered.partition("Missing")[0]


def test_a_change_names_what_raised_the_pd_and_what_lowered_it(published, address, visit):
    [(firm, before, after)] = published.rows(
        f"""WITH moves AS (
            SELECT firm_id, mode, old.pd_1y AS before, new.pd_1y AS after, new.is_primary AND old.is_primary AS booked
            FROM (FROM pds WHERE as_of = {DAY}) new JOIN (FROM pds WHERE as_of = '2022-02-28') old
                USING (firm_id, mode))
        SELECT firm_id, cca.before, cca.after
        FROM (FROM moves WHERE mode = 'cca' AND booked) cca JOIN (FROM moves WHERE mode = 'fso') fso USING (firm_id)
        ORDER BY (fso.after - fso.before) * (cca.after / fso.after - cca.before / fso.before) LIMIT 1"""
    )
    said = visit(f"{address}/firm?firm={firm}").text_content("#what-moved .answer").partition("Last year")[2]
    up, raised, down, lowered = re.search(r"up (\S+) pp from (.+), but down (\S+) pp from (.+)\.", said).groups()
    assert {raised, lowered} == {"new statements", "the credit cycle"}
    assert float(up) - float(down) == pytest.approx(100 * (after - before), abs=0.011)


def test_a_firms_page_has_its_exposure_and_why_it_is_on_the_call_list(published, address, visit):
    [(firm, reasons, ead, loss)] = published.rows(
        f"""SELECT firm_id, reasons, sum(exposures.ead), sum(exposures.ead * lgd * pd_1y)
        FROM calls JOIN exposures USING (firm_id) WHERE as_of = {DAY} AND date = as_of AND rank = 1 GROUP BY ALL"""
    )
    page = visit(f"{address}/firm?firm={firm}")
    assert [tiles_of(page)[name] for name in ("exposure", "expected loss")] == [money(ead), money(loss)]
    assert reasons in page.text_content("div:has(> h3:text-is('On the call list'))")
    assert reasons in published.cli("explain", firm).stdout

    calm = published.value(f"SELECT min(firm_id) FROM {BOOKED} ANTI JOIN calls USING (as_of, firm_id)")
    assert "call list" not in visit(f"{address}/firm?firm={calm}").text_content("main")


def test_search_counts_every_match_and_takes_words_in_any_order(published, address, visit):
    page = visit(f"{address}/firm?firm=no such firm")
    assert "No firm has" in page.text_content(".answer")
    names = [name for _, name in published.rows("SELECT DISTINCT firm_id, name FROM firms")]
    assert len(names) > 200
    for words, count in (("simulated", len(names)), ("TRADE, simulated", sum("Trade" in name for name in names))):
        page.fill("input[type=search]", words)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        assert page.text_content(".answer").startswith(f"{count:,} firms have")
        assert f"of {count:,}." in page.text_content("#firms")
