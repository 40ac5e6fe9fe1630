"""Proposes a recalibration when a finding stays red. It never approves one."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Literal

from pdwatch.data.folder import Folder
from pdwatch.data.runs import latest_published
from pdwatch.data.warehouse import Connection, reading
from pdwatch.errors import PdwatchError
from pdwatch.models.kinds import KINDS
from pdwatch.months import add_months
from pdwatch.registry.evidence import evidence_entries
from pdwatch.registry.versions import Version, in_force, waiting
from pdwatch.tasks.development.fit_requests import RECALIBRATIONS, FitRequest, MadeAs, Recipe
from pdwatch.tasks.development.out_of_time import CHAMPION, rescore_cohorts
from pdwatch.tasks.development.samples import DevelopmentSample
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.gates import backtest_pooled

_TESTS: dict[Literal["accuracy", "level"], list[str]] = {
    "accuracy": ["accuracy_ratio", "accuracy_drift"],
    "level": ["level"],
}


def requests_due(folder: Folder, as_of: date) -> list[FitRequest]:
    """Return the recalibrations that the latest month calls for. Of one model's, only the first that works is made."""
    least = folder.settings.approval.propose_after_months
    with reading(folder) as con:
        if not least or latest_published(con) != as_of:
            return []
        scoring = in_force(con, as_of)
        return [one for version in in_force(con) if version in scoring for one in _requests(con, version, as_of, least)]


def _requests(con: Connection, version: Version, as_of: date, least_months: int) -> Iterator[FitRequest]:
    """Yield a refit for poor discriminatory power, and then a lighter recalibration, since a refit calibrates too."""
    for cause, tests in _TESTS.items():
        if cause == "accuracy" and not KINDS[version.kind].fits_ranking:
            continue
        months = _months_red(con, version, tests, as_of)
        if months >= least_months and not _is_answered(con, version, cause, since=add_months(as_of, 1 - months)):
            called = f"{version.model} version {version.version}"
            reason = f"The {cause} of {called} had been red for {months} months by {as_of:%Y-%m}."
            made_as = RECALIBRATIONS[-1 if cause == "accuracy" else 0]
            yield FitRequest(version.model, made_as, until=as_of, cause=cause, reason=reason)


def _is_answered(con: Connection, version: Version, cause: str, since: date) -> bool:
    """Say whether a candidate that would mend it awaits a decision, or a run has proposed one since it turned red."""
    undecided = {one.version for one in waiting(con) if one.model == version.model}
    evidence = [entry for entry in evidence_entries(con) if entry["model"] == version.model]
    against = {entry["version"]: entry["details"]["against"] for entry in evidence}
    proposals = {entry["version"]: entry["details"] for entry in evidence if entry["action"] == "propose"}
    for number, details in proposals.items():
        would_mend = details["made_as"] in (("fit", *RECALIBRATIONS) if cause == "level" else ("fit", "full"))
        if would_mend and number in undecided and against[number] == version.version:
            return True
        if details["cause"] in (cause, "accuracy") and details["parameters"]["until"] >= since.isoformat():
            return True
    return False


def _months_red(con: Connection, version: Version, tests: list[str], as_of: date) -> int:
    red = con.execute(
        """SELECT DISTINCT as_of FROM findings WHERE model = ? AND version = ? AND list_contains(?, test)
        AND status = 'red' AND in_force AND horizon = 12 AND segment_by = 'all'""",
        [version.model, version.version, tests],
    ).fetchall()
    months = 0
    while (add_months(as_of, -months),) in red:
        months += 1
    return months


def choose_recalibration(snapshot: Snapshot, recipe: Recipe, sample: DevelopmentSample) -> Recipe:
    """Return the lightest recalibration that would not have been red; failing that a new level, if it is nearer."""
    request, champion = recipe.request, recipe.parent
    assert champion is not None

    def variant(made_as: MadeAs, why: str = "") -> Recipe:
        return replace(recipe, request=replace(request, made_as=made_as, reason=f"{request.reason} {why}"))

    roles, refusals = {CHAMPION: (champion.document,)}, []
    for made_as in RECALIBRATIONS:
        other = variant(made_as)
        try:
            roles[made_as] = (other.fit(sample.rows, sample.cutoff(other)).model_dump_json(),)
        except PdwatchError as refusal:
            refusals.append(refusal)
    if len(roles) == 1:
        raise refusals[0]
    # The cohorts behind the finding: the latest, and those up to four years before it.
    latest = sample.latest_cohorts(recipe.kind)[-1:]
    months = [add_months(last, -12 * years) for last in latest for years in range(4, -1, -1)]
    months = [month for month in months if month >= (sample.since or date.min)]
    levels = {}
    for role, modes in rescore_cohorts(snapshot, request.name, roles, months, sample.known_by).by_mode.items():
        by_mode = [backtest_pooled(cohorts, snapshot.settings.policy).calibration for cohorts in modes.values()]
        levels[role] = max(by_mode, key=lambda level: level.status == "red")
    for made_as in RECALIBRATIONS:
        if made_as in levels and levels[made_as].status != "red":
            return variant(made_as, "This is the lightest recalibration that mends it.")
    if "level" in levels and CHAMPION in levels and levels["level"].expected > 1.05 * levels[CHAMPION].expected:
        return variant("level", "The long-run rate comes nearer, but no recalibration to it ends the red.")
    raise PdwatchError(
        "Its level is already near the long-run rate or above it, so a recalibration would not end the red. "
        "If the recent rate will last, use `pdwatch recalibrate` with --target-1y or --margin."
    )
