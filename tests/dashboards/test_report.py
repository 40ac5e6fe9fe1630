import pytest

from pdwatch.tasks.monitoring.month_pages import PAGES
from tests.conftest import LAST

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)</script><b>x</b>"


@pytest.mark.parametrize("name", PAGES)
def test_each_page_draws_offline_fits_a_phone_and_says_what_is_a_starter(published, visit, name):
    page = visit(published.path / "reports" / LAST / f"{name}.html")
    assert page.locator(".chart .main-svg").count() >= 1
    assert page.locator(".answer").first.inner_text()
    assert "statement version 1 are starter models" in page.inner_text(".notices")
    assert not {"<code>pdwatch", "nan", "None", "NaT", "<NA>", "nan%"} & set(page.inner_text("main").split())
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


def test_a_folded_chart_is_drawn_when_it_is_opened_or_printed(published, visit):
    page = visit(published.path / "reports" / LAST / "early-warning.html")
    folded = page.locator("details.more:has(.chart)")
    assert folded.count() > 1
    assert folded.locator(".chart svg").count() == 0
    folded.first.locator("summary").first.click()
    folded.first.locator(".chart .point").first.wait_for()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    folded.last.locator(".chart .point").first.wait_for()


def test_the_numbers_are_the_warehouses_and_a_table_sorts(published, visit):
    page = visit(published.path / "reports" / LAST / "portfolio.html")
    losses = dict(published.rows(f"SELECT portfolio, expected_loss FROM portfolios WHERE as_of = '{LAST}-28'"))
    page.click("#portfolios th:text-is('expected loss')")
    shown = [row.split("\t") for row in page.locator("#portfolios tbody tr").all_inner_texts()]
    assert [(row[0], row[6]) for row in shown] == [
        (name, f"{losses[name]:,.0f}") for name in sorted(losses, key=losses.get)
    ]

    page.click("nav >> text=Cycle")
    heat = page.evaluate("JSON.parse(document.querySelector('.chart + script').textContent).data[0]")
    drawn = {sector: z for month, sector, z in zip(heat["x"], heat["y"], heat["z"], strict=True) if month == LAST}
    factors = dict(published.rows(f"SELECT sector, z FROM sector_factors WHERE as_of = '{LAST}-28'"))
    assert {sector: drawn[sector] for sector in factors} == pytest.approx(factors, rel=1e-5)


def test_users_text_stays_text_and_an_empty_section_says_what_to_load(desk, visit):
    desk.give("firms", f"firm_id,name,sector\n{HOSTILE},{HOSTILE},{HOSTILE}")
    desk.give("scores", f"model,firm_id,date,pd_1y\n{HOSTILE},{HOSTILE},2020-01-31,0.01")
    desk.give("exposures", f"portfolio,firm_id,date,ead\n{HOSTILE},{HOSTILE},2020-01-31,5")
    report, texts = desk.run(as_of="2020-01").report, {}
    for name in PAGES:
        page = visit(report.with_name(f"{name}.html"))
        assert page.locator("main b:text-is('x')").count() == 0
        texts[name] = page.inner_text("main")
    assert all(HOSTILE in texts[name] for name in ("index", "portfolio", "power", "firm"))
    assert any(HOSTILE in name for name in page.locator(".legendtext").all_text_contents())
    assert "Load five-year spreads" in texts["cds"]
    assert "load factors or listed firms' daily prices" in texts["cycle"]
    assert "● green" not in texts["index"].partition("one-year PD")[0]
