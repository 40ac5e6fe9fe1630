"""What a program written against an earlier release may rely on."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.public_interface import public_interface
from tests.recovery.conftest import environment


def test_every_name_and_default_of_the_first_release_is_still_there(restored):
    released = json.loads(Path(__file__).with_name("format-1-interface.json").read_text(encoding="utf-8"))
    now = public_interface(restored)
    assert len(released) == 99
    assert released.keys() <= now.keys()
    changed = {name: lost for name, parts in released.items() if (lost := set(parts) - set(now[name]))}
    # The demo's story needs more years, and another economy. Both arguments are still taken.
    assert changed == {"pdwatch.Workspace.demo": {"KEYWORD_ONLY years=5", "KEYWORD_ONLY seed=5"}}


@pytest.mark.slow
def test_a_program_that_uses_all_that_the_first_release_made_public_runs_unchanged(tmp_path):
    program = [sys.executable, Path(__file__).with_name("program_of_0_1.py")]
    variables = environment(PREFECT_HOME=str(tmp_path / "prefect"))
    done = subprocess.run(program, cwd=tmp_path, env=variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    assert done.stdout.endswith("ran the whole program.\n")
