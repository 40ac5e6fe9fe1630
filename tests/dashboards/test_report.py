import pytest

from tests.conftest import LAST

HOSTILE = "<script>alert(1)</script><b>x</b>"


@pytest.fixture
def visit(browser):
    """Opens a file. Any console error, dialog or request for anything else fails the test."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))

    def open_file(path):
        page.goto(path.as_uri())
        page.wait_for_function("[...document.querySelectorAll('.chart')].every(c => c.querySelector('svg'))")
        return page

    yield open_file
    page.close()
    assert trouble == []


def test_the_report_draws_offline_with_the_warehouses_numbers(published, visit):
    page = visit(published.path / "reports" / LAST / "index.html")
    text = page.inner_text("main")
    assert page.locator(".chart").count() >= 2
    for (loss,) in published.rows(f"SELECT expected_loss FROM portfolios WHERE as_of = '{LAST}-28'"):
        assert f"{loss:,.0f}" in text
    assert "statement version 1 is a starter model" in text


def test_users_text_stays_text(desk, visit):
    desk.give("scores", f"model,firm_id,date,pd_1y\n{HOSTILE},A,2020-01-31,0.01")
    desk.give("exposures", f"portfolio,firm_id,date,ead\n{HOSTILE},A,2020-01-31,5")
    page = visit(desk.run(as_of="2020-01").report)
    assert page.locator("td", has_text=HOSTILE).count() >= 2
    assert HOSTILE in page.locator(".legendtext").first.text_content()
