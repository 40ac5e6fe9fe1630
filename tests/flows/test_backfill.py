"""A backfill carries earlier months in memory. That changes no result, and keeps no reader out."""

import logging
import subprocess
import sys
from contextlib import contextmanager
from datetime import date

import duckdb
import pytest
from prefect import flow
from prefect.runtime import task_run

from pdwatch.data.folder import Folder
from pdwatch.errors import PdwatchError
from pdwatch.flows.engine import as_task
from pdwatch.flows.server import prefect_server
from pdwatch.tasks.scoring import pds


@contextmanager
def at_the_start_of(month, action):
    """Acts when the run says that it has come to that month."""
    log, handler = logging.getLogger("pdwatch"), logging.Handler()
    handler.emit = lambda record: record.getMessage().startswith(f"Month {month}") and action()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@pytest.mark.slow
def test_a_backfill_through_a_change_of_version_equals_its_months_computed_from_the_warehouse(pending):
    pending.approve("statement", 2, by="Bo", reason="To try it.", effective="2023-04", override=True)
    pending.run(from_="2023-03", as_of="2023-05")
    versions = "SELECT DISTINCT as_of, version FROM pds WHERE model = 'statement' AND as_of >= '2023-03-31' ORDER BY 1"
    assert [version for _, version in pending.rows(versions)] == [1, 2, 2]
    assert pending.value("SELECT abs(sum(change)) FROM attribution WHERE as_of = '2023-04-30' AND cause = 'model'") > 0
    for month in ("2023-04", "2023-05"):
        assert pending.audit(recompute=month).problems == []


@pytest.mark.slow
def test_a_book_too_large_to_hold_gets_the_results_of_one_that_fits(pending, tmp_path, monkeypatch):
    """A large book is read a month at a time and scored in parts, and its cohorts are read as they are needed."""
    pending.approve("statement", 2, by="Bo", reason="To try it.", effective="2023-05", override=True)
    large = pending.copy(tmp_path / "large")
    pending.run(from_="2023-03", as_of="2023-06")
    monkeypatch.setattr("pdwatch.tasks.scoring.snapshot._MOST_FIRM_MONTHS_AT_ONCE", 1)
    monkeypatch.setattr("pdwatch.data.pd_history.ROWS_IN_MEMORY", 1)
    monkeypatch.setattr("pdwatch.data.market._PRICES_WORKED_ON", 2_000)
    monkeypatch.setattr("pdwatch.tasks.scoring.pds._FIRMS_AT_ONCE", 37)
    large.run(from_="2023-03", as_of="2023-06")
    hashes = "SELECT as_of, results_hash FROM runs ORDER BY run_id"
    assert large.rows(hashes) == pending.rows(hashes)
    assert large.value("SELECT count(DISTINCT results_hash) FROM runs WHERE as_of >= '2023-03-31'") == 4


def test_a_fault_in_one_month_leaves_the_months_before_it_published(ready):
    def fail():
        raise MemoryError

    with at_the_start_of("2023-04", fail), pytest.raises(PdwatchError, match="memory"):
        ready.run(from_="2023-03", as_of="2023-05")
    assert ready.value("SELECT max(as_of) FROM runs") == "2023-03-31"


@pytest.mark.slow
def test_a_fault_in_an_early_step_leaves_the_months_before_it_as_a_whole_run_makes_them(
    ready, tmp_path, monkeypatch, caplog
):
    def score_firms(inputs, *others):
        if inputs.as_of == date(2023, 5, 31):
            raise PdwatchError("May can't be scored.")
        return pds.score_firms(inputs, *others)

    whole = ready.copy(tmp_path / "whole")
    whole.run(from_="2023-03", as_of="2023-06")
    monkeypatch.setattr("pdwatch.flows.monthly.score_firms", score_firms)
    with pytest.raises(PdwatchError, match="May can't be scored"):
        ready.run(from_="2023-03", as_of="2023-06")
    assert "2023-05 failed, so the run will end with the month before." in caplog.text
    hashes = "SELECT as_of, results_hash FROM runs WHERE as_of >= '2023-03-31' ORDER BY as_of"
    assert ready.rows(hashes) == whole.rows(hashes)[:2]
    with pytest.raises(PdwatchError, match="May can't be scored"):
        ready.run(from_="2023-05", as_of="2023-06")
    assert ready.value("SELECT max(as_of) FROM runs") == "2023-04-30"


def test_another_command_reads_during_a_backfill(ready):
    command, said = [sys.executable, "-m", "pdwatch", "-w", ready.path, "sql", "SELECT count(*) AS n FROM runs"], []
    with at_the_start_of("2023-04", lambda: said.append(subprocess.check_output(command, text=True))):
        ready.run(from_="2023-03", as_of="2023-04")
    assert said[0].split()[-1] == "14"
    assert ready.value("SELECT count(*) FROM runs") == 16


def test_a_task_run_is_named_by_its_months_and_one_that_reaches_outside_is_tried_again(blank):
    attempts = []

    def own_name():
        return task_run.name

    def unreliable():
        attempts.append(task_run.run_count)
        if len(attempts) == 1:
            raise ConnectionError

    def refused():
        attempts.append("refused")
        raise PdwatchError("The cause is known.")

    @flow
    def steps():
        as_task(unreliable, timeout_seconds=60)()
        with pytest.raises(PdwatchError):
            as_task(refused, timeout_seconds=60)()
        march, may = date(2023, 3, 31), date(2023, 5, 31)
        return [as_task(own_name, *months)() for months in ([], [march], [march, march], [march, may])]

    with prefect_server(Folder.open(blank.path)):
        assert steps() == ["own_name", "own_name 2023-03", "own_name 2023-03", "own_name 2023-03 to 2023-05"]
    assert attempts == [1, 2, "refused"]


@pytest.mark.slow
def test_a_changed_cache_of_factors_is_caught_when_the_month_is_computed_again(ready):
    with duckdb.connect(ready.path / "warehouse.duckdb") as con:
        con.execute("UPDATE internal.factor_history SET factor = factor - 1")
    ready.run(as_of="2023-03")
    problems = " ".join(ready.audit(recompute="2023-03").problems)
    assert "rows of sector_factors in 2023-03 differ" in problems
    assert "rows of pds in 2023-03 differ" in problems
