"""Brings this release's starters to a workspace, as candidates. Nothing here puts a version in force."""

import logging
from datetime import date

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading
from pdwatch.months import add_months
from pdwatch.registry.decisions import require_name
from pdwatch.registry.documents import read_model
from pdwatch.registry.evidence import EVIDENCE_PAGE, record_evidence
from pdwatch.registry.recording import changing_record, recording
from pdwatch.registry.versions import Version, add_version, newer_starters
from pdwatch.tasks.development.candidates import OUT_OF_TIME_FIT, Candidate, summarise_candidate
from pdwatch.tasks.development.evidence import Challenger, gather_evidence
from pdwatch.tasks.development.out_of_time import OutOfTimeFit
from pdwatch.tasks.development.samples import read_test_sample
from pdwatch.tasks.scoring.snapshot import Snapshot

log = logging.getLogger(__name__)

_REASON = "A newer edition of the starter."


def upgrade_starters(folder: Folder, by: str | None) -> list[Candidate]:
    """Register each starter that is newer than any the workspace has had, with its evidence."""
    if by is not None:
        require_name(by)
    with changing_record(folder, "upgrade"):
        with reading(folder) as con:
            starters = newer_starters(con)
        return [_propose(Snapshot(folder), starter, by) for starter in starters]


def _propose(snapshot: Snapshot, starter: Version, by: str | None) -> Candidate:
    log.info("Testing the new %s starter", starter.model)
    model, proposer = read_model(starter.document), by or "nobody by name"
    sample = read_test_sample(snapshot, model, add_months(date.today(), -1))
    basis = "The starter was not fitted on this workspace, so it is tested as it stands."
    if not sample.latest_cohorts(type(model)):
        basis = "No cohort is mature, so there is nothing to test on."
    as_it_stands = OutOfTimeFit((starter.document,), basis)
    origin = {"What it is": _REASON, "Proposed by": proposer, "Outcomes": sample.maturity}
    evidence = gather_evidence(snapshot, Challenger(starter, as_it_stands, sample, origin))
    documents = {EVIDENCE_PAGE: evidence.page, OUT_OF_TIME_FIT: as_it_stands.as_json()}
    details = evidence.details | {"made_as": "starter", "proposer": proposer, "cause": None, "about": origin}
    with recording(snapshot.folder) as con:
        added = add_version(con, starter.model, starter.document)
        record_evidence(con, "propose", added, documents, details, who=by, reason=_REASON)
    return summarise_candidate(snapshot.folder, added, evidence, [sample.maturity, *model.notes])
