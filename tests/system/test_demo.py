"""The demo with its default options, run once: the story that it tells, and the commands that it ends with."""

import shlex

import pytest

from tests.conftest import Desk

pytestmark = pytest.mark.slow

ACCURACY = """SELECT value FROM findings WHERE test = 'accuracy_ratio' AND model = 'statement' AND mode = 'cca'
    AND in_force AND horizon = 12 AND segment_by = 'all'"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    workspace = Desk(tmp_path_factory.mktemp("demo") / "my demo")
    workspace.said = workspace.cli("demo", workspace.path).stdout
    return workspace


def test_the_calm_years_are_green(demo):
    counts = dict(demo.rows("SELECT status, count(*) FROM findings WHERE as_of < '2019-10-01' GROUP BY 1"))
    assert "red" not in counts
    assert counts["green"] > 20 * counts.get("amber", 0)
    assert f"{counts['green']:,} are green" in demo.said


@pytest.mark.parametrize(("month", "where"), [("2020-03-31", "sector = 'Mining'"), ("2021-02-28", "TRUE")])
def test_a_downturn_raises_the_adjusted_pds_and_its_defaulters_are_called(demo, month, where):
    pds = f"FROM pds WHERE as_of = '{month}' AND in_book AND {where}"
    means = dict(demo.rows(f"SELECT mode, avg(pd_1y) {pds} GROUP BY 1"))
    assert means["cca"] > 1.25 * means["fso"]
    called = f"SELECT avg((firm_id IN (SELECT firm_id FROM calls WHERE as_of = '{month}'))::INT) {pds} AND is_primary"
    defaulters = f"SELECT firm_id FROM defaults WHERE date - DATE '{month}' BETWEEN 1 AND 365"
    assert demo.value(f"{called} AND firm_id IN ({defaulters})") > max(0.5, 1.5 * demo.value(called))


def test_a_drift_is_owned_refitted_approved_by_two_and_closed(demo):
    worst = demo.value(f"SELECT min(value) FROM ({ACCURACY} AND version = 1)")
    assert 0.3 < worst < demo.value(f"{ACCURACY} AND as_of = '2024-12-31'") - 0.1
    refit = demo.json("models", "statement")[1]
    assert (refit["state"], refit["made_as"], refit["gates_not_passed"]) == ("in force", "full", None)
    assert (refit["proposed_by"], refit["approved_by"]) == ("the monthly run", "Demo approver A, Demo approver B")
    drift = "SELECT severity, owner, state FROM issues WHERE model = 'statement' AND test = 'accuracy_drift'"
    assert demo.rows(drift) == [("red", "Demo analyst", "closed")]
    assert demo.value("SELECT count(*) FROM findings WHERE as_of = '2024-12-31' AND in_force AND status = 'red'") == 0


def test_the_three_commands_settle_the_one_open_issue_and_the_one_candidate(demo, tmp_path):
    copy = demo.copy(tmp_path / "copy")

    def left():
        waiting = [row["version"] for row in copy.json("models") if row["state"] == "candidate"]
        return copy.value("SELECT count(*) FROM issues WHERE state <> 'closed'"), waiting

    assert left() == (1, [3])
    commands = [shlex.split(line) for line in demo.said.partition("Try these:\n")[2].splitlines()]
    assert [words[:3] for words in commands] == [["pdwatch", "-w", str(demo.path.resolve())]] * 3
    for words in commands:
        copy.cli(*words[3:])
    assert left() == (0, [])
