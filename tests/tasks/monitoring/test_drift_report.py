import re
import shutil

import numpy as np
import pytest

from pdwatch.data.folder import Folder
from pdwatch.models.distribution import Distribution
from pdwatch.months import parse_month
from pdwatch.tasks.monitoring.drift_report import drift_snapshot
from pdwatch.tasks.monitoring.month_pages import PAGES
from pdwatch.tasks.monitoring.report import write_report
from pdwatch.validation.input_stability import Input
from tests.conftest import LAST
from tests.dashboards.test_server import client_of

pytestmark = pytest.mark.slow


def report_again(desk):
    """Write the last month's report again, with Evidently's report turned on."""
    desk.configure("[operations]\ndrift_report = true\n[approval]\npropose_after_months = 0")
    shutil.rmtree(desk.path / "reports" / LAST)
    return write_report(Folder.open(desk.path), parse_month(LAST, ""))


def test_evidently_sees_what_its_own_index_would_miss():
    """Half the values gone, and a shift beside one huge outlier. Both figures are worked out by hand."""
    reference = Distribution.of(np.arange(1.0, 1001))
    columns = {
        "half_gone": np.where(np.arange(1000) % 2, np.arange(1.0, 1001), np.nan),
        "shifted": np.concatenate([np.arange(1.0, 501, 2), np.linspace(501, 1000, 749), [1e12]]),
        "all_gone": np.full(1000, np.nan),
    }
    inputs = [Input(name, reference, 1000, values) for name, values in columns.items()]
    page = drift_snapshot(inputs, 0.1).get_html_str(as_iframe=False)
    scores = {name: float(psi) for name, psi in re.findall(r'"column_name": "(\w+)".*?"drift_score": ([\d.]+)', page)}
    halved = 0.5 * np.log(2)
    expected = {"half_gone": halved + 0.4995 * np.log(1000), "shifted": halved / 2 + 0.25 * np.log(1.5)}
    assert scores == pytest.approx(expected, abs=0.001)


def test_the_months_drift_report_opens_offline_with_the_findings_figures(ready, visit):
    page = visit(report_again(ready).with_name("data.html"))
    page.click("text=Evidently's report")
    page.wait_for_selector("text=PSI on frozen deciles")
    indices = ready.rows(f"SELECT value FROM findings WHERE as_of = '{LAST}-28' AND test = 'psi' AND subject <> 'pd'")
    assert len(indices) == 7
    for (value,) in indices:
        assert str(round(value, 6)) in page.inner_text("body")


def test_a_large_books_report_is_made_from_a_sample(ready, monkeypatch):
    import evidently

    sizes = []
    monkeypatch.setattr("pdwatch.tasks.monitoring.drift_report.MOST_FIRMS", 200)
    run = evidently.Report.run

    def counting(report, current_data, **more):
        sizes.append(len(current_data.as_dataframe()))
        return run(report, current_data, **more)

    monkeypatch.setattr(evidently.Report, "run", counting)
    report_again(ready)
    [size] = sizes
    assert 190 <= size <= 200  # a few firms have no usable statement


def test_a_failure_in_evidently_is_a_warning_and_the_next_run_tries_again(ready, monkeypatch, caplog):
    def broken(*_, **__):
        raise ZeroDivisionError("<no bins>")

    dashboard = client_of(ready)
    with monkeypatch.context() as patch:
        patch.setattr("evidently.Report.run", broken)
        report = report_again(ready)
    assert "ZeroDivisionError: <no bins>" in caplog.text
    assert {file.stem for file in report.parent.glob("*.html")} == set(PAGES)
    for page in (report.with_name("data.html").read_text(encoding="utf-8"), dashboard.get("/data").text):
        assert "failed (ZeroDivisionError: &lt;no bins&gt;)" in page

    assert ready.run(as_of=LAST).published == []
    for page in (report.with_name("data.html").read_text(encoding="utf-8"), dashboard.get("/data").text):
        assert "ZeroDivisionError" not in page
        assert 'drift-statement.html">Evidently' in page
    assert report.with_name("drift-statement.html").exists()
