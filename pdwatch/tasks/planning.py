"""Decides which months a run must compute, and fixes what it will see."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import pdwatch
from pdwatch.data.batches import active_batches
from pdwatch.data.fingerprint import Timeline, digest_of
from pdwatch.data.folder import Folder
from pdwatch.data.known import Inputs, Known
from pdwatch.data.tables import EVIDENCE_OF_A_FIRM
from pdwatch.data.warehouse import Connection, reading, records, scalar
from pdwatch.errors import InputError
from pdwatch.months import add_months, month_range, months_between, parse_month
from pdwatch.registry.versions import Version, in_force

log = logging.getLogger(__name__)

_BEHIND_THE_FACTORS = ("firms", "statements", "prices", "macro", "defaults")


class Snapshot:
    """The batches and settings that one command works from.

    It is no dataclass, since Prefect would take one apart and rebuild it for every task.
    """

    def __init__(self, folder: Folder, con: Connection) -> None:
        self.folder = folder
        self.settings = folder.settings
        self.inputs = Inputs.of(con, active_batches(con), folder.settings.data)
        self.timeline = Timeline(con, self.inputs)
        self.defaults_through = self.inputs.defaults_through(con)

    @contextmanager
    def known_at(self, as_of: date) -> Iterator[Known]:
        with reading(self.folder) as con:
            yield Known(con, self.inputs, as_of)

    def outcomes_through(self, as_of: date) -> date:
        return min(as_of, self.defaults_through or as_of)

    def fingerprint_parts(self, as_of: date, versions: list[Version]) -> dict[str, str]:
        return self.timeline.known_at(as_of) | {
            "defaults_through": self.outcomes_through(as_of).isoformat(),
            "models": digest_of(*((version.model, version.version, version.sha256) for version in versions)),
            "settings": self.settings.affecting_results().digest(),
        }

    def factor_inputs(self, as_of: date) -> str:
        """A hash of everything that a month's sector medians depend on."""
        rows = self.timeline.known_at(as_of)
        settings = self.settings.data.digest(), self.settings.market.digest()
        return digest_of(pdwatch.__version__, as_of, *settings, *map(rows.get, _BEHIND_THE_FACTORS))


@dataclass(frozen=True)
class StandingMonth:
    """A month that was asked for, and is left as it was published."""

    as_of: date
    run_id: int
    changed: tuple[str, ...]
    """The parts of its fingerprint that have changed since."""
    stale: bool


@dataclass(frozen=True)
class Plan:
    snapshot: Snapshot
    last: date
    to_run: list[date]
    standing: list[StandingMonth]


def requested_months(folder: Folder, first: str | None, last: str | None, restate: str | None) -> list[date]:
    """The months asked for. It is quick, so that a mistake is refused before Prefect starts."""
    last_whole = add_months(date.today(), -1)
    end = parse_month(last, "--as-of") if last else last_whole
    start = parse_month(first, "--from") if first else end
    if end > last_whole:
        raise InputError(f"{end:%Y-%m} has not ended. The last whole month is {last_whole:%Y-%m}.")
    if start > end:
        raise InputError(f"--from {start:%Y-%m} is after --as-of {end:%Y-%m}.")
    if restate is not None and not restate.strip():
        raise InputError('--restate needs a reason, such as --restate "corrected the March prices".')
    with reading(folder) as con:
        if restate and not scalar(con, "SELECT count(*) FROM runs WHERE as_of BETWEEN ? AND ?", start, end):
            raise InputError(f"{end:%Y-%m} has not been published, so it can't be restated. Leave out --restate.")
        if restate or not scalar(con, "SELECT count(*) FROM runs WHERE as_of = ?", end):
            _require_data(con, folder, end, chosen=bool(last))
    return month_range(start, end)


def _require_data(con: Connection, folder: Folder, end: date, *, chosen: bool) -> None:
    """A published month stands, so don't publish empty ones over a slip."""
    inputs = Inputs.of(con, active_batches(con), folder.settings.data)
    days = " UNION ALL ".join(f"SELECT known_on FROM {inputs.dated(table)}" for table in EVIDENCE_OF_A_FIRM)
    [(earliest, latest)] = con.execute(f"SELECT min(known_on), max(known_on) FROM ({days})").fetchall()
    if earliest is None:
        raise InputError("There is nothing to score. Load statements, prices or scores with `pdwatch load`.")
    if earliest > end:
        raise InputError(f"Nothing was known by {end:%Y-%m}: the loaded data begins in {earliest:%Y-%m}.")
    if not chosen and months_between(latest, end) > folder.settings.data.statement_max_age_months:
        raise InputError(
            f"The loaded data ends in {latest:%Y-%m}, too long ago to score {end:%Y-%m}. "
            f"Load newer data, or run --as-of {latest:%Y-%m}."
        )


def plan_run(folder: Folder, first: str | None, last: str | None, restate: str | None) -> Plan:
    asked = requested_months(folder, first, last, restate)
    with reading(folder) as con:
        snapshot = Snapshot(folder, con)
        rows = records(con, "FROM runs JOIN (SELECT run_id, fingerprint_parts FROM internal.runs) USING (run_id)")
        published = {row["as_of"]: row for row in rows if row["standing"]}
        standing = []
        for month in [] if restate else sorted(set(asked) & set(published)):
            run = published[month]
            before, after = (
                json.loads(run["fingerprint_parts"]),
                snapshot.fingerprint_parts(month, in_force(con, month)),
            )
            changed = tuple(part for part in sorted(before | after) if before.get(part) != after.get(part))
            standing.append(StandingMonth(month, run["run_id"], changed, run["stale"]))
    unbroken = month_range(min([*asked, *published]), max([*asked, *published]))
    to_run = [month for month in unbroken if month not in published or (restate and month in asked)]
    if filled := sorted(set(to_run) - set(asked)):
        log.info("Also running %s to %s, to leave no gap", f"{filled[0]:%Y-%m}", f"{filled[-1]:%Y-%m}")
    return Plan(snapshot, asked[-1], to_run, standing)
