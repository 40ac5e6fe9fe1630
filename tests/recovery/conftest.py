import os
import shutil
from pathlib import Path

import pytest

from tests.conftest import Desk

ROOT = Path(__file__).resolve().parents[2]
FORMAT_1 = Path(__file__).with_name("format-1.zip")
"""2024-01 to 2024-03 are published, the last by version 2 of `statement`. The inputs reach 2024-12."""
FORMAT_1_RED = FORMAT_1.with_name("format-1-red.zip")
"""Release 8dbfb0d published 2018-12 to 2020-01 of a `vendor_book` of 600 firms, whose scores are shuffled."""


def environment(**more):
    """For a process that must run this checkout's code."""
    return os.environ | {"PYTHONPATH": str(ROOT)} | more


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="session")
def restored(tmp_path_factory):
    return Desk(tmp_path_factory.mktemp("format-1") / "ws").restore(FORMAT_1)


@pytest.fixture
def small(restored, tmp_path):
    return Desk(shutil.copytree(restored.path, tmp_path / "ws"))
