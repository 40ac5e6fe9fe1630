import csv
import os
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from tests.conftest import LAST, Desk


def test_importing_starts_nothing_and_turns_telemetry_off_unless_it_is_on():
    script = """import os, sys, pdwatch, pdwatch.cli
heavy = {'prefect', 'mlflow', 'numpy', 'duckdb'} & set(sys.modules)
print(heavy, os.environ['DO_NOT_TRACK'], os.environ['MLFLOW_DISABLE_TELEMETRY'])"""
    environment = {name: value for name, value in os.environ.items() if name != "DO_NOT_TRACK"}
    environment["MLFLOW_DISABLE_TELEMETRY"] = "false"
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "set() true false\n"


@pytest.mark.parametrize("command", [["status"], ["sql", "FROM batches"]])
def test_a_quick_command_waits_for_no_heavy_library(blank, command):
    run = [sys.executable, "-X", "importtime", "-m", "pdwatch", "-w", blank.path, *command]
    lines = subprocess.run(run, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "duckdb" in imported
    assert not imported & {"pandas", "scipy", "mlflow", "prefect"}


def test_status_leads_a_new_user_on(desk, published):
    assert f"pdwatch -w {desk.path} load" in desk.cli("status").stdout
    said = published.cli("status").stdout
    assert f"Last month published: {LAST}" in said
    assert f"pdwatch -w {published.path} run --as-of 2024-12" in said
    assert "starter model" in said
    assert published.json("status")["last_run"]["run_id"] == 14


def test_a_folder_that_is_no_workspace_and_one_that_already_is(blank, tmp_path):
    assert "pdwatch init" in Desk(tmp_path).cli("status", code=2).stderr
    assert "already a workspace" in blank.cli("init", blank.path, code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--as-of", "2023-13"], "YYYY-MM"),
        (["--as-of", "2999-01"], "has not ended"),
        (["--from", "2023-05", "--as-of", "2023-04"], "is after --as-of"),
        (["--as-of", "1990-01"], "Nothing was known by 1990-01"),
        (["--as-of", "2024-01", "--restate", "why"], "has not been published"),
        (["--as-of", LAST, "--restate", " "], "needs a reason"),
    ],
)
def test_a_mistaken_run_is_refused(published, arguments, expected):
    assert expected in published.cli("run", *arguments, code=2).stderr


def test_a_run_for_today_on_old_data_is_refused_rather_than_published_empty(desk):
    assert "nothing to score" in desk.cli("run", code=2).stderr
    desk.give("prices", "firm_id,date,market_cap\nA,2015-03-02,5")
    assert "--as-of 2015-03" in desk.cli("run", code=2).stderr


def test_a_prefect_server_that_is_down_is_reported(ready):
    import socket

    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        ready.configure(f'[operations]\nprefect_api_url = "http://127.0.0.1:{unserved.getsockname()[1]}/api"')
        assert "does not answer" in ready.cli("run", "--as-of", LAST, code=1).stderr


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM internal.ledger",
        "SELECT 1; DROP VIEW pds",
        "COPY firms TO '{folder}/out.csv'",
        "FROM read_text('{folder}/pdwatch.toml')",
        "ATTACH '{folder}/out.duckdb'",
        "SET enable_external_access = true",
        "SELEC 1",
    ],
)
def test_sql_only_reads_the_warehouse(desk, query):
    assert desk.cli("sql", query.format(folder=desk.path), code=2).stderr.startswith("Error: ")
    assert not list(desk.path.glob("out.*"))
    assert desk.value("SELECT count(*) FROM ledger") == 3


def test_sql_prints_plain_json_and_says_when_starters_are_behind_it(published):
    result = published.cli(
        "sql", "SELECT min(as_of) AS day, sum(1) > 0 AS some, 'nan'::DOUBLE AS gap FROM pds", "--json"
    )
    assert "".join(result.stdout.split()) == '[{"day":"2022-01-31","some":true,"gap":null}]'
    [line] = [line for line in result.stderr.splitlines() if "starter" in line]
    assert "statement version 1 are starter models" in line


def test_exports_hold_the_view_and_keep_text_as_text(desk, tmp_path):
    desk.give("firms", "firm_id,name\n007,=1+1")
    for suffix in ("csv", "xlsx", "parquet"):
        desk.cli("export", "firms", tmp_path / f"out.{suffix}")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        assert [(row["firm_id"], row["name"]) for row in csv.DictReader(file)] == [("007", "'=1+1")]
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["C2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert pd.read_parquet(tmp_path / "out.parquet")["name"].tolist() == ["=1+1"]
    assert "The views are" in desk.cli("export", "firms; --", tmp_path / "x.csv", code=2).stderr


@pytest.mark.slow
def test_the_demo_says_that_it_is_simulated(blank, tmp_path):
    said = blank.json("demo", tmp_path / "demo", "--firms", 40, "--years", 1)
    assert len(said["published"]) == 12
    assert "simulated" in said["notices"][0]
    assert len(said["commands"]) == 3
    assert said["notices"][0] in (tmp_path / "demo/reports/2024-12/index.html").read_text(encoding="utf-8")


def test_the_next_step_can_be_pasted_and_says_how_to_get_a_history(desk):
    desk.give("statements", "firm_id,period_end,total_assets,equity\nA,2018-12-31,9e8,1e8")
    said = desk.cli("status").stdout
    assert f"pdwatch -w {desk.path} run --as-of 2019-06\n" in said
    assert "--from YYYY-MM" in said


def test_status_sends_a_file_of_flagged_scores_to_a_review(desk):
    desk.give("scores", "model,firm_id,date,pd_1y\nown,A,2022-12-31,0.01")
    assert "pdwatch run" in desk.status().next_step
    desk.give("scores", "model,firm_id,date,pd_1y,defaulted\nown,B,2022-12-31,0.02,1")
    assert desk.status().next_step.endswith("pdwatch review")
