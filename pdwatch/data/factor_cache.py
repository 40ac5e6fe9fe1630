"""Keeps each month's median distances to default, so that a run need not solve every earlier month again.

The rows stand under a hash of all that they were computed from. `audit --recompute` does not use them.
"""

from collections.abc import Iterable, Mapping
from datetime import date

from pdwatch.data.sql import Scalar, is_in, literal
from pdwatch.data.warehouse import Connection
from pdwatch.models.factors import Median, Medians, Place


def cached_medians(con: Connection, keys: Iterable[str]) -> dict[str, Medians]:
    """Return the medians that are kept under any of these hashes."""
    found: dict[str, dict[Place, Median]] = {}
    query = f"SELECT inputs, region, sector, firms, factor FROM internal.factor_history WHERE {is_in('inputs', keys)}"
    for key, region, sector, firms, factor in con.execute(query).fetchall():
        found.setdefault(key, {}).update({} if factor is None else {(region, sector): Median(firms, factor)})
    return dict(found)


def cache_medians(con: Connection, keys: Mapping[date, str], medians: Mapping[date, Medians]) -> None:
    """Keep these months' medians, each under its hash and in place of any that it had."""
    # The row without a factor records that the month was solved, even if no firm could be.
    rows: list[tuple[Scalar, ...]] = [(keys[as_of], as_of, None, None, None, None) for as_of in medians]
    for as_of, own in medians.items():
        rows += [(keys[as_of], as_of, *place, one.firms, one.factor) for place, one in own.items()]
    values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
    con.execute(f"DELETE FROM internal.factor_history WHERE {is_in('as_of', medians)}")
    con.execute(f"INSERT INTO internal.factor_history VALUES {values}")
