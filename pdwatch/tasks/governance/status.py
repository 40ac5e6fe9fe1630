"""Where a workspace stands, and what to do next."""

from dataclasses import dataclass, field
from datetime import date

from pdwatch.data.batches import defaults_period
from pdwatch.data.folder import Folder
from pdwatch.data.runs import latest_published
from pdwatch.data.schema import stored_rows
from pdwatch.data.tables import TABLES
from pdwatch.data.warehouse import Connection, reading, records, scalar
from pdwatch.months import add_months, month_end
from pdwatch.registry.issues import unclosed_issues
from pdwatch.registry.notices import model_notices, that_scored
from pdwatch.registry.overrides import override_notices
from pdwatch.registry.unconfirmed import unconfirmed_findings, waiting_notice
from pdwatch.registry.versions import now_in_force, upgrade_notices, waiting
from pdwatch.tasks.governance.corrections import corrected_months
from pdwatch.tasks.ingestion.fetching import feed_findings
from pdwatch.tasks.ingestion.universe import UNIVERSE_FILE
from pdwatch.validation.findings import ABOUT_THE_RUN, Row, as_rows, is_open
from pdwatch.wording import months_in_words

_SCORABLE = ("statements", "prices", "scores")


@dataclass(frozen=True)
class Status:
    tables: list[Row]
    """For each table with a batch: its `batches`, their `rows`, and the `first` and `last` date in them."""
    defaults_through: date | None
    last_run: Row | None
    stale_months: list[date]
    findings: list[Row]
    """The last month's amber and red findings."""
    models: list[Row]
    """The versions in force."""
    decisions_waiting: list[Row]
    notices: list[str]
    next_step: str
    corrected_months: list[date] = field(default_factory=list)
    """The published months whose inputs have been changed since."""
    issues: list[Row] = field(default_factory=list)
    """The open and the accepted issues, as in the view."""


def workspace_status(folder: Folder) -> Status:
    with reading(folder) as con:
        tables = _loaded_tables(con)
        runs = records(con, "FROM runs WHERE standing ORDER BY as_of")
        last_run = runs[-1] if runs else None
        stale = [run["as_of"] for run in runs if run["stale"]]
        latest = findings_of(con, last_run["as_of"]) if last_run else []
        published = [row for row in latest if row["test"] not in ABOUT_THE_RUN]
        today = [*unconfirmed_findings(con, folder.stated_settings), *feed_findings(folder)]
        fetching = as_rows(today, as_of=last_run and last_run["as_of"], policy_hash=None, is_new=False)
        findings = [row for row in published + fetching if is_open(row)]
        candidates = [{"model": version.model, "version": version.version} for version in waiting(con)]
        corrected = corrected_months(con)
        steps = [_restating_step(corrected, stale, last_run["as_of"])] if last_run and corrected else []
        steps.append(
            _first_step(con, folder, tables, candidates)
            or _next_step(_ends(con, tables), last_run, [] if steps else stale)
        )
        return Status(
            tables=tables,
            defaults_through=defaults_period(con).last,
            last_run=last_run,
            stale_months=stale,
            findings=findings,
            models=[
                {name: getattr(version, name) for name in ("model", "version", "starter", "fitted_on")}
                for version in now_in_force(con)
            ],
            decisions_waiting=candidates,
            notices=[
                *waiting_notice(con, folder.stated_settings),
                *model_notices(con, that_scored(con, now_in_force(con), latest_published(con))),
                *upgrade_notices(con),
                *override_notices(con, latest_published(con)),
            ],
            next_step="\n".join(steps),
            corrected_months=list(corrected),
            issues=unclosed_issues(con),
        )


def findings_of(con: Connection, as_of: date) -> list[Row]:
    """Return a month's findings, the worst first."""
    return records(
        con,
        """FROM findings WHERE as_of = ? ORDER BY list_position(['red', 'amber', 'green'], status),
        model NULLS FIRST, mode, test, horizon, subject NULLS FIRST, segment_by, segment, version""",
        as_of,
    )


def _loaded_tables(con: Connection) -> list[Row]:
    tables = []
    for table in TABLES.values():
        day = next(name for name in ("date", "period_end", "valid_from") if name in table.names)
        batches = f"SELECT batch_id FROM batches WHERE table_name = '{table.name}' AND withdrawn_at IS NULL"
        tables += records(
            con,
            f"""FROM (SELECT '{table.name}' AS "table", (SELECT count(*) FROM ({batches})) AS batches,
                count(*) AS rows, min({day}) AS first, max({day}) AS last
            FROM {stored_rows(table)}) WHERE batches > 0""",
        )
    return tables


def _first_step(con: Connection, folder: Folder, tables: list[Row], candidates: list[Row]) -> str | None:
    if (folder.root / UNIVERSE_FILE).exists() and not folder.settings.feeds.contact:
        return "Give your name and e-mail as feeds.contact in pdwatch.toml, set TIINGO_API_KEY, then: pdwatch fetch"
    if candidates:
        model, version = candidates[0].values()
        command = f"pdwatch approve|reject {model} {version} ..."
        return f"Read the evidence that `pdwatch models {model}` names, then: {command}"
    loaded = {row["table"] for row in tables} & {*_SCORABLE, "defaults"}
    if loaded == {"scores", "defaults"}:
        return "Test the scores against the defaults: pdwatch review"
    if loaded == {"scores"} and not latest_published(con) and scalar(con, "SELECT count(defaulted) FROM scores"):
        return "Test the scores against their default flags: pdwatch review"
    return None


def _restating_step(corrected: dict[date, list[str]], stale: list[date], last: date) -> str:
    months = months_in_words(sorted(corrected)) + "," * (len(corrected) > 1)
    tables = ", ".join(sorted({table for own in corrected.values() for table in own}))
    return (
        f"The inputs of {months} have changed since publication ({tables}). To restate: "
        f'pdwatch run --from {min([*corrected, *stale]):%Y-%m} --as-of {last:%Y-%m} --restate "Corrected {tables}"'
    )


def _ends(con: Connection, tables: list[Row]) -> dict[str, date]:
    """Return the last date of each table that can be scored, passing over any stray row in the future."""
    ends = {row["table"]: row["last"] for row in tables if row["table"] in _SCORABLE and row["last"]}
    for name in (name for name, last in ends.items() if last > date.today()):
        day, rows = TABLES[name].day, stored_rows(TABLES[name])
        ends[name] = scalar(con, f"SELECT max({day}) FROM {rows} WHERE {day} <= ?", date.today()) or date.min
    return {name: last for name, last in ends.items() if last > date.min}


def _next_step(ends: dict[str, date], last_run: Row | None, stale: list[date]) -> str:
    if not ends:
        return "Load statements, prices or scores: pdwatch load PATH"
    if last_run and stale:
        months = f"--from {stale[0]:%Y-%m} --as-of {last_run['as_of']:%Y-%m}"
        return f'Bring the stale months up to date: pdwatch run {months} --restate "REASON"'
    # Statements are known some months after their periods end.
    reach = max(ends.values()) if set(ends) - {"statements"} else add_months(ends["statements"], 6)
    target = min(month_end(reach), add_months(date.today(), -1))
    if last_run is None:
        return (
            f"Publish the latest month that the data reaches: pdwatch run --as-of {target:%Y-%m}\n"
            "Add --from YYYY-MM to publish earlier months too. A one-year PD can be tested only a year after its month."
        )
    if last_run["as_of"] < target:
        return f"Publish the months that the data reaches: pdwatch run --as-of {target:%Y-%m}"
    following = add_months(last_run["as_of"], 1)
    return f"Load the data for {following:%Y-%m} once it has ended, then: pdwatch run --as-of {following:%Y-%m}"
