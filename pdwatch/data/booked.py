"""The booked PD: the one PD of each firm that the lender relies on.

Everything that adds up, lists or explains PDs reads the relation `internal.booked_pds`, with one row for each run and
firm. Its `in_book` is false for a listed firm that is there only for the factors. Backtests read each model's own PDs
instead, in `internal.pds`, where `is_primary` marks the one that is booked unless an override replaces it.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pdwatch.data.sql import is_in, literal
from pdwatch.data.warehouse import Connection, large_frame
from pdwatch.models.modes import MODES, TESTED_ON_ALL_LISTED

if TYPE_CHECKING:
    import pandas as pd

OVERRIDE = "override"
"""The model, the mode and the flag of a booked PD that is an override."""

LAST_MARKET_PD, CARRIED_MONTHS = "last_market_pd", 12
LAST_MARKET_COLUMNS = ["firm", "model", "version", "pd_1y", "pd_5y", "margin_1y", "margin_5y", "risk", "flags"]
IS_CARRIED = f"({is_in('mode', TESTED_ON_ALL_LISTED)} AND contains(coalesce(flags, ''), '{LAST_MARKET_PD}'))"
"""SQL that holds for a market PD that was carried from an earlier month."""

MarketPds = dict[str, Any]
"""An array for each of `LAST_MARKET_COLUMNS`, and for the number of the `month` in which the PD was booked."""


def latest_market_pds(con: Connection, run_ids: Iterable[int], firms: str = "TRUE") -> "pd.DataFrame":
    """Return each firm's latest fresh market PDs in these runs, with their `month` and whether each `is_primary`."""
    return large_frame(
        con,
        f"""SELECT {", ".join(LAST_MARKET_COLUMNS)}, datediff('month', DATE '1970-01-01', as_of) AS month, is_primary
        FROM internal.pds
        WHERE {is_in("run_id", run_ids)} AND {is_in("mode", TESTED_ON_ALL_LISTED)} AND NOT {IS_CARRIED} AND {firms}
        QUALIFY as_of = max(as_of) OVER (PARTITION BY firm)""",
    )


def booked_beside_source(own: str) -> str:
    """Return SQL for the `booked` PDs for which `own` holds, each beside any `source` PD that it adjusts."""
    sources = " ".join(f"WHEN {literal(code)} THEN {literal(mode.adjusted_from)}" for code, mode in MODES.items())
    return f"""(FROM internal.booked_pds WHERE {own}) booked LEFT JOIN (FROM internal.pds WHERE {own}) source
        ON source.run_id = booked.run_id AND source.firm = booked.firm AND source.model = booked.model
        AND source.mode = CASE booked.mode {sources} END"""


def published_booked_pds(con: Connection, run_id: int, firm: int | None = None) -> "pd.DataFrame":
    """Return a run's booked PDs by firm. A cycle-adjusted one has the PD that it started from, `unadjusted_1y`.

    An override has the `model_pd_1y` and `model_mode` of the PD that it replaces.
    """
    own = f"run_id = {run_id:d}" + ("" if firm is None else f" AND firm = {firm:d}")
    rows = large_frame(
        con,
        f"""SELECT booked.firm, booked.model, booked.version, booked.mode, booked.pd_1y, booked.pd_5y, booked.flags,
            booked.in_book, source.pd_1y AS unadjusted_1y, model_pd_1y, replaced.mode AS model_mode
        FROM {booked_beside_source(own)}
        LEFT JOIN (FROM internal.overridden WHERE {own}) replaced ON replaced.firm = booked.firm""",
    )
    return rows.set_index("firm")


def published_holdings(con: Connection, run_id: int) -> "pd.DataFrame":
    """Return each firm of each portfolio in a run, with its `ead` and `at_risk`, in a fixed order."""
    return large_frame(
        con,
        f"""SELECT portfolio, firm, ead, at_risk FROM internal.holdings JOIN internal.firm_keys USING (firm)
        WHERE run_id = {run_id:d} ORDER BY portfolio, firm_id""",
    )
