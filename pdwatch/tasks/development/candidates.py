"""The steps that fit a candidate and register it. The caller holds the lock."""

import logging
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from pdwatch.dashboards.blocks import Page
from pdwatch.dashboards.pages import render
from pdwatch.data.folder import Folder
from pdwatch.data.hashes import digest_of
from pdwatch.data.warehouse import reading
from pdwatch.months import add_months
from pdwatch.registry.attachments import read_document
from pdwatch.registry.decisions import require_waiting
from pdwatch.registry.documents import read_model
from pdwatch.registry.evidence import DEVELOPMENT_PAGE, EVIDENCE_PAGE, evidence_entries, file_of, record_evidence
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.notices import notices
from pdwatch.registry.recording import check_record, recording
from pdwatch.registry.versions import Version, add_version, draft_version, next_number, proposal_of
from pdwatch.tasks.development.evidence import Challenger, Evidence, gather_evidence
from pdwatch.tasks.development.fit_requests import Recipe, Window
from pdwatch.tasks.development.out_of_time import OutOfTimeFit
from pdwatch.tasks.development.samples import DevelopmentSample, read_test_sample
from pdwatch.tasks.scoring.factors import MapFunction
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.findings import Row

log = logging.getLogger(__name__)

OUT_OF_TIME_FIT, _SPEC = "tested.json", "spec.toml"
_MADE_AS = {
    "fit": "A new fit.",
    "level": "The version in force, with its level moved.",
    "map": "The version in force, with its final map and its sensitivity to the cycle refitted.",
    "full": "Everything refitted, from the spec of the version in force.",
}


@dataclass(frozen=True)
class Candidate:
    model: str
    version: int
    report: Path
    """The development report where there is one, and otherwise the evidence."""
    evidence: Path
    findings: list[Row]
    gates: list[Row]
    notices: list[str]


@dataclass(frozen=True)
class DevelopmentReport:
    """The result of the development tests. It is empty for a candidate that keeps its parent's ranking."""

    verdict: str = ""
    documents: dict[str, str] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)


def fit_final_model(folder: Folder, recipe: Recipe, sample: DevelopmentSample) -> Version:
    """Fit the recipe on the whole sample, and return it as the model's next version, not yet registered."""
    log.info("Fitting on %s rows. %s", f"{len(sample.rows):,}", sample.maturity)
    model, name = recipe.fit(sample.rows, sample.cutoff(recipe)), recipe.request.name
    with reading(folder) as con:
        return draft_version(name, next_number(con, name), model.model_dump_json())


def run_development_tests(
    folder: Folder, recipe: Recipe, sample: DevelopmentSample, final: Version, map_jobs: MapFunction = map
) -> DevelopmentReport:
    """Cross-validate a new ranking and walk it forward in time, and write the development report."""
    # Every monthly run imports this module, and few of them need SciPy's optimisers and statistics.
    from pdwatch.dashboards.development import development_sections
    from pdwatch.validation.development import develop

    if recipe.request.keeps_ranking:
        return DevelopmentReport()
    log.info("Testing in folds, and walking forward")
    development = develop(
        recipe.request.window.of(sample.rows),
        read_model(final.document),
        cutoff=sample.cutoff(recipe),
        map_jobs=map_jobs,
    )
    sections = development_sections(development)
    with reading(folder) as con:
        title = f"Development of {final.model} version {final.version}"
        page = Page(title, sample.maturity, sections, notices(con, []), f"Model SHA-256 {final.sha256}.")
    return DevelopmentReport(sections[0].answer, {DEVELOPMENT_PAGE: render(page)}, development.metrics)


def as_challenger(
    recipe: Recipe, final: Version, out_of_time: OutOfTimeFit, sample: DevelopmentSample, development: DevelopmentReport
) -> Challenger:
    """Return the candidate with how it came to be, for the top of its evidence."""
    request, parent = recipe.request, recipe.parent
    origin = {
        "What it is": _MADE_AS[request.made_as] + (f" That was version {parent.version}." if parent else ""),
        "Proposed by": request.proposer,
        "Why": request.reason,
        "Window": request.window.words and f"It is fitted only on the rows {request.window.words}.",
        "Outcomes": sample.maturity,
        "In development": development.verdict,
    }
    return Challenger(
        final, out_of_time, sample, origin, request.made_as, parent.version if parent else None, request.window
    )


def register_candidate(
    snapshot: Snapshot, recipe: Recipe, challenger: Challenger, evidence: Evidence, development: DevelopmentReport
) -> list[str]:
    """Enter the final model and its documents in the ledger, in one transaction. Return what to tell the proposer."""
    log.info("Registering %s version %d", challenger.final.model, challenger.final.version)
    request, parent, final, sample = recipe.request, recipe.parent, challenger.final, challenger.sample
    documents = {EVIDENCE_PAGE: evidence.page, OUT_OF_TIME_FIT: challenger.out_of_time.as_json()}
    documents |= development.documents | ({_SPEC: recipe.spec_text} if recipe.spec_text else {})
    parameters = {name: getattr(request, name) for name in ("target_1y", "target_5y", "margin", "until")}
    parameters |= {"from": request.window.first, "to": request.window.last}
    details: dict[str, Any] = evidence.details | {
        "made_as": request.made_as,
        "parent": parent and parent.version,
        "proposer": request.proposer,
        "cause": request.cause,
        "about": challenger.origin,
        "parameters": {name: value for name, value in parameters.items() if value is not None},
        "data_hash": digest_of(sorted(snapshot.input_hashes.known_at(sample.known_by).items())),
        "metrics": development.metrics | evidence.details["metrics"],
    }
    with recording(snapshot.folder) as con:
        if parent and request.keeps_ranking:  # a fresh baseline would only erase any drift in that ranking
            details["baselines"] = (
                proposal_of(con, final.model, parent.version).get("baselines") or details["baselines"]
            )
        added, reason = add_version(con, final.model, final.document), request.reason or _MADE_AS[request.made_as]
        record_evidence(con, "propose", added, documents, details, who=request.by, reason=reason)
    return [*filter(None, [development.verdict]), sample.maturity, *read_model(final.document).notes]


def renew_evidence(folder: Folder, name: str, number: int, by: str | None) -> Candidate:
    """Set the same out-of-time fit against the champion of today, on the cohorts that are now mature."""
    with folder.locked("renew"):
        check_record(folder)
        snapshot, known_by = Snapshot(folder), add_months(date.today(), -1)
        with reading(folder) as con:
            final = require_waiting(con, name, number)
            proposal = evidence_entries(con, final)[0]
            out_of_time = OutOfTimeFit.from_json(read_document(con, proposal, OUT_OF_TIME_FIT))
        sample = read_test_sample(snapshot, read_model(final.document), known_by)
        renewed = {"Outcomes": sample.maturity, "Renewed": "Any earlier approval of it has lapsed."}
        made = proposal["details"]
        window = Window.parse(*map(made.get("parameters", {}).get, ("from", "to")))
        challenger = Challenger(
            final, out_of_time, sample, made["about"] | renewed, made["made_as"], made.get("parent"), window
        )
        evidence = gather_evidence(snapshot, challenger)
        with recording(folder) as con:
            page = {EVIDENCE_PAGE: evidence.page}
            record_evidence(con, "renew", final, page, evidence.details, who=by, reason="evidence renewed")
        sync_mlflow(folder)
        return summarise_candidate(folder, final, evidence, [sample.maturity])


def summarise_candidate(folder: Folder, version: Version, evidence: Evidence, said: list[str]) -> Candidate:
    """Return the candidate as it is now recorded, with the paths of its documents."""
    with reading(folder) as con:
        entry, said = evidence_entries(con, version)[-1], [*notices(con, []), *evidence.notices, *said]
    report = DEVELOPMENT_PAGE if DEVELOPMENT_PAGE in entry["details"]["documents"] else EVIDENCE_PAGE
    return Candidate(
        model=version.model,
        version=version.version,
        report=file_of(folder, entry, report),
        evidence=file_of(folder, entry, EVIDENCE_PAGE),
        findings=evidence.findings,
        gates=entry["details"]["gates"],
        notices=said,
    )
