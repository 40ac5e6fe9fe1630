"""The manual's commands, as they are written. The users' jobs run on real data, and operations' on real servers."""

import json
import re
import signal
import subprocess
import sys
from urllib.request import urlopen

import docx
import pandas as pd
import pytest
from typer.testing import CliRunner

from pdwatch.cli import app
from pdwatch.data.simulation import simulate_economy
from tests.conftest import Desk
from tests.data.feeds.industries import PATH, returns_text, zipped
from tests.data.feeds.sources import sleeps, sources, trading
from tests.manual import PAGES, commands, examples
from tests.vendor import vendor_book

__all__ = ["sleeps", "sources"]

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*calls):
    """What the last call prints."""
    for arguments in calls:
        result = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_every_page_with_commands_has_a_test():
    tested = {"README.md", "analyst.md", "validator.md", "approver.md", "operator.md"}
    tested |= {"feeds.md", "layouts.md", "loading.md"}
    assert {page for page in PAGES if commands(page)} == tested


def test_the_readme(tmp_path, sources):
    simulate_economy(firms=150, years=10, seed=2).write(tmp_path / "my_data")
    [[init, *then, dashboard]] = commands("README.md")
    run(init)
    settings, sources.documents[PATH] = tmp_path / "ws/pdwatch.toml", zipped(returns_text())
    settings.write_text(re.sub(r"https://[\w.]+", sources.url, settings.read_text(encoding="utf-8")), encoding="utf-8")
    assert len(run(*then)["published"]) == 19
    assert [request.path for request in sources.requests] == [PATH]
    command = [sys.executable, "-m", "pdwatch", *dashboard, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with urlopen(server.stdout.readline().strip()) as page:
                assert "2017-03" in page.read().decode()
        finally:
            server.send_signal(signal.SIGINT)


def test_feeds(sources, sleeps, tmp_path):
    [[init, check, fetch]] = commands("feeds.md")
    run(init)
    assert "AAPL" in (tmp_path / "ws/universe.csv").read_text(encoding="utf-8")
    sources.configure(Desk("ws"), "AAPL")
    sources.prices["AAPL"] = trading("2020-01-01", pd.Timestamp.today())
    assert [one["ok"] for one in run(check)] == [True, True]
    assert run(fetch)["rows"]["prices"] > 1000


def test_loading(desk, monkeypatch):
    monkeypatch.chdir(desk.path)
    desk.configure(examples("loading.md", "toml")[0])
    (desk.path / "exports").mkdir()
    (desk.path / "exports/exposures.csv").write_text("Kunde,Stichtag,ead\n1001,2020-01-31,5000\n")
    pd.DataFrame({"firm_id": ["N01234"], "date": ["2020-01-31"], "pd_1y": [0.5]}).to_excel("vendor.xlsx", index=False)
    write_book("book.xlsx", "firm_id")
    [[dry_run, *loads]] = commands("loading.md")
    run(dry_run)
    assert desk.rows("FROM batches") == []
    run(*loads)
    assert desk.rows("SELECT firm_id, exposures.ead, pd_1y FROM exposures JOIN scores USING (firm_id)") == [
        ("1001", 5000, 0.005)
    ]
    assert desk.rows("SELECT date, ead FROM exposures WHERE firm_id = 'B7'") == [("2024-03-31", 900_000)]


def write_book(name, firm_heading):
    accounts = {"period_end": ["2023-12-31"], "total_assets": 8e6, "total_liabilities": 5e6, "net_income": 3e5}
    with pd.ExcelWriter(name) as book:
        pd.DataFrame({firm_heading: "B7"} | accounts).to_excel(book, sheet_name="Financials", index=False)
        pd.DataFrame({firm_heading: ["B7"], "Balance": 9e5}).to_excel(book, sheet_name="Loan Tape", index=False)


def test_layouts(desk, monkeypatch):
    monkeypatch.chdir(desk.path)
    files = {
        "DGS1.csv": "observation_date,DGS1\n2024-02-01,4.5\n",
        "KELP.csv": "Date,Open,High,Low,Close,Adj Close,Volume\n2024-02-01,20,22,19,21,21,500\n",
        "wrds.csv": "date,PERMNO,SHROUT,PRC,RET,NUMTRD\n20240201,70007,3000,-15.5,0.01,12\n",
        "book.toml": examples("layouts.md", "toml")[0],
    }
    for name, text in files.items():
        (desk.path / name).write_text(text, encoding="utf-8")
    write_book("book_2024-03.xlsx", "Kunde")
    [calls] = commands("layouts.md")
    run(*calls)
    assert desk.rows("SELECT series, value FROM macro") == [("risk_free", 0.045)]
    assert desk.rows("SELECT firm_id, market_cap FROM prices ORDER BY 1") == [("70007", 46.5e6), ("KELP", 210e6)]
    assert desk.rows("SELECT total_assets, date FROM statements JOIN exposures USING (firm_id)") == [
        (8e9, "2024-03-31")
    ]


def test_backup_and_restore(published, tmp_path):
    published.copy(tmp_path / "ws")
    [calls] = commands("operator.md")
    assert run(*calls)["passed"]
    assert Desk("ws-restored").rows("FROM runs") == published.rows("FROM runs")


def test_a_vendors_review():
    tables = vendor_book(pd.to_datetime(["2022-12-31", "2023-12-31"]))
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    [_, calls, _] = commands("validator.md")
    counted = [row["defaults"] for row in run(*calls)["findings"] if row["test"] == "accuracy_ratio"]
    assert len(tables["defaults"]) in counted


def test_a_rating_systems_review_from_file_to_signature(real_data, tmp_path):
    pd.read_csv(real_data / "rating_system/obligor_snapshots.csv.gz", dtype=str).to_csv("snapshots.csv", index=False)
    [commentary], [settings] = examples("reviews.md", "markdown"), examples("reviews.md", "toml")
    (tmp_path / "commentary.md").write_text(commentary, encoding="utf-8")
    [[init, *calls], _, _] = commands("validator.md")
    run(init)
    Desk("validation").configure(settings)
    assert run(*calls)["passed"]
    [file] = (tmp_path / "validation/reports/reviews").glob("*.docx")
    text = "".join(node.text for node in docx.Document(file).element.iter("{*}t"))
    cover, conclusions = text.partition("2  Scope")[0].split("1  Conclusions")
    for said in ("Validator", "Credit Risk Modelling", "Conditional", "Limit the overrides"):
        assert said in cover
    for said in ("20,483 observations of 4,154 distinct obligors", "0.74", "0.65", "grade 5-", "must be limited"):
        assert said in conclusions
    assert "segment Leveraged finance" in conclusions


def test_the_simulated_economy(tmp_path):
    [example] = examples("simulated-economy.md", "python")
    exec(example, {})
    assert len(list((tmp_path / "inputs").glob("*.parquet"))) == 9
