"""The flows that make candidates. Workspaces store the name of `recalibrate`, so it must not move."""

import logging
from datetime import date
from pathlib import Path

from prefect import flow

from pdwatch.data.folder import Folder
from pdwatch.errors import PdwatchError
from pdwatch.flows.dask import dask_map
from pdwatch.flows.engine import as_task, open_for_flow
from pdwatch.flows.mirror import mirror_in_mlflow
from pdwatch.flows.notifications import leave_summary, notify, notify_of_crash, notifying_on_failure
from pdwatch.registry.recording import check_record
from pdwatch.tasks.development.candidates import (
    Candidate,
    as_challenger,
    fit_final_model,
    register_candidate,
    run_development_tests,
    summarise_candidate,
)
from pdwatch.tasks.development.evidence import gather_evidence
from pdwatch.tasks.development.fit_requests import FitRequest, read_recipe, request_fit, request_recalibration
from pdwatch.tasks.development.out_of_time import fit_out_of_time
from pdwatch.tasks.development.proposals import choose_recalibration, requests_due
from pdwatch.tasks.development.samples import read_development_sample
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.findings import Row

log = logging.getLogger(__name__)


@flow(persist_result=False, on_crashed=[notify_of_crash])
def fit(
    workspace: Path,
    name: str,
    spec: str | None = None,
    until: str | None = None,
    by: str | None = None,
    target_1y: float | None = None,
    target_5y: float | None = None,
) -> Candidate:
    """Develop a model from what was known by `until` (YYYY-MM), and register it as a candidate."""
    folder = open_for_flow(workspace)
    with notifying_on_failure(folder), folder.locked("fit"):
        return _on_request(folder, request_fit(name, spec, until, by, target_1y, target_5y))


@flow(persist_result=False, on_crashed=[notify_of_crash])
def recalibrate(
    workspace: Path,
    name: str,
    kind: str = "level",
    by: str | None = None,
    target_1y: float | None = None,
    target_5y: float | None = None,
    margin: float | None = None,
    reason: str | None = None,
    from_: str | None = None,
    to: str | None = None,
) -> Candidate:
    """Register a candidate made from the version in force. `kind` is level, map or full. Months are YYYY-MM."""
    folder = open_for_flow(workspace)
    with notifying_on_failure(folder), folder.locked("recalibrate"):
        return _on_request(
            folder, request_recalibration(name, kind, by, target_1y, target_5y, margin, reason, from_, to)
        )


def _on_request(folder: Folder, request: FitRequest) -> Candidate:
    as_task(check_record)(folder)
    made = make_candidate(LockedFolder(folder), request)
    notify(folder)
    title = f"{made.model} version {made.version}"
    leave_summary("pdwatch-candidate", title, made.evidence, made.findings, made.notices)
    return made


def propose_candidates(folder: Folder, as_of: date) -> list[Row]:
    """Make a candidate for each model that has stayed red. The caller holds the lock.

    Whatever goes wrong is a warning, since the month is already published and its report is still to be written.
    """
    try:
        due = as_task(requests_due, as_of)(folder, as_of)
    except Exception as error:
        log.warning("No recalibration was proposed. %s", _cause(error))
        return []
    return make_candidates(folder, due)


def make_candidates(folder: Folder, requests: list[FitRequest]) -> list[Row]:
    """Make each model's first request that works, and warn of those that don't. The caller holds the lock."""
    proposed: list[Row] = []
    for request in requests:
        if any(row["model"] == request.name for row in proposed):
            continue
        log.info("%s Preparing a candidate", request.reason)
        try:
            made = make_candidate(LockedFolder(folder), request)
        except Exception as error:
            about = request.cause or request.made_as
            log.warning("No recalibration of %s was proposed for its %s. %s", request.name, about, _cause(error))
        else:
            proposed.append({"model": made.model, "version": made.version, "evidence": made.evidence})
    return proposed


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, PdwatchError) else f"It failed with {type(error).__name__}: {error}"


class LockedFolder:
    """Hands a subflow the workspace as its caller opened and locked it.

    Prefect can't encode an object with slots, so its server is sent this class's name and none of the settings.
    """

    __slots__ = ("folder",)

    def __init__(self, folder: Folder) -> None:
        self.folder = folder


@flow(flow_run_name="{request.name} ({request.made_as})", persist_result=False, validate_parameters=False)
def make_candidate(workspace: LockedFolder, request: FitRequest) -> Candidate:
    """Fit a candidate, test it and register it. Every fit, recalibration and proposal comes through here."""
    folder, snapshot = workspace.folder, Snapshot(workspace.folder)
    recipe = as_task(read_recipe)(folder, request)
    with dask_map(folder) as map_jobs:
        sample = as_task(read_development_sample)(snapshot, recipe, map_jobs)
        if request.cause == "level":
            recipe = as_task(choose_recalibration)(snapshot, recipe, sample)
        final = as_task(fit_final_model)(folder, recipe, sample)
        development = as_task(run_development_tests)(folder, recipe, sample, final, map_jobs)
    out_of_time = as_task(fit_out_of_time)(folder, recipe, sample)
    challenger = as_challenger(recipe, final, out_of_time, sample, development)
    evidence = as_task(gather_evidence)(snapshot, challenger)
    said = as_task(register_candidate)(snapshot, recipe, challenger, evidence, development)
    mirror_in_mlflow(folder)
    return summarise_candidate(folder, final, evidence, said)
