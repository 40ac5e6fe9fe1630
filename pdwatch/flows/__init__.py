"""Prefect flows. Each reads as a list of its tasks."""

import os

# Prefect reads these when it is first imported. Its own limit of 20 s is too short for a first start.
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
os.environ.setdefault("PREFECT_LOGGING_LEVEL", "WARNING")
