"""Real processes, cut off inside the tasks of a load, a run, a fit and an approval."""

import json
import signal
import subprocess
import sys

import pytest

from tests.recovery.conftest import ROOT, environment

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("command", ["load", "run", "fit", "approve"])]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("cuts")
    # OpenMP's threads don't survive a fork.
    settings = environment(NUMBA_THREADING_LAYER="workqueue", OMP_NUM_THREADS="1", TMPDIR=str(scratch))
    subprocess.run([sys.executable, "-m", "tests.recovery.cutting", scratch], cwd=ROOT, env=settings, check=True)
    return json.loads((scratch / "outcomes.json").read_text())


def assert_recovered(cuts):
    for cut in cuts:
        assert cut["left"] in ("before", "after"), cut
        assert cut["carried_on"], cut
        assert cut["problems"] == [], cut


def test_a_kill_between_any_two_lines_leaves_all_or_nothing(outcomes, command):
    cuts = outcomes[command]["killed"]
    assert {cut["code"] for cut in cuts} == {-signal.SIGKILL}
    assert {cut["left"] for cut in cuts} == {"before", "after"}
    assert_recovered(cuts)


def test_a_kill_in_the_middle_of_a_write_leaves_all_or_nothing(outcomes, command):
    cuts = outcomes[command]["torn"]
    assert -signal.SIGXFSZ in {cut["code"] for cut in cuts}
    assert_recovered(cuts)


def test_a_full_disk_is_one_message_and_leaves_all_or_nothing(outcomes, command):
    cuts = outcomes[command]["full"]
    assert any(cut["code"] for cut in cuts)
    for cut in cuts:
        assert "Traceback" not in cut["said"], cut
        if cut["code"]:
            assert cut["code"] == 1, cut
            assert cut["said"].splitlines()[-1].startswith("Error: The disk is full"), cut
        else:
            assert cut["left"] == "after", cut
    assert_recovered(cuts)
