"""The benchmarks take too long to run here, but their checks must be able to fail."""

import importlib
import pkgutil

import duckdb
import pytest

import benchmarks
import scripts
from benchmarks.builds import differences, fast_enough, results_agree
from pdwatch.data.results import RESULTS

NEED_PEERS = {"benchmarks.distance_to_default", "benchmarks.scorecards"}
MODULES = [one.name for top in (benchmarks, scripts) for one in pkgutil.iter_modules(top.__path__, f"{top.__name__}.")]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(MODULES) - NEED_PEERS))
def test_a_benchmark_or_script_can_be_imported(name):
    assert importlib.import_module(name).__doc__


def test_a_speed_target_is_met_only_at_or_above_its_ratio():
    assert [fast_enough([300, seconds], 2.5) for seconds in (119, 120, 121)] == [True, True, False]


def test_results_may_differ_from_the_release_only_in_wording_or_under_a_new_revision(published, ready):
    def alter(workspace, statement):
        with duckdb.connect(workspace.path / "warehouse.duckdb") as con:
            con.execute(statement)

    alter(ready, "UPDATE internal.runs SET method_revision = 1")
    alter(ready, "UPDATE internal.findings SET message = 'Other words.', policy_hash = 'other'")
    assert results_agree(published.path, ready.path)

    alter(ready, "UPDATE internal.pds SET pd_1y = nextafter(pd_1y, 1) WHERE rowid = 0")
    alter(ready, "INSERT INTO internal.members FROM internal.members LIMIT 2")
    expected = dict.fromkeys(RESULTS, (0, 0)) | {"pds": (1, 1), "members": (0, 2)}
    assert differences(published.path, ready.path) == expected
    assert not results_agree(published.path, ready.path)

    alter(ready, "UPDATE internal.runs SET method_revision = 2")
    assert results_agree(published.path, ready.path)
