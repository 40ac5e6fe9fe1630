"""Keeps the libraries from calling home."""

import os

SWITCHES = {
    "DO_NOT_TRACK": "true",  # MLflow ignores "1"
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
}


def turn_off() -> None:
    """Set each switch that the user has not set. The libraries read them when first imported."""
    for name, value in SWITCHES.items():
        os.environ.setdefault(name, value)
