"""What the warehouse keeps about fetching."""

FEED_TABLES = """
-- Where each feed stopped, for each firm or series. No result is computed from it.
CREATE TABLE internal.feed_state (kind VARCHAR, subject VARCHAR, state VARCHAR, PRIMARY KEY (kind, subject));
-- What failed in the latest fetch.
CREATE TABLE internal.feed_problems (feed VARCHAR, subject VARCHAR, message VARCHAR);
"""

STAGING = ".fetched"
"""The folder of the workspace through which fetched rows are loaded. It tells their batches from the user's."""

_FETCHED = rf"regexp_matches(file, '[/\\]\{STAGING}[/\\][a-z]+\.parquet$')"
FETCHED_BATCHES = f"(FROM internal.batches WHERE {_FETCHED})"


def rows_of(table: str, *, fetched: bool) -> str:
    """Return a subquery of an internal table's rows that still count: either the feeds' or the user's own."""
    batches = f"SELECT batch_id FROM internal.batches WHERE withdrawn_at IS NULL AND {_FETCHED} = {fetched}"
    keys = "" if table == "macro" else "JOIN internal.firm_keys USING (firm)"
    return f"(FROM internal.{table} {keys} WHERE batch_id IN ({batches}))"
