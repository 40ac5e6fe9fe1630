import os
from pathlib import Path

import pytest
from hypothesis import settings

import pdwatch  # noqa: F401  Turns the libraries' telemetry off before any test imports them.

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def unavailable(reason):
    """Skip on a developer's machine. In CI a skipped test would hide a fault, so fail."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).parents[1] / os.environ.get("PDWATCH_REAL_DATA", "../shared/data")
    if not folder.is_dir():
        unavailable(f"the real data sets are not in {folder}; set REAL_DATA to their folder")
    return folder.resolve()
