"""Builds a month's sector factors on every earlier month that the prices allow, run or not."""

import logging
from datetime import date

import pandas as pd

from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import Connection, reading, writing
from pdwatch.models import factors
from pdwatch.models.factors import Factors
from pdwatch.models.flags import join_flags
from pdwatch.tasks.distances import Distances, solve_distances
from pdwatch.tasks.month import Month
from pdwatch.tasks.planning import Snapshot

log = logging.getLogger(__name__)


def _earlier_months(snapshot: Snapshot, as_of: date) -> dict[str, date]:
    """The months with prices, by the hash under which their medians are cached."""
    return {snapshot.factor_inputs(day): day for day in snapshot.timeline.months("prices") if day < as_of}


def month_medians(distances: Distances) -> pd.DataFrame:
    counted = distances.firms["dd"].notna() & ~distances.flags["under_offer"]
    return factors.medians(distances.firms.loc[counted, ["region", "sector", "dd"]])


def extend_history(snapshot: Snapshot, as_of: date) -> None:
    """Solve the earlier months that are not cached, or whose inputs have changed."""
    wanted = _earlier_months(snapshot, as_of)
    with reading(snapshot.folder) as con:
        cached = {key for (key,) in con.execute("SELECT DISTINCT inputs FROM internal.factor_history").fetchall()}
    missing = [day for key, day in wanted.items() if key not in cached]
    for number, day in enumerate(missing, 1):
        log.info("Factor history %s (%d of %d)", f"{day:%Y-%m}", number, len(missing))
        with reading(snapshot.folder):
            medians = month_medians(solve_distances(Month(snapshot, day)))
        with writing(snapshot.folder) as con:
            cache_medians(con, snapshot, day, medians)


def cache_medians(con: Connection, snapshot: Snapshot, as_of: date, medians: pd.DataFrame) -> None:
    key = snapshot.factor_inputs(as_of)
    con.execute("DELETE FROM internal.factor_history WHERE as_of = ?", [as_of])
    # The row without a sector records that the month was solved, even if no firm could be.
    con.execute("INSERT INTO internal.factor_history (inputs, as_of) VALUES (?, ?)", [key, as_of])
    con.register("medians", medians)
    con.execute("INSERT INTO internal.factor_history SELECT ?, ?, * FROM medians", [key, as_of])
    con.unregister("medians")


def build_factors(month: Month, distances: Distances) -> Factors:
    with reading(month.snapshot.folder) as con:
        earlier = con.execute(
            f"""SELECT * EXCLUDE (inputs) FROM internal.factor_history
            WHERE factor IS NOT NULL AND {is_in("inputs", _earlier_months(month.snapshot, month.as_of))}"""
        ).df()
    current = month_medians(distances).assign(as_of=pd.Timestamp(month.as_of))
    return factors.build_factors(pd.concat([earlier, current]), month.as_of)


def with_flags(rows: pd.DataFrame) -> pd.DataFrame:
    flags = {name: rows[name].to_numpy() for name in ("short_history", "stale")}
    return rows.assign(flags=join_flags(flags, len(rows)))
