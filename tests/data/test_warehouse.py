import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager

import duckdb
import pytest

from pdwatch import PdwatchError
from pdwatch.data.folder import Folder
from pdwatch.data.settings import Settings
from pdwatch.data.warehouse import writing


@contextmanager
def another_process(code):
    """Runs `code`, and keeps the process alive until the block ends or it is killed."""
    script = f"{code}\nprint(flush=True)\ninput()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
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


def test_a_newer_format_is_refused(desk):
    with duckdb.connect(desk.path / "warehouse.duckdb") as con:
        con.execute("UPDATE internal.workspace SET format_version = 99")
    assert "Upgrade pdwatch" in desk.cli("status", code=1).stderr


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
