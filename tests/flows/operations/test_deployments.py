"""A real server and process worker, on the workspace's own prefect.yaml."""

import shlex
import subprocess

import pandas as pd
import pytest

from pdwatch.data.folder import Folder
from tests.flows.operations.conftest import SECRET, receiving
from tests.flows.operations.services import PATIENCE, until
from tests.manual import examples

pytestmark = pytest.mark.slow

MONTHLY = "monthly-update/monthly-update"
SETTINGS = """
[approval]
propose_after_months = 0
[notifications]
blocks = ["custom-webhook/local"]
[operations]
wait_seconds = 0
"""


@pytest.fixture(scope="module")
def worker(services):
    process = services.start("prefect worker")
    until(lambda: process.poll() is not None or services.http.get("/work_pools/pdwatch").is_success)
    yield process
    services.stop(process)


@pytest.fixture(scope="module")
def book(blank, economy, services, worker, tmp_path_factory):
    """January 2022 is published. Two outside models give every firm far too low a PD."""
    desk = blank.copy(tmp_path_factory.mktemp("deployed") / "a book")
    tables = {name: economy.tables[name] for name in ("statements", "defaults")}
    firms = tables["statements"]["firm_id"].unique()
    keys = [["<script>alert(1)</script>", "=1+1"], firms, pd.to_datetime(["2022-01-31", "2023-02-28"])]
    scores = pd.MultiIndex.from_product(keys, names=["model", "firm_id", "date"]).to_frame(index=False)
    desk.give_frames(tables | {"scores": scores.assign(pd_1y=0.0001)}, defaults_through="2024-12")
    desk.configure(f'[operations]\nprefect_api_url = "{services.api}"')
    desk.run(as_of="2022-01")
    desk.configure(SETTINGS)
    services.run("prefect deploy ", cwd=desk.path)
    return desk


def schedule(services, name, when):
    deployment = services.get(f"/deployments/name/{name}")["id"]
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": f"{when}T06:00:00Z"}}
    return services.ask(f"/deployments/{deployment}/create_flow_run", state=state)["id"]


def ending(services, run):
    until(lambda: services.get(f"/flow_runs/{run}")["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
    return services.get(f"/flow_runs/{run}")["state_type"]


def logs(services, run):
    return "\n".join(row["message"] for row in services.ask("/logs/filter", logs={"flow_run_id": {"any_": [run]}}))


def summary(services, run):
    [artifact] = services.ask("/artifacts/filter", artifacts={"flow_run_id": {"any_": [run]}})
    return artifact["key"], artifact["data"]


def until_waiting(services, run):
    until(lambda: "Waiting for" in logs(services, run) or services.get(f"/flow_runs/{run}")["end_time"])


def test_the_three_deployments_have_their_schedules_and_this_workspace(services, book):
    found = {one["name"]: one for one in services.ask("/deployments/filter")}
    assert {name: [s["schedule"]["cron"] for s in one["schedules"]] for name, one in found.items()} == {
        "monthly-update": ["0 6 2 * *"],
        "quarterly-review": ["0 6 5 1,4,7,10 *"],
        "recalibration": [],
    }
    assert {one["parameters"]["workspace"] for one in found.values()} == {str(book.path)}


@pytest.fixture(scope="module")
def overdue(services, book, worker):
    """Two overdue runs start together and bring the book up to February 2023. Return them, and the messages sent."""
    with receiving(services) as webhook:
        with Folder.open(book.path).locked("a long load"):
            runs = [schedule(services, MONTHLY, "2023-03-02") for _ in range(2)]
            for run in runs:
                until_waiting(services, run)
        assert [ending(services, run) for run in runs] == ["COMPLETED"] * 2, worker.log.read_text()
    return runs, webhook.bodies


def test_two_overdue_runs_at_once_publish_each_missed_month_once_and_say_so_once(services, book, worker, overdue):
    runs, [message] = overdue
    assert book.rows("SELECT count(*), count(DISTINCT as_of), max(as_of) FROM runs") == [(14, 14, "2023-02-28")]
    for run in runs:
        key, text = summary(services, run)
        assert (key, text.splitlines()[0]) == ("pdwatch-month", "# PDs for 2023-02")
        assert "| red | ‹script›alert(1)‹/script› | calibration" in text
        assert "| red | =1+1 | calibration" in text
        assert "<" not in text + message
        assert SECRET not in logs(services, run) + worker.log.read_text()
    assert "RED: ‹script›alert(1)‹/script›, calibration" in message
    assert "RED: =1+1, calibration" in message


@pytest.mark.usefixtures("overdue")
def test_a_run_that_was_overtaken_changes_nothing(services, book, webhook):
    before = book.rows("FROM runs ORDER BY run_id")
    run = schedule(services, MONTHLY, "2022-01-02")
    assert ending(services, run) == "COMPLETED"
    assert book.rows("FROM runs ORDER BY run_id") == before
    assert summary(services, run)[1].startswith("# PDs for 2023-02")
    assert webhook.bodies == []


@pytest.mark.usefixtures("overdue")
def test_a_candidate_that_could_not_be_announced_is_announced_by_the_review(services, book, worker, webhook):
    webhook.status = 403
    services.run("prefect deployment run")
    [run] = [one["id"] for one in services.ask("/flow_runs/filter", deployments={"name": {"any_": ["recalibration"]}})]
    assert ending(services, run) == "COMPLETED", worker.log.read_text()
    assert summary(services, run)[1].startswith("# statement version 2")
    until(lambda: "was answered with status 403" in logs(services, run))
    assert SECRET not in logs(services, run) + worker.log.read_text()

    webhook.status = 200
    run = schedule(services, "review/quarterly-review", "2023-04-05")
    assert ending(services, run) == "COMPLETED", worker.log.read_text()
    assert summary(services, run)[0] == "pdwatch-review"
    assert webhook.bodies == ["A candidate awaits a decision: statement version 2. See `pdwatch models`."]


@pytest.mark.usefixtures("overdue")
def test_a_run_whose_process_is_killed_is_announced(services, book, worker, webhook):
    with Folder.open(book.path).locked("a long load"):
        run = schedule(services, MONTHLY, "2023-04-02")
        until_waiting(services, run)
        pid = int(services.get(f"/flow_runs/{run}")["infrastructure_pid"].rpartition(":")[2])
        [process] = [child for child in worker.children(recursive=True) if child.pid == pid]
        [process, *process.children(recursive=True)][-1].kill()
        assert ending(services, run) == "CRASHED"
    [message] = until(lambda: webhook.bodies)
    assert message.startswith("The monthly-update run failed on")


def test_the_cron_line_notifies_with_no_server(services, desk, webhook):
    desk.configure(SETTINGS)
    [line] = examples("operator.md", "cron")
    command = shlex.split(line.replace("/opt/pdwatch/bin/", ""))[5:]
    command[command.index("/srv/pd")] = str(desk.path)
    env = {name: value for name, value in services.env.items() if name != "PREFECT_API_URL"}
    done = subprocess.run(command, env=env, cwd=desk.path, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 2, done.stderr
    [message] = webhook.bodies
    assert "There is nothing to score" in message
