"""The warehouse's tables, all in the schema `internal`, and the public views over them."""

from pdwatch.data.booked_views import BOOKED_VIEWS
from pdwatch.data.bridge import bridge_query
from pdwatch.data.carrying import stored
from pdwatch.data.dating import Dating
from pdwatch.data.feeds.schema import FEED_TABLES
from pdwatch.data.issues import issues_query
from pdwatch.data.results import RESULTS
from pdwatch.data.settings import Data
from pdwatch.data.sql import identifier, literal
from pdwatch.data.tables import EXPOSURES, SQL_TYPES, TABLES, Table, with_derived
from pdwatch.data.warehouse import FORMAT_VERSION, Connection

VIEWS = (*TABLES, *(name for name, table in RESULTS.items() if table.public), "runs", "batches", "models", "ledger")
VIEWS += ("reviews", "issues", "borrowers", "bridge", "overrides")

_IN_USE = "batch_id IN (SELECT batch_id FROM internal.batches WHERE withdrawn_at IS NULL)"

_RECORDS = """
CREATE SCHEMA internal;
CREATE TABLE internal.workspace (format_version INTEGER NOT NULL, simulated BOOLEAN NOT NULL, ledger_head VARCHAR);
CREATE TABLE internal.firm_keys (firm INTEGER NOT NULL, firm_id VARCHAR NOT NULL);
CREATE TABLE internal.batches (
    batch_id INTEGER PRIMARY KEY, table_name VARCHAR, file VARCHAR, sha256 VARCHAR, options VARCHAR,
    rows BIGINT, other_columns VARCHAR[], defaults_through DATE, correction BOOLEAN, loaded_at TIMESTAMP,
    loaded_on DATE, loaded_by VARCHAR, withdrawn_at TIMESTAMP, withdrawn_by VARCHAR,
    -- The file's columns; whether it and another batch must fill each other in; the day given as --known-on; and the
    -- earlier batch that it says more about.
    given_columns VARCHAR[], carries BOOLEAN, received_on DATE, amends INTEGER
);
-- When each batch first speaks of each firm, to spare a month a scan of every price and snapshot.
CREATE TABLE internal.batch_firms (batch_id INTEGER, firm INTEGER, known_on DATE);
-- The days that each batch speaks of, and for exposures its snapshots, for the same reason.
CREATE TABLE internal.batch_days (
    batch_id INTEGER, portfolio VARCHAR, date DATE, available_on DATE, rows BIGINT, closes BOOLEAN
);
CREATE TABLE internal.runs (
    run_id INTEGER PRIMARY KEY, as_of DATE, published_at TIMESTAMP, code_version VARCHAR,
    fingerprint VARCHAR, fingerprint_parts VARCHAR, results_hash VARCHAR, batches INTEGER[],
    settings VARCHAR, models VARCHAR, restates INTEGER, reason VARCHAR, method_revision INTEGER
);
CREATE TABLE internal.models (
    model VARCHAR, version INTEGER, kind VARCHAR, starter BOOLEAN, fitted_on VARCHAR, cutoff DATE,
    sha256 VARCHAR, document VARCHAR, PRIMARY KEY (model, version)
);
CREATE TABLE internal.ledger (
    entry INTEGER PRIMARY KEY, recorded_at TIMESTAMP, action VARCHAR, model VARCHAR, version INTEGER,
    effective_from DATE, who VARCHAR, account VARCHAR, reason VARCHAR, details VARCHAR,
    previous_hash VARCHAR, hash VARCHAR
);
-- The evidence behind a ledger entry, compressed. The entry holds each one's hash.
CREATE TABLE internal.documents (entry INTEGER, name VARCHAR, content BLOB, PRIMARY KEY (entry, name));
-- A copy of some rows of pds, made in the transaction that published the run `copied_with`.
CREATE TABLE internal.defaulter_pds (
    run_id INTEGER, model VARCHAR, mode VARCHAR, firm INTEGER, pd_1y DOUBLE, risk DOUBLE, marks UTINYINT,
    copied_with INTEGER);
-- A cache: each month's medians, under the hash of what they were computed from.
CREATE TABLE internal.factor_history (
    inputs VARCHAR, as_of DATE, region VARCHAR, sector VARCHAR, firms INTEGER, factor DOUBLE
);
-- A cache: the parts of the fingerprints, under the hash of the batches that they were summed from.
CREATE TABLE internal.slice_totals (slice VARCHAR, known_in DATE, rows BIGINT, digests HUGEINT);

"""
_RECORD_VIEWS = """
CREATE OR REPLACE VIEW internal.standing_runs AS
    SELECT as_of, max(run_id) AS run_id FROM internal.runs GROUP BY as_of;
CREATE OR REPLACE VIEW runs AS
    SELECT run_id, as_of, run_id = max(run_id) OVER (PARTITION BY as_of) AS standing,
        standing AND run_id < max(run_id) OVER (ORDER BY as_of) AS stale,
        published_at, code_version, fingerprint, results_hash, restates, reason,
        coalesce(method_revision, 1) AS method_revision
    FROM internal.runs ORDER BY run_id;
CREATE OR REPLACE VIEW batches AS
    SELECT batch_id, table_name, file, sha256, options, rows, defaults_through, loaded_at, loaded_by,
        withdrawn_at, withdrawn_by, (options ->> 'defaults_from')::DATE AS defaults_from
    FROM internal.batches ORDER BY batch_id;
CREATE OR REPLACE VIEW models AS SELECT * EXCLUDE (document) FROM internal.models ORDER BY model, version;
CREATE OR REPLACE VIEW ledger AS SELECT * FROM internal.ledger ORDER BY entry;
CREATE OR REPLACE VIEW internal.confirmations AS
    SELECT entry, (details ->> 'confirms')::INTEGER AS confirmed_entry, who, account, recorded_at, reason
    FROM internal.ledger WHERE action = 'confirm' AND json_valid(details);
CREATE OR REPLACE VIEW reviews AS
    WITH entries AS (
        SELECT *, (details ->> 'review_id')::INTEGER AS review_id FROM internal.ledger
        WHERE action IN ('review', 'sign'))
    SELECT review_id, made.details ->> 'models' AS model,
        (made.details ->> 'cohort_from')::DATE AS cohort_from, (made.details ->> 'cohort_to')::DATE AS cohort_to,
        coalesce(made.who, made.account) AS made_by, made.recorded_at AS made_at,
        made.details ->> 'policy_hash' AS policy_hash, signed.details ->> 'opinion' AS opinion, signed.who AS signed_by,
        signed.recorded_at AS signed_at, signed.reason, made.details ->> 'status' AS status, made.hash AS review_hash
    FROM (FROM entries WHERE action = 'review') made
    LEFT JOIN (FROM entries WHERE action = 'sign') signed USING (review_id) ORDER BY review_id;
"""


def create_schema(con: Connection, *, simulated: bool) -> None:
    """Create every table and view of a new warehouse."""
    con.execute(_RECORDS + FEED_TABLES)
    con.execute("INSERT INTO internal.workspace VALUES (?, ?, NULL)", [FORMAT_VERSION, simulated])
    for table in TABLES.values():
        con.execute(f"CREATE TABLE internal.{table.name} ({_input_columns(table)})")
    for result in RESULTS.values():
        con.execute(f"CREATE TABLE internal.{result.name} (run_id INTEGER, as_of DATE, {result.columns})")
    create_views(con)


def create_views(con: Connection) -> None:
    """Create every view, or replace it with today's definition."""
    con.execute(_RECORD_VIEWS)
    refresh_input_views(con)
    for result in RESULTS.values():
        con.execute(
            f"""CREATE OR REPLACE VIEW {"" if result.public else "internal.standing_"}{result.name}
            AS {result.select()} WHERE run_id IN (SELECT run_id FROM internal.standing_runs)"""
        )
    con.execute(BOOKED_VIEWS)
    con.execute(f"CREATE OR REPLACE VIEW bridge AS {bridge_query()}")
    con.execute(f"CREATE OR REPLACE VIEW issues AS {issues_query()}")


def refresh_input_views(con: Connection, *tables: Table) -> None:
    """Fit the views of these tables, or of all, to the batches in use: their own numbers, and what they carry."""
    # A view has no settings. The lag only orders versions of one statement of which some have an available_on.
    dating = Dating.of(con, _IN_USE, Data().statement_lag_days)
    for table in tables or TABLES.values():
        others = con.execute(
            f"""SELECT DISTINCT unnest(other_columns) FROM internal.batches
            WHERE {_IN_USE} AND table_name = ? ORDER BY 1""",
            [table.name],
        ).fetchall()
        rows = dating.dated(table) if dating.carrying_in(table) else None
        con.execute(f"CREATE OR REPLACE VIEW {table.name} AS {_input_view(table, [n for (n,) in others], rows)}")


def stored_rows(table: Table) -> str:
    """Return a subquery of the table's rows in every batch that has not been withdrawn."""
    return f"(FROM internal.{table.name} WHERE {_IN_USE})"


def _input_columns(table: Table) -> str:
    columns = ["batch_id INTEGER", "position BIGINT", "digest UBIGINT"]
    columns += [
        "firm INTEGER" if column.name == "firm_id" else f"{column.name} {SQL_TYPES[column.kind]}"
        for column in table.columns
    ]
    if table.takes_other_numbers:
        columns.append("other MAP(VARCHAR, DOUBLE)")
    return ", ".join(columns)


def _input_view(table: Table, others: list[str], merged_rows: str | None) -> str:
    join = "JOIN internal.firm_keys USING (firm)" if table.has_firms else ""
    loaded = f"(SELECT {with_derived(table)} FROM {merged_rows or stored_rows(table)})"
    if table is EXPOSURES:
        return f"""
            SELECT portfolio, date, firm_id, max(available_on) AS available_on, sum(ead) AS ead,
                coalesce(sum(ead * lgd) / nullif(sum(ead) FILTER (lgd IS NOT NULL), 0), avg(lgd)) AS lgd,
                batch_id
            FROM (FROM {loaded} QUALIFY batch_id = max(batch_id) OVER (PARTITION BY portfolio, date)) {join}
            GROUP BY portfolio, date, firm_id, batch_id"""
    columns = [*table.names, *(f"other[{literal(name)}] AS {identifier(name)}" for name in others)]
    dated_by = "known_on" if merged_rows else "available_on" if "available_on" in table.names else "batch_id"
    latest = f"""FROM {loaded} QUALIFY row_number() OVER (
        PARTITION BY {stored(table.key)} ORDER BY batch_id DESC, {dated_by} DESC NULLS LAST, position DESC) = 1"""
    retracted = "WHERE NOT void" if "void" in table.names else ""
    return f"SELECT {', '.join(columns)}, batch_id FROM ({latest}) {join} {retracted}"
