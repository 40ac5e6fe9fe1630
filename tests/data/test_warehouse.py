import os
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

from pdwatch import InputError, PdwatchError
from pdwatch.data.folder import Folder
from pdwatch.data.settings import Settings
from pdwatch.data.warehouse import cached_reads, reading, scalar, writing


@contextmanager
def another_process(code):
    """Runs `code`, and keeps the process alive until the block ends or it is killed."""
    script = f"{code}\nprint(flush=True)\ninput()"
    env = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[2])}
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env
    ) as child:
        assert child.stdout.readline()
        try:
            yield child
        finally:
            child.kill()


def test_a_second_writer_is_told_who_holds_the_workspace_and_a_dead_one_frees_it(desk):
    desk.configure("[operations]\nwait_seconds = 0.2")
    lock = f"Folder.open({str(desk.path)!r}).locked('run')"
    hold = f"from pdwatch.data.folder import Folder\nlock = {lock}\nlock.__enter__()"
    file = desk.file("firms.csv", "firm_id\nA")
    with another_process(hold) as child:
        assert f"`run` (process {child.pid}" in desk.cli("load", file, code=1).stderr
        assert desk.value("SELECT count(*) FROM firms") == 0
    assert desk.load(file)[0].status == "loaded"


def test_a_command_waits_a_bounded_time_for_an_analysts_connection(desk):
    hold = f"import duckdb\ncon = duckdb.connect({str(desk.path / 'warehouse.duckdb')!r}, read_only=True)"
    with another_process(hold) as child:
        desk.configure("[operations]\nwait_seconds = 0.2")
        with pytest.raises(PdwatchError, match="open elsewhere"):
            desk.give("firms", "firm_id\nA")
        desk.configure("")
        threading.Timer(1, child.kill).start()
        assert desk.give("firms", "firm_id\nA").status == "loaded"


def test_a_transaction_that_fails_leaves_nothing(desk):
    def fail_midway():
        with writing(Folder.open(desk.path)) as con:
            con.execute("DELETE FROM internal.ledger")
            con.execute("SELECT no_such_thing")

    with pytest.raises(duckdb.Error):
        fail_midway()
    assert desk.value("SELECT count(*) FROM ledger") == 3


def test_a_write_among_cached_reads_does_not_wait_for_them_and_the_next_read_sees_it(desk):
    folder, counts = Folder.open(desk.path), []
    with cached_reads(folder), cached_reads(folder):
        for firm in (1, 2):
            with writing(folder) as con:
                con.execute("INSERT INTO internal.firm_keys VALUES (?, 'A')", [firm])
            with reading(folder) as con:
                counts.append(scalar(con, "SELECT count(*) FROM internal.firm_keys"))
    assert counts == [1, 2]


def test_an_analysts_writable_session_is_named(desk):
    desk.configure("[operations]\nwait_seconds = 0")
    with another_process(f"import duckdb\ncon = duckdb.connect({str(desk.path / 'warehouse.duckdb')!r})") as child:
        assert f"PID {child.pid}" in desk.cli("status", code=1).stderr


@pytest.mark.slow
def test_loads_started_together_take_turns_and_load_each_file_once(desk):
    files = [desk.file("firms.csv", f"firm_id\n{name}") for name in "AB"]
    desk.configure("[operations]\nwait_seconds = 300")
    load, root = [sys.executable, "-m", "pdwatch", "-w", desk.path, "load"], Path(__file__).resolve().parents[2]
    with Folder.open(desk.path).locked("run"):
        loads = [subprocess.Popen([*load, file], cwd=root, stderr=subprocess.PIPE) for file in [*files, files[0]]]
        first_words = [process.stderr.readline() for process in loads]
    for process, said in zip(loads, first_words, strict=True):
        process.communicate()
        assert process.returncode == 0
        assert b"Waiting for `run`" in said
    assert desk.rows("SELECT batch_id FROM batches") == [(1,), (2,)]
    assert desk.rows("SELECT firm_id FROM firms ORDER BY 1") == [("A",), ("B",)]


def test_a_damaged_warehouse_is_one_message(desk):
    os.truncate(desk.path / "warehouse.duckdb", 20_000)
    assert "restore a backup" in desk.cli("status", code=1).stderr


def test_sql_neither_writes_nor_reads_other_files_however_it_is_wrapped(desk):
    warehouse, other = desk.path / "warehouse.duckdb", desk.file("other.csv", "a\n1")
    desk.status()
    before = {path: path.is_file() and path.read_bytes() for path in desk.path.parent.rglob("*")}
    for query in (
        "EXPLAIN ANALYZE DELETE FROM internal.ledger",
        "WITH gone AS (DELETE FROM internal.ledger RETURNING *) FROM gone",
        "CREATE TABLE made AS PIVOT ledger ON action USING count(*)",
        f"EXPLAIN ANALYZE COPY ledger TO '{other}'",
        f"EXPLAIN ANALYZE COPY ledger TO '{warehouse}.tmp' (FORMAT csv, PER_THREAD_OUTPUT)",
        f"EXPLAIN ANALYZE COPY ledger TO '{warehouse}.wal.checkpoint' (FORMAT csv, USE_TMP_FILE false)",
        f"FROM enable_logging(storage = 'file', storage_path = '{other}.log')",
        f"FROM '{other}'",
        f"FROM glob('{other.parent}/*')",
    ):
        with pytest.raises(InputError):
            desk.sql(query)
    assert {path: path.is_file() and path.read_bytes() for path in desk.path.parent.rglob("*")} == before


def test_a_second_query_at_once_is_sealed_too(blank):
    folder = Folder.open(blank.path)
    with reading(folder, sealed=True), reading(folder, sealed=True) as con, pytest.raises(duckdb.PermissionException):
        con.execute(f"FROM read_text('{blank.path}/pdwatch.toml')")


def test_the_settings_file_states_the_defaults(blank):
    written = tomllib.loads(blank.first_settings)
    assert Settings.model_validate(written) == Settings()
    assert written["data"]["statement_lag_days"] == 180


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[data]\nstatement_lag = 90", "Did you mean data.statement_lag_days?"),
        ("[market]\npd_cap = 35", "market.pd_cap"),
        ("[market]\npd_floor = 0.5", "pd_floor must be below pd_cap"),
        ('[data]\ndefault_types = ["bust"]', "data.default_types"),
        ("[data", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_named(desk, text, expected):
    desk.configure(text)
    assert expected in desk.cli("status", code=2).stderr
