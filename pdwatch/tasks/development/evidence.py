"""Gathers what an approver needs to decide on a candidate."""

import math
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.dashboards import evidence as draw
from pdwatch.dashboards.blocks import Page, Section
from pdwatch.dashboards.model_card import model_card
from pdwatch.dashboards.pages import render
from pdwatch.data.names import with_names
from pdwatch.data.runs import latest_published
from pdwatch.data.warehouse import reading
from pdwatch.errors import InputError
from pdwatch.models.recalibration import long_run_rates
from pdwatch.months import month_end
from pdwatch.registry.documents import Model, read_model
from pdwatch.registry.notices import notices
from pdwatch.registry.versions import Version, in_force, latest_decided
from pdwatch.tasks.development import gating
from pdwatch.tasks.development.fit_requests import Window
from pdwatch.tasks.development.out_of_time import CHAMPION, FINAL, OUT_OF_TIME, OutOfTimeFit, rescore_cohorts
from pdwatch.tasks.development.samples import DevelopmentSample, read_rows, with_unrecorded
from pdwatch.tasks.scoring.booked_pds import booked_pds, with_primary
from pdwatch.tasks.scoring.planning import data_span
from pdwatch.tasks.scoring.portfolios import roll_up
from pdwatch.tasks.scoring.rescoring import rescore_months
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation import gates
from pdwatch.validation.drift import measure_window
from pdwatch.validation.findings import Finding, Row, as_rows

_BOOK_COLUMNS = ["portfolio", "firms", "unscored_firms", "pd_1y", "margin_1y", "expected_loss"]


@dataclass(frozen=True)
class Challenger:
    """A candidate, with what it is judged on."""

    final: Version
    out_of_time: OutOfTimeFit
    sample: DevelopmentSample
    origin: dict[str, str]
    """How it came to be, for the top of the page."""
    made_as: str = "starter"
    parent: int | None = None
    """The version that was recalibrated."""
    window: Window = field(default_factory=Window)


@dataclass(frozen=True)
class Evidence:
    page: str
    findings: list[Row]
    details: dict[str, Any]
    """What the ledger keeps of it."""
    notices: list[str]
    """What the gates did not ask of it."""


def gather_evidence(snapshot: Snapshot, challenger: Challenger) -> Evidence:
    """Backtest the challenger beside the champion and the benchmarks, judge it by the gates, and write its page."""
    final, sample, settings = challenger.final, challenger.sample, snapshot.settings
    model = read_model(final.document)
    with reading(snapshot.folder) as con:
        champion = latest_decided(con, final.model)
        said = notices(con, [champion] if champion else [])
    names = {OUT_OF_TIME: f"version {final.version}, out-of-time fit", FINAL: f"version {final.version}, final model"}
    roles = {OUT_OF_TIME: challenger.out_of_time.documents, FINAL: (final.document,)}
    if final.starter:  # nothing was fitted here, so it is its own out-of-time fit
        names = dict.fromkeys(names, f"version {final.version}, the new starter")
        del roles[FINAL]
    if champion:
        names[CHAMPION], roles[CHAMPION] = f"version {champion.version}, in force", (champion.document,)
    rescored = rescore_cohorts(snapshot, final.model, roles, sample.latest_cohorts(type(model)), sample.known_by)
    cohorts = {role: rescored.main[role] for role in roles if role in rescored.main}
    against = {names[CHAMPION]: cohorts[CHAMPION]} if CHAMPION in cohorts else {}
    results = {
        role: gates.backtest_pooled(own, settings.policy, against if role == OUT_OF_TIME else None)
        for role, own in cohorts.items()
    }
    tested, to_approve = results.get(OUT_OF_TIME), results.get(OUT_OF_TIME if final.starter else FINAL)
    is_champions_ranking = (
        challenger.made_as == "level" and champion is not None and champion.version == challenger.parent
    )
    level = to_approve.calibration if to_approve else None
    on_level, left_out = gating.level_gates(settings, final.model, model, sample, level)
    verdicts = [
        *gating.ranking_gates(
            settings, to_approve if is_champions_ranking else tested, as_champion=is_champions_ranking
        ),
        *on_level,
        *gating.estimate_gates(settings, model, _own_defaults(challenger, model)),
    ]
    loosened = gating.loosened_gates(settings, final.model)

    own: list[Finding] = []
    judged = replace(tested, calibration=level) if tested and level else tested or to_approve
    for found, version in ((judged, final), (results.get(CHAMPION), champion)):
        if version and found:
            own += [replace(one, version=version.version, starter=version.starter) for one in found.findings]
    findings = as_rows(own, as_of=month_end(sample.known_by), policy_hash=settings.policy.policy_hash(), is_new=False)
    fits = {names[FINAL]: model} | ({names[CHAMPION]: read_model(champion.document)} if champion else {})
    earlier_fits = [read_model(document) for document in roles[OUT_OF_TIME]]
    refit = draw.refit(cohorts.get(OUT_OF_TIME), cohorts.get(FINAL), earlier_fits, model, settings.ratings.scale)
    sections = [
        draw.decision(final, verdicts, loosened, challenger.origin, model, left_out),
        draw.side_by_side({names[role]: found for role, found in results.items()}, challenger.out_of_time.basis),
        draw.long_run(_long_run(snapshot, sample, model, fits)),
        _effect(snapshot, final, sample.known_by),
        *([] if final.starter else [refit]),
        Section("The candidate", f"It rests on {final.fitted_on}.", model_card(model)),
    ]
    title = f"Should {final.model} version {final.version} score?"
    page = Page(title, "Evidence for a decision", sections, said, f"Model SHA-256 {final.sha256}.")
    details = {
        "against": champion.version if champion else None,
        "gates": [vars(gate) for gate in verdicts],
        "loosened": loosened,
        "baselines": {
            mode: _nan_as_none(vars(measure_window(unseen)))
            for mode, unseen in rescored.by_mode.get(OUT_OF_TIME, {}).items()
            if not unseen["hindsight"].any()
        },
        "metrics": {
            f"{role.replace(' ', '_')}_{one.test}": one.value
            for role, found in results.items()
            for one in (found.accuracy, found.calibration)
            if math.isfinite(one.value)
        },
    }
    return Evidence(render(page), findings, details, [*loosened, *left_out])


def _own_defaults(challenger: Challenger, model: Model) -> int | None:
    """Count the defaults behind a recalibration that inherits its ranking. Any other fit has its own count."""
    if challenger.made_as != "level" and (challenger.made_as != "map" or model.fitted_on_ratings):
        return None
    return gating.defaults_in(model, challenger.window.of(challenger.sample.rows), challenger.sample.through)


def _long_run(
    snapshot: Snapshot, sample: DevelopmentSample, final: Model, fits: dict[str, Model]
) -> dict[str, pd.DataFrame]:
    """Return each fit's mean PD beside the default rate, year by year."""
    if sample.through is None:
        return {}
    rates = {}
    for name, fit in fits.items():
        # Another spec may read other items, or select other firms.
        is_alike = fit.spec == final.spec or final.reads_distances
        rows = sample.rows if is_alike else with_unrecorded(read_rows(snapshot, fit, sample.known_by), sample.since)
        rates[name] = long_run_rates(fit, rows, sample.through)
    return rates


def _nan_as_none(figures: dict[str, Any]) -> dict[str, Any]:
    return {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in figures.items()}


def _effect(snapshot: Snapshot, candidate: Version, known_by: date) -> Section:
    """Show the book with and without the candidate, in the latest month published or else the latest with data."""
    with reading(snapshot.folder) as con:
        try:
            latest = latest_published(con) or month_end(data_span(con, snapshot.inputs)[1])
        except InputError:
            return Section("Effect on the book", "No firm is loaded yet, so there is no book to show it on.")
        before = in_force(con)
    after = [version for version in before if version.model != candidate.model] + [candidate]
    [month] = rescore_months(snapshot, [min(latest, known_by)], [*before, candidate], outside=True)
    inputs, scale = month.inputs, snapshot.settings.ratings.scale
    books, firms = [], []
    for versions in (before, after):
        wanted = {(version.model, version.version) for version in versions}
        own = {s: rows for s, rows in month.pds.items() if s.version is None or (s.model, s.version) in wanted}
        booked = booked_pds(with_primary(inputs, own, versions))
        books.append(roll_up(inputs, booked).reindex(columns=_BOOK_COLUMNS))
        pds = booked.loc[booked["in_book"], ["pd_1y", "pd_5y"]]
        firms.append(pds.assign(notch=scale.notches(pds["pd_1y"], pds["pd_5y"])))
    both = firms[0].join(firms[1], how="outer", rsuffix="_after")
    both["ead"] = inputs.holdings.groupby("firm")["ead"].sum(min_count=1)
    both["change"] = both["pd_1y_after"] - both["pd_1y"]
    size = (both["change"] * both["ead"].fillna(1)).abs().to_numpy()
    largest = both.iloc[np.argsort(-size, kind="stable")[:15]]
    movers = with_names(snapshot.folder, largest.query("abs(change) > 0").reset_index())
    portfolios = books[0].merge(books[1], on="portfolio", suffixes=("", "_after"))
    return draw.effect(inputs.as_of, portfolios, both, movers, scale)
