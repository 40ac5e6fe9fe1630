"""A model goes wrong and is replaced: in a workspace that moves midway, and against a real MLflow server."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil
import pytest

from pdwatch import InputError
from tests.conftest import LAST, Desk
from tests.registry.test_decisions import assert_the_champion_gives_the_runs_pds
from tests.registry.test_registry import store

pytestmark = pytest.mark.slow

HASHES = "SELECT as_of, results_hash FROM runs WHERE standing ORDER BY 1"


def versions(workspace):
    return dict(workspace.rows("SELECT DISTINCT strftime(as_of, '%Y-%m'), version FROM pds WHERE model = 'statement'"))


def test_the_whole_story(ready, tmp_path):
    ready.configure("[approval]")
    assert ready.run(as_of=LAST).proposed == []
    summary = ready.run(as_of="2023-12")
    red = {row["test"] for row in summary.findings if row["model"] == "statement" and row["status"] == "red"}
    assert red >= {"accuracy_ratio", "level"}
    assert [(row["model"], row["version"]) for row in summary.proposed if row["model"] == "statement"] == [
        ("statement", 2)
    ]
    [_, candidate] = ready.json("models", "statement")
    assert (candidate["state"], candidate["made_as"], candidate["cutoff"]) == ("candidate", "full", "2023-12-31")
    assert [row for row in ready.run(as_of="2024-01").proposed if row["model"] == "statement"] == []

    ready.approve("statement", 2, by="Ann", reason="the evidence", override=True)
    with pytest.raises(InputError, match="somebody else"):
        ready.approve("statement", 2, by=" ANN", reason="again", override=True)
    assert [row["version"] for row in ready.status().models if row["model"] == "statement"] == [1]

    moved = Desk(shutil.move(ready.path, tmp_path / "moved"))
    before = moved.rows(HASHES)
    moved.approve("statement", 2, by="Bo", reason="agreed", override=True)
    moved.run(from_="2023-12", as_of="2024-02")
    moved.run(as_of="2024-01", restate="to see that it keeps its version")
    assert moved.rows(HASHES)[:-1] == before
    assert_the_champion_gives_the_runs_pds(moved, store(moved), "statement", "2024-02-29", tmp_path)
    assert moved.explain("P0000001").models[-1]["approved_by"] == "Ann, Bo"

    moved.rollback("statement", by="Bo", reason="second thoughts")
    moved.run(as_of="2024-03")
    assert [versions(moved)[month] for month in ("2024-01", "2024-02", "2024-03")] == [1, 2, 1]
    assert moved.audit(recompute="2024-02").problems == []


def test_a_red_level_gets_the_lightest_recalibration_and_only_one(desk, economy):
    desk.give_frames(
        {name: economy.tables[name] for name in ("firms", "statements", "defaults")}, defaults_through="2024-12"
    )
    desk.configure("[policy]\naccuracy_floor = 0.0\ndrift_red = 0.99\n[approval]\npropose_after_months = 2")
    proposed = [row for row in desk.run(from_="2023-01", as_of="2024-06").proposed if row["model"] == "statement"]
    assert [row["made_as"] for row in desk.json("models", "statement")] == ["starter", "level"]
    assert "lightest recalibration that mends it" in proposed[0]["evidence"].read_text(encoding="utf-8")
    desk.reject("statement", 2, by="Bo", reason="one bad year")
    desk.run(as_of="2024-07")
    assert len(desk.models("statement")) == 2


def test_a_fitted_model_for_some_firms_scores_them_beside_the_general_one(ready, tmp_path):
    spec = tmp_path / "trade.toml"
    spec.write_text(
        """kind = "statement"
        firms = { portfolios = ["middle_market"] }
        [[variables]]
        name = "growth"
        formula = "sales / previous(sales) - 1"
        group = "growth"
        shape = "rising"
        """
    )
    made = ready.fit("smaller", spec=spec, by="Ann", target_1y=0.04, target_5y=0.15)
    assert {"Altman's Z''", "the naive score"} == {row["subject"] for row in made.findings if row["subject"]}
    ready.approve("smaller", 1, by="Bo", reason="agreed", override=True)
    ready.run(as_of="2023-03")
    booked = ready.rows(
        """SELECT DISTINCT model,
            firm_id IN (SELECT firm_id FROM exposures WHERE date = as_of AND portfolio = 'middle_market')
        FROM pds WHERE as_of = '2023-03-31' AND is_primary AND mode = 'cca' AND firm_id NOT IN (
            SELECT firm_id FROM unscored WHERE as_of = '2023-03-31' AND model = 'smaller') ORDER BY 1"""
    )
    assert booked == [("smaller", True), ("statement", False)]


@pytest.fixture
def mlflow_server(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        Path(sys.executable).with_name("mlflow"),
        "server",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    command += [
        "--backend-store-uri",
        f"sqlite:///{tmp_path}/server.db",
        "--artifacts-destination",
        tmp_path / "served",
    ]
    with (tmp_path / "server.log").open("w") as log:
        server = psutil.Popen(
            command,
            cwd=tmp_path,
            stdout=log,
            stderr=subprocess.STDOUT,
            env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        )

    def stop():
        started = [*server.children(recursive=True), server] if server.poll() is None else []
        for process in started:
            process.kill()
        psutil.wait_procs(started, timeout=20)

    try:
        for _ in range(360):
            try:
                httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False).raise_for_status()
                break
            except httpx.HTTPError:
                assert server.poll() is None, (tmp_path / "server.log").read_text()
                time.sleep(0.5)
        yield f"http://127.0.0.1:{port}", stop
    finally:
        stop()


def test_against_a_real_mlflow_server_that_later_goes_down(pending, mlflow_server, tmp_path):
    address, stop = mlflow_server
    pending.configure(
        f'[operations]\nmlflow_uri = "{address}"\nmlflow_prefix = "bank."\n[approval]\npropose_after_months = 0'
    )
    pending.approve("statement", 2, by="Bo", reason="agreed", override=True)
    pending.run(as_of="2023-03")
    assert_the_champion_gives_the_runs_pds(pending, address, "bank.statement", "2023-03-31", tmp_path)
    assert pending.audit().problems == []

    stop()
    assert (
        "A later command will bring it up to date"
        in pending.cli("rollback", "statement", "--by", "Bo", "--reason", "x").stderr
    )
    assert [row["version"] for row in pending.status().models if row["model"] == "statement"] == [1]
