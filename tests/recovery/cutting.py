"""Cuts commands off, and notes what each leaves: `python -m tests.recovery.cutting SCRATCH`.

It runs each command to warm every library, again to note its lines, and then forks a process for each cut.
The commands call the flows' tasks in the flows' order, without Prefect.
"""

import json
import os
import resource
import shutil
import signal
import sys
import traceback
from datetime import date
from functools import partial
from pathlib import Path

import typer

from pdwatch import Workspace
from pdwatch.cli.console import reporting
from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.recording import check_record
from pdwatch.tasks.development import candidates
from pdwatch.tasks.development.evidence import Challenger, gather_evidence
from pdwatch.tasks.development.fit_requests import FitRequest, read_recipe
from pdwatch.tasks.development.out_of_time import fit_out_of_time
from pdwatch.tasks.development.samples import read_development_sample
from pdwatch.tasks.monitoring.report import write_report
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.tasks.workspaces.creation import open_workspace
from scripts.make_format_workspace import publish_months

KILLS = {"load": 5, "run": 5, "fit": 4, "approve": 5}
TORN_AT = {"load": (20_000, 300_000), "run": (20_000,), "fit": (300_000,), "approve": (300_000,)}
FULL_AT = {"load": (0, 2_000, 300_000), "run": (300_000,), "fit": (300_000,), "approve": (300,)}

_WRITERS = (
    *("data/folder.py", "data/batches.py", "data/results.py", "registry/ledger.py", "registry/mirror.py"),
    *("registry/evidence.py", "tasks/scoring/publishing.py", "registry/recording.py", "tasks/monitoring/report.py"),
)
# Times, and the hashes that cover them, differ between any two runs.
_COMPARED = {
    "workspace": "format_version",
    "batches": "* EXCLUDE (loaded_at)",
    "runs": "* EXCLUDE (published_at)",
    "ledger": "entry, action, model, version, effective_from, who",
    "documents": "entry, name",
    "models": "model, version, kind, cutoff",
}


def load(path):
    Workspace(path).load(path.parent / "inputs")


def run(path):
    folder = open_workspace(path)
    with folder.locked("run"):
        publish_months(folder, "2024-04", "2024-04")
        write_report(folder, Workspace(path).sql("SELECT max(as_of) FROM runs").iloc[0, 0].date())
        sync_mlflow(folder)


def fit(path):
    folder = open_workspace(path)
    with folder.locked("fit"):
        check_record(folder)
        # The development report writes nothing until it is registered, and would take most of the time.
        snapshot, untested = Snapshot(folder), candidates.DevelopmentReport()
        recipe = read_recipe(folder, FitRequest("shadow", "fit", "Ann", date(2024, 4, 30)))
        sample = read_development_sample(snapshot, recipe)
        fits = candidates.fit_final_model(folder, recipe, sample), fit_out_of_time(folder, recipe, sample)
        challenger = Challenger(*fits, sample, {})
        candidates.register_candidate(snapshot, recipe, challenger, gather_evidence(snapshot, challenger), untested)
        sync_mlflow(folder)


def approve(path):
    Workspace(path).approve("shadow", 2, by="Bob", reason="It will do.", override=True)


def write_inputs(workspace, into):
    """Two files, which must load together or not at all, with enough ratings to fit on."""
    into.mkdir()
    workspace.sql(
        """SELECT firm_id, '2023-06-30' AS date,
            ['A2', 'Baa2', 'Ba2', 'B2', 'Caa2'][ntile(5) OVER (ORDER BY avg(total_liabilities / total_assets), firm_id)]
            AS rating
        FROM statements GROUP BY firm_id"""
    ).to_csv(into / "ratings.csv", index=False)
    (into / "firms.csv").write_text("firm_id,name\n" + "".join(f"NEW{n},Firm {n}\n" for n in range(300)))


def state(path):
    """Each table's rows, but for the cache of factors, which may be filled at any time."""
    with reading(Folder.open(path)) as con:
        tables = con.execute("SELECT table_name FROM duckdb_tables() WHERE table_name <> 'factor_history'").fetchall()
        return {
            name: con.execute(
                f"SELECT count(*), sum(hash(row)) FROM (SELECT {_COMPARED.get(name, '*')} FROM internal.{name}) row"
            ).fetchone()
            for (name,) in tables
        }


def watch_lines(reached):
    """Calls `reached` with each line that runs in the modules that write."""

    def on_line(frame, event, _):
        if event == "line":
            reached(f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}")
        return on_line

    def on_call(frame, *_):
        code = frame.f_code
        return on_line if code.co_filename.endswith(_WRITERS) or code.co_name == "writing" else None

    sys.settrace(on_call)


def kill_at(line):
    watch_lines(lambda reached: reached == line and os.kill(os.getpid(), signal.SIGKILL))


def limit_files(size, *, fatal):
    """A write past `size` fails, as on a full disk. If `fatal`, it kills the process in the middle of that write."""
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fatal else signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def in_a_fork(work):
    """Its exit code, and what it said."""
    source, sink = os.pipe()
    if not (child := os.fork()):
        code = 0
        try:
            os.dup2(sink, 2)
            with reporting():
                work()
        except typer.Exit as ending:
            code = ending.exit_code
        except BaseException:
            traceback.print_exc()
            code = 70
        os._exit(code)
    os.close(sink)
    with os.fdopen(source) as stream:
        said = stream.read()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), said


def cut(command, start, how, prepare, states):
    path = shutil.copytree(start, start.parent / "cut")
    code, said = in_a_fork(lambda: (prepare(), command(path)))
    left = next((name for name, known in states.items() if known == state(path)), "between")
    # A load and a run can be repeated. A second fit would be another version, and a second approval is refused.
    if left == "before" or command in (load, run):
        command(path)
    outcome = {"how": how, "code": code, "said": said, "left": left, "problems": Workspace(path).audit().problems}
    outcome["carried_on"] = state(path) == states["after"] and written(path) == written(start.parent / command.__name__)
    shutil.rmtree(path)
    return outcome


def written(path):
    return {file.relative_to(path): file.stat().st_size > 0 for file in path.glob("reports/**/[!.]*")}


def cuts_of(command, start):
    name, lines = command.__name__, {}
    command(shutil.copytree(start, start.parent / f"first-{name}"))  # some lines run only once in a process
    whole = shutil.copytree(start, start.parent / name)
    watch_lines(lines.setdefault)
    command(whole)
    sys.settrace(None)
    states = {"before": state(start), "after": state(whole)}
    lines, count = list(lines), KILLS[name] * int(os.environ.get("PDWATCH_MORE_KILLS", "1"))
    chosen = [lines[(len(lines) - 1) * number // count] for number in range(1, count + 1)]
    ways = {
        "killed": {line: partial(kill_at, line) for line in chosen},
        "torn": {size: partial(limit_files, size, fatal=True) for size in TORN_AT[name]},
        "full": {size: partial(limit_files, size, fatal=False) for size in FULL_AT[name]},
    }
    return {way: [cut(command, start, *one, states) for one in cuts.items()] for way, cuts in ways.items()}


def main(scratch):
    start = Workspace(scratch / "start").restore(Path(__file__).with_name("format-1.zip")).path
    write_inputs(Workspace(start), scratch / "inputs")
    Workspace(start).audit()
    outcomes = {}
    for command in (load, run, fit, approve):
        outcomes[command.__name__] = cuts_of(command, start)
        (scratch / "outcomes.json").write_text(json.dumps(outcomes, indent=1))
        start = scratch / command.__name__


if __name__ == "__main__":
    main(Path(sys.argv[1]))
