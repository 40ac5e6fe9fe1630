import resource
import signal

import duckdb
import numpy as np
import pytest

from pdwatch import PdwatchError
from pdwatch.tasks.workspaces.shortages import explaining_shortages


def test_a_disk_that_fills_is_an_error_of_ours_from_python_too(desk, tmp_path):
    limit, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limit[1]))
    try:
        with pytest.raises(PdwatchError, match="The disk is full"):
            desk.backup(tmp_path / "copy.zip")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
        signal.signal(signal.SIGXFSZ, handler)
    assert not list(tmp_path.glob("*.zip"))


def test_running_out_of_memory_is_an_error_of_ours_in_any_library():
    small = duckdb.connect(config={"memory_limit": "2MB", "temp_directory": ""})
    for work in (lambda: np.empty(2**55), lambda: small.sql("SELECT list(range) FROM range(9999999)").fetchall()):
        with pytest.raises(PdwatchError, match="ran out of memory"), explaining_shortages():
            work()
