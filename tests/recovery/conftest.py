import os
import shutil
from pathlib import Path

import pytest

from tests.conftest import Desk

ROOT = Path(__file__).resolve().parents[2]
FORMAT_1 = Path(__file__).with_name("format-1.zip")
"""2024-01 to 2024-03 are published, the last by version 2 of `statement`. The inputs reach 2024-12."""
FORMAT_1_FITTED = FORMAT_1.with_name("format-1-fitted.zip")
"""Release 8dbfb0d fitted and approved two models in it, and its vendor is red. See scripts/make_fitted_workspace.py."""
FORMAT_2 = FORMAT_1.with_name("format-2.zip")
"""Like `FORMAT_1`, with an override from 2024-03 and an issue."""


def environment(**more):
    """For a process that must run this checkout's code."""
    return os.environ | {"PYTHONPATH": str(ROOT)} | more


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="session")
def restored(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("format-1") / "ws").restore(FORMAT_1)
    desk.status()  # migrates it once, for all the copies
    return desk


@pytest.fixture
def small(restored, tmp_path):
    return Desk(shutil.copytree(restored.path, tmp_path / "ws"))
