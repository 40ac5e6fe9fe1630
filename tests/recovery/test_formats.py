import hashlib
import json
import os
import tempfile
from pathlib import Path
from zipfile import ZipFile

import duckdb
import pandas as pd
import pytest

from pdwatch.data.folder import Folder
from pdwatch.data.migrations import MIGRATIONS
from pdwatch.data.warehouse import FORMAT_VERSION, format_of
from pdwatch.registry.method import METHOD_CHANGES
from pdwatch.tasks.workspaces.backups import MANIFEST
from pdwatch.tasks.workspaces.creation import open_workspace
from scripts.make_format_workspace import LARGEST, ROOT, traces
from tests.conftest import Desk
from tests.recovery.conftest import FORMAT_1, FORMAT_1_FITTED, FORMAT_2, contents


def alter(desk, statements):
    with duckdb.connect(desk.path / "warehouse.duckdb") as con:
        con.execute(statements)


def layout(desk):
    return desk.rows(
        """SELECT schema_name, table_name, column_name, data_type FROM duckdb_columns()
        WHERE NOT internal ORDER BY 1, 2, column_index"""
    )


def views(desk):
    """Read every view without pdwatch, which would migrate the workspace."""
    with duckdb.connect(desk.path / "warehouse.duckdb", read_only=True) as con:
        names = con.execute("SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal")
        return {name: con.execute(f"FROM {name}").df() for (name,) in names.fetchall()}


def sort(frame):
    return frame.sort_values(list(frame.columns), ignore_index=True)


def test_format_1_opens_with_the_tables_of_a_new_workspace_and_passes_audit(restored, blank):
    assert layout(restored) == layout(blank), "A change of schema needs a new format, and a migration."
    assert restored.audit().problems == []
    scored = "SELECT DISTINCT month(as_of), version FROM pds WHERE model = 'statement' ORDER BY 1"
    assert restored.rows(scored) == [(1, 1), (2, 1), (3, 2)]


def test_the_models_saved_in_format_1_no_longer_ask_a_package_index_for_pdwatch(restored):
    with ZipFile(FORMAT_1) as archive:
        names = [name for name in archive.namelist() if name.endswith(("requirements.txt", "conda.yaml"))]
        assert len(names) == 8
        for name in names:
            before = archive.read(name).decode().splitlines()
            after = (restored.path / name).read_text(encoding="utf-8").splitlines()
            assert after == [line for line in before if "pdwatch" not in line] != before


@pytest.mark.parametrize("month", ["2024-01", "2024-02", "2024-03"])
def test_format_1_passes_when_it_is_computed_again_with_the_same_booked_pds(restored, month):
    audit = restored.audit(recompute=month)
    assert audit.problems == []
    assert not audit.notes or "No booked one-year PD changes." in audit.notes[0]


def test_a_month_that_an_older_method_made_is_measured_against_todays_and_not_called_tampering(small):
    """Its prices are clean, so one is spoilt here to stand in for a fault that the first revision let pass."""
    [(firm, was)] = small.rows(
        """SELECT firm_id, pd_1y FROM pds WHERE as_of = '2024-03-31' AND mode = 'market' AND is_primary
        ORDER BY pd_1y DESC LIMIT 1"""
    )
    alter(
        small,
        f"""UPDATE internal.prices SET market_cap = market_cap / 2, total_return = -0.5 WHERE date = '2024-03-28'
        AND firm = (SELECT firm FROM internal.firm_keys WHERE firm_id = '{firm}')""",
    )
    said = small.cli("audit", "--recompute", "2024-03").stdout
    assert "published under revision 1 of the method" in said
    assert f"The largest change is that of {firm}, from {was:.3%} to" in said
    assert "of data_queries" in said
    assert all(change in said for change in METHOD_CHANGES[2])
    assert "FAILED" not in said


@pytest.mark.slow
def test_format_1_runs_its_next_month(small):
    small.run(as_of="2024-04")
    assert small.rows("SELECT DISTINCT version FROM pds WHERE model = 'statement' AND as_of = '2024-04-30'") == [(2,)]
    assert small.audit(recompute="2024-04").problems == []


@pytest.mark.slow
def test_the_first_releases_fitted_workspace_opens_whole_passes_audit_and_goes_on(tmp_path, monkeypatch):
    import mlflow

    desk = Desk(tmp_path / "ws").restore(FORMAT_1_FITTED)
    assert format_of(Folder.open(desk.path)) == 1
    before, reports = views(desk), contents(desk.path / "reports")
    desk.status()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{desk.path / 'mlflow.db'}")
    champion = mlflow.pyfunc.load_model("models:/statement@champion")
    assert 0 < champion.predict(champion.input_example)["pd_1y"].item() < 1
    assert desk.audit().problems == []
    for name, after in views(desk).items():
        if name in before:
            pd.testing.assert_frame_equal(sort(after[before[name].columns]), sort(before.pop(name)), obj=name)
    assert (before, contents(desk.path / "reports")) == ({}, reports)

    made = desk.models().set_index(["model", "version"])
    assert (
        made.loc[[("statement", 2), ("shadow", 2)], ["made_as", "state"]].values.tolist() == [["fit", "in force"]] * 2
    )
    again = desk.audit(recompute="2024-11")
    assert again.problems == []
    assert not again.notes or "No booked one-year PD changes." in again.notes[0]

    assert desk.issues().empty
    first_red = desk.value("SELECT min(as_of) FROM findings WHERE model = 'vendor' AND status = 'red'")
    issues = desk.run(as_of="2024-12").issues
    [red] = [row for row in issues if (row["model"], row["test"]) == ("vendor", "accuracy_ratio")]
    assert (red["severity"], str(red["opened"]) <= first_red) == ("red", True)
    scored = "SELECT DISTINCT model, version FROM {} WHERE as_of = '2024-12-31' AND mode <> 'outside' ORDER BY 1"
    assert desk.rows(scored.format("pds")) == [("shadow", 2), ("statement", 2)]
    assert desk.rows(scored.format("candidate_pds")) == [("statement", 3)]
    assert desk.approve("statement", 3, by="Bo", reason="Agreed.", override=True).action == "approve"
    assert desk.audit(recompute="2024-12").problems == []


@pytest.mark.slow
def test_format_2_keeps_its_override_and_its_issue_passes_audit_and_runs_its_next_month(tmp_path, blank):
    desk = Desk(tmp_path / "ws").restore(FORMAT_2)
    assert desk.audit(recompute="2024-03").problems == []
    assert layout(desk) == layout(blank), "A change of schema needs a new format, and a migration."
    assert "A simulated issue." in desk.issues().to_csv()
    desk.run(as_of="2024-04")
    overridden = "SELECT month(as_of), pd_1y FROM pds WHERE mode = 'override' ORDER BY 1"
    assert desk.rows(overridden) == [(3, 0.2), (4, 0.2)]
    assert desk.audit(recompute="2024-04").problems == []


def test_the_stored_workspaces_are_small_and_do_not_say_where_they_were_made():
    for backup in (FORMAT_1, FORMAT_1_FITTED, FORMAT_2):
        assert backup.stat().st_size < LARGEST
        assert traces(backup, [ROOT, Path("/tmp"), Path("/home"), Path("/Users")], "root") == []
    assert {"mlflow.db", "internal.batches"} <= {
        found.split(":")[0] for found in traces(FORMAT_1, [Path("/simulated")], "root")
    }


def test_a_newer_format_is_refused_with_every_byte_untouched(small, tmp_path):
    """It has also been moved, and was cut off before MLflow was brought up to date."""
    alter(small, "UPDATE internal.workspace SET format_version = 99")
    (small.path / ".mlflow-behind").touch()
    file = small.file("firms.csv", "firm_id\nA")
    commands = [["status"], ["sql", "FROM pds"], ["load", file], ["run"], ["audit"], ["backup", tmp_path / "b.zip"]]
    for settings in ("", "[from_the_future]\nsetting = 1"):
        small.configure(settings)
        before = contents(tmp_path)
        for command in commands:
            assert "Upgrade pdwatch" in small.cli(*command, code=1).stderr
        assert contents(tmp_path) == before


def test_a_backup_of_a_newer_format_is_not_restored(small, tmp_path):
    alter(small, "UPDATE internal.workspace SET format_version = 99")
    files = {name: (small.path / name).read_bytes() for name in ("pdwatch.toml", "warehouse.duckdb")}
    with ZipFile(tmp_path / "newer.zip", "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
        archive.writestr(MANIFEST, json.dumps({name: hashlib.sha256(data).hexdigest() for name, data in files.items()}))
    assert "newer.zip has format 99" in small.cli("restore", tmp_path / "newer.zip", tmp_path / "new", code=1).stderr
    assert not (tmp_path / "new").exists()


@pytest.fixture
def older(tmp_path):
    """Format 1, which no command has opened yet."""
    return Desk(tmp_path / "older").restore(FORMAT_1)


def test_an_older_format_is_backed_up_and_then_migrated_once(older, tmp_path):
    for _ in range(2):
        assert format_of(open_workspace(older.path)) == FORMAT_VERSION
    assert older.rows("SELECT DISTINCT code_version, method_revision FROM runs") == [("0.1.0", 1)]
    [backup] = (older.path / "backups").glob("*.zip")
    assert format_of(Folder.open(Desk(tmp_path / "as-it-was").restore(backup).path)) == 1


def test_a_read_only_archive_of_an_older_format_is_read_and_left_as_it_is(restored):
    expected = restored.sql("SELECT count(*), max(method_revision) FROM pds JOIN runs USING (run_id)")
    with tempfile.TemporaryDirectory() as scratch:
        archive = Desk(Path(scratch, "ws")).restore(FORMAT_1)
        for path in (Path(scratch), *Path(scratch).rglob("*")):
            path.chmod(0o555)
        before, account = contents(archive.path), os.geteuid()
        os.seteuid(account or 65534)  # permissions mean nothing to the superuser
        try:
            assert archive.sql("SELECT count(*), max(method_revision) FROM pds JOIN runs USING (run_id)").equals(
                expected
            )
            with pytest.raises(PermissionError):
                archive.withdraw(1)
            with tempfile.TemporaryDirectory() as elsewhere:
                copy = Desk(Path(elsewhere, "copy")).restore(archive.backup(Path(elsewhere, "archive.zip")))
                assert (copy.path / "warehouse.duckdb").read_bytes() == (archive.path / "warehouse.duckdb").read_bytes()
        finally:
            os.seteuid(account)
        assert contents(archive.path) == before


def test_a_migration_that_fails_changes_nothing(older):
    def fail_midway(con):
        MIGRATIONS[1](con)
        con.execute("SELECT no_such_thing")

    with pytest.raises(duckdb.BinderException):
        open_workspace(older.path, migrations={1: fail_midway})
    assert format_of(Folder.open(older.path)) == 1
    with duckdb.connect(older.path / "warehouse.duckdb") as con:
        assert "method_revision" not in con.sql("FROM internal.runs").columns


def test_no_migration_is_made_without_its_steps_or_its_backup(older):
    (older.path / "backups").write_text("in the way")
    with pytest.raises(FileExistsError):
        open_workspace(older.path)
    assert format_of(Folder.open(older.path)) == 1
    alter(older, "UPDATE internal.workspace SET format_version = 0")
    assert "can't migrate a workspace from format 0" in older.cli("status", code=1).stderr
