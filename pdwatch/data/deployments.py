"""The workspace's prefect.yaml."""

import json
import re

from pdwatch.data.folder import Folder, write_text

_TEMPLATE = """\
# Prefect deployments for this workspace. pdwatch keeps `workspace` pointing at this folder.
name: pdwatch
pull: []
deployments:
  - name: monthly-update
    entrypoint: pdwatch.flows.monthly.monthly_update
    description: Fetches, then publishes the month before the one it was scheduled in, and any missed.
    parameters:
      workspace: ""
    schedules:
      - cron: "0 6 2 * *"
        timezone: UTC
    work_pool: &pool
      name: pdwatch
      job_variables:
        env:
          PREFECT_LOGGING_EXTRA_LOGGERS: pdwatch
  - name: quarterly-review
    entrypoint: pdwatch.flows.review.review
    description: Writes the review pack for every model.
    parameters:
      workspace: ""
    schedules:
      - cron: "0 6 5 1,4,7,10 *"
        timezone: UTC
    work_pool: *pool
  - name: recalibration
    entrypoint: pdwatch.flows.development.recalibrate
    description: Registers a recalibrated candidate, on demand. It approves nothing.
    parameters:
      workspace: ""
      name: statement
    work_pool: *pool
"""
_WORKSPACE = re.compile(r"^(\s+workspace:).*$", re.MULTILINE)


def write_deployments(folder: Folder) -> None:
    write_text(folder.deployments, _pointed(_TEMPLATE, folder))


def relocate_deployments(folder: Folder) -> None:
    """A worker runs in a temporary folder, so the path must be absolute, and follow a move."""
    if folder.deployments.exists():
        text = folder.deployments.read_text(encoding="utf-8")
        if (pointed := _pointed(text, folder)) != text:
            write_text(folder.deployments, pointed)


def _pointed(text: str, folder: Folder) -> str:
    return _WORKSPACE.sub(lambda line: f"{line[1]} {json.dumps(str(folder.root), ensure_ascii=False)}", text)
