"""Writes a review as an HTML file, a Word file and a workbook of the numbers behind it, and records it."""

import logging
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path, PurePath
from uuid import uuid4

import numpy as np
import pandas as pd

import pdwatch
from pdwatch.dashboards import review
from pdwatch.dashboards.blocks import Facts, Page, Section
from pdwatch.dashboards.commentary import OTHER, with_commentary
from pdwatch.dashboards.conclusions import conclusions
from pdwatch.dashboards.formats import months
from pdwatch.dashboards.formats import scorer as scorer_name
from pdwatch.dashboards.opinion import OPINION, UNSIGNED
from pdwatch.dashboards.pages import render
from pdwatch.dashboards.size_medians import medians_section
from pdwatch.dashboards.word import word_document
from pdwatch.dashboards.workbook import page_workbook
from pdwatch.data.backtests import unscored_reasons
from pdwatch.data.folder import system_account
from pdwatch.data.names import with_names
from pdwatch.data.selected_history import ledger_head
from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import now, reading
from pdwatch.errors import PdwatchError
from pdwatch.models.modes import MODES
from pdwatch.months import numbered_month
from pdwatch.registry import reviews
from pdwatch.registry.issues import unclosed_issues
from pdwatch.registry.notices import model_notices
from pdwatch.registry.unconfirmed import unconfirmed_notices, with_unconfirmed
from pdwatch.tasks.monitoring.backtesting import have_left
from pdwatch.tasks.monitoring.review_record import Record, record_review
from pdwatch.tasks.monitoring.review_request import Author
from pdwatch.tasks.monitoring.review_scope import Scope
from pdwatch.tasks.monitoring.reviewing import Assessed
from pdwatch.tasks.scoring.distances import IN_DEFAULT
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.data_findings import judge_unknown_defaults
from pdwatch.validation.findings import Row, Scorer, as_rows
from pdwatch.validation.reproduction import Figures, figures_of
from pdwatch.validation.size_medians import medians_by_size

log = logging.getLogger(__name__)

_NOT_RECORDED = "This review is not recorded, so it can't be signed or reproduced."


@dataclass(frozen=True)
class Review:
    report: Path
    workbook: Path
    findings: list[Row]
    notices: list[str]
    review_id: int | None
    """None if it could not be recorded."""
    document: Path
    reproduced: bool | None = None
    """Whether its figures match the record, if it was computed again."""
    differences: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Draft:
    """A review's results, before it has an id, an author or commentary."""

    findings: list[Row]
    sections: list[Section]
    notices: list[str]
    figures: Figures


def write_pack(scope: Scope, assessed: list[Assessed], author: Author | None = None) -> Review:
    """Record the review and write its files. If the workspace can't be had for that, the files say so."""
    folder, author, draft = scope.snapshot.folder, author or Author(), draft_review(scope, assessed)
    record, commented = Record.of(scope, draft.figures), with_commentary(draft.sections, author.commentary, author.name)
    said = [
        *author.notes,
        *(f"No section is called {name!r}, so that text is under {OTHER!r}." for name in commented.unplaced),
    ]
    draft, status = replace(draft, sections=commented.sections), draft.sections[0].status or ""
    with reading(folder) as con:  # These are about the workspace today, so they are not among the figures to reproduce.
        notices = [*unconfirmed_notices(con, folder.stated_settings), *draft.notices]
        draft = replace(draft, findings=with_unconfirmed(con, draft.findings, folder.stated_settings), notices=notices)
    review_id: int | None
    try:
        review_id, stem = record_review(scope, record, status, author.name, lambda it: _pack(scope, draft, author, it))
    except PdwatchError as error:
        log.warning("%s %s", _NOT_RECORDED, error)
        review_id, stem = None, scope.request.file_stem(f"unrecorded-{uuid4().hex[:8]}")
        draft = replace(draft, notices=[_NOT_RECORDED, *draft.notices])
        reviews.write_pack_files(folder, stem, _pack(scope, draft, author, None))
    report, workbook, document = reviews.pack_files(folder, stem)
    return Review(report, workbook, draft.findings, [*draft.notices, *scope.data_notes, *said], review_id, document)


def draft_review(scope: Scope, assessed: list[Assessed]) -> Draft:
    """Put the models' results between the conclusions and scope, and the limits and recipe."""
    folder, request, settings = scope.snapshot.folder, scope.request, scope.snapshot.settings
    findings = [*(row for one in assessed for row in one.findings), *_unknown_defaults(scope)]
    reviewed = dict.fromkeys((scorer.model, scorer.version or 0) for scorer in scope.scorers)
    used = [scope.versions[key] for key in reviewed if key in scope.versions]
    with reading(folder) as con:
        said = [*model_notices(con, []), *(version.notice for version in used if version.starter)]
        files = con.execute(f"FROM batches WHERE {is_in('batch_id', scope.snapshot.inputs.batches)}").df()
        head = ledger_head(con)
        issues = [row for row in unclosed_issues(con) if row["model"] in (None, *(model for model, _ in reviewed))]
    by_events = any(scope.unfiltered(one).has_default_dates for one in scope.scorers)
    facts = {
        "Models": ", ".join(scorer_name(vars(one)) for one in scope.scorers),
        "PDs": "Rescored for this review, and not published." if request.version else "As published, or as loaded.",
        "Defaults counted": ", ".join(settings.data.default_types).replace("_", " ") if by_events else "",
        "Filters": request.filters,
    }
    main = [one for one in scope.scorers if one in scope.main]
    samples, missed = zip(*(_sample(scope, one) for one in main), strict=True)
    recipe = {
        "Command": request.command,
        "pdwatch": pdwatch.__version__,
        **{f"{version.model} v{version.version}": f"SHA-256 {version.sha256}" for version in used},
        "Policy": f"SHA-256 {settings.policy.policy_hash()}",
        "Ledger": f"ended with {head}",
    }
    sections = [
        conclusions(findings, dict(zip(main, samples, strict=True)), settings, issues),
        review.scope(
            f"The cohorts are those of {_span(scope)}. {' '.join(scope.data_notes)}",
            facts,
            pd.DataFrame(samples),
            pd.concat(missed),
            files.assign(name=[PurePath(file).name for file in files["file"]]),
        ),
        *(section for one in assessed for section in one.sections),
        *_median_pds(scope),
        review.limits(),
        review.reproduction(recipe, settings.policy),
    ]
    tables = [(table.title, table.values) for table in Page("", "", sections[1:]).tables]
    return Draft(findings, sections, said, figures_of(findings, tables))


def _span(scope: Scope) -> str:
    return months(numbered_month(scope.first), numbered_month(scope.last))


def _median_pds(scope: Scope) -> list[Section]:
    """Compare each reviewed model with each other one that scores some of the same firms."""
    cohorts = {one: scope.cohorts(one).between(scope.first, scope.last) for one in scope.main}
    pairs = {
        (scorer_name(vars(one)), scorer_name(vars(other))): medians
        for one, other in combinations(scope.main, 2)
        if {one, other} & set(scope.scorers) and len(medians := medians_by_size(cohorts[one], cohorts[other]))
    }
    return [medians_section(pairs)] if pairs else []


def _pack(scope: Scope, draft: Draft, author: Author, review_id: int | None) -> dict[str, bytes]:
    """Return the three documents, all drawn from the same sections."""
    models, made = list(dict.fromkeys(one.model for one in scope.scorers)), now()
    cover = {
        "Review": f"No. {review_id}" if review_id else _NOT_RECORDED,
        "Author": author.name or f"Not named (account {system_account()})",
        "Made": f"{made} UTC",
        **review.inventory(models, scope.snapshot.settings.inventory),
        "Filters": scope.request.filters,
        "Worst result": (draft.sections[0].status or "").replace("_", " ").capitalize(),
        OPINION: UNSIGNED,
    }
    footer = f"Review {review_id}, made {made} UTC." if review_id else f"Made {made} UTC."
    page = Page("Model review", f"Cohorts {_span(scope)}", draft.sections, draft.notices, footer)
    first, *rest = page.sections
    with_cover = replace(page, sections=[replace(first, blocks=[Facts("", cover), *first.blocks]), *rest])
    about = {name: fact for name, fact in cover.items() if fact and name != OPINION} | {"Conclusion": first.answer}
    about["PD tables"] = "They follow the ECB's validation reporting of 2019, and are not its official template."
    sheets = {
        "review": pd.DataFrame(about.items(), columns=["item", "value"]),
        "findings": pd.DataFrame(draft.findings),
    }
    return {
        reviews.REPORT: render(with_cover).encode(),
        reviews.WORKBOOK: page_workbook(page, sheets),
        reviews.DOCUMENT: word_document(page, cover, charts=4 if len(models) == 1 else 2),
    }


def _unknown_defaults(scope: Scope) -> list[Row]:
    if not len(scope.outcomes) and not any(scope.unfiltered(one).has_default_dates for one in scope.scorers):
        return []
    first, last = (pd.Timestamp(numbered_month(month)) for month in (scope.first, scope.last + YEAR))
    rows = scope.outcomes.events[scope.outcomes.events["date"].between(first, last, inclusive="right")]
    finding = judge_unknown_defaults(sorted(rows["firm_id"][rows["unknown_firm"]]), len(rows))
    return as_rows(
        [finding],
        as_of=numbered_month(scope.last),
        policy_hash=scope.snapshot.settings.policy.policy_hash(),
        is_new=False,
    )


def _sample(scope: Scope, scorer: Scorer) -> tuple[Row, pd.DataFrame]:
    """Count the scorer's sample and what was left out of it, and list the defaults that it missed."""
    panel = scope.mature(scorer)
    everyone = scope.unfiltered(scorer, with_defaulted=True).mature().between(scope.first, scope.last)
    missed = _missed(scope, scorer, everyone).assign(scorer=scorer_name(vars(scorer)))
    already = int(everyone["already"].sum())
    row = {
        "scorer": scorer_name(vars(scorer)),
        "span": months(*map(numbered_month, (panel.months[0], panel.months[-1]))) if len(panel) else "none mature",
        "n": len(panel),
        "firms": len(np.unique(panel["firm"])),
        "defaults": panel.events(YEAR),
        "left": len(np.unique(panel["firm"][have_left(scope.pds, panel, scope.exits)])),
        "already": already,
        "filtered": len(everyone) - already - len(panel),
        "missed": len(missed),
    }
    return row, missed


def _missed(scope: Scope, scorer: Scorer, panel: Cohorts) -> pd.DataFrame:
    """List the defaults that fall in some cohort's year, but follow none of its rows, each with the reason."""
    outcomes, cohorts = scope.outcomes, np.array(panel.months or [-(10**6)])
    before = cohorts.take(np.searchsorted(cohorts, outcomes.month) - 1, mode="clip")
    covered = (before < outcomes.month) & (outcomes.month <= before + YEAR)
    after = outcomes.after(before, outcomes.firm)
    covered &= ~after.already & (after.event == np.arange(len(outcomes)))
    followed = outcomes.after(panel["month"], panel["firm"])
    covered[followed.event[followed.wait <= YEAR]] = False
    missed = outcomes.events.loc[covered, ["firm", "date"]].assign(month=before[covered])
    reasons = scope.unscored
    if scorer.version and not scope.request.version:
        runs = [scope.pds.runs[month] for month in missed["month"].unique()]
        with reading(scope.snapshot.folder) as con:
            reasons = unscored_reasons(con, scorer.model, runs, map(int, missed["firm"]))
    reasons = reasons.loc[reasons["reason"] != IN_DEFAULT, ["firm", "month", "reason"]]
    reasons = reasons.astype({"firm": int, "month": int})
    missed = missed.merge(reasons, how="left", on=["firm", "month"]).sort_values(["reason", "date"])
    otherwise = "no score" if MODES[scorer.mode].is_outside else "not among the firms that the model is for"
    missed = missed.assign(
        reason=missed["reason"].astype(object).fillna(otherwise), day=missed["date"].dt.strftime("%Y-%m-%d")
    )
    return with_names(scope.snapshot.folder, missed)
