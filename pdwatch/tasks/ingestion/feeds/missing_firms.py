"""Whether enough of the universe has market data for a month to be published."""

from collections import defaultdict
from datetime import date, timedelta

from pdwatch.data.balance_sheets import latest_balance_sheets
from pdwatch.data.batches import active_batches
from pdwatch.data.feeds.state import Memory, has_left, last_settled_day, read_memory
from pdwatch.data.feeds.universe import Universe
from pdwatch.data.folder import Folder
from pdwatch.data.known import Inputs, Known
from pdwatch.data.market import price_windows, risk_free
from pdwatch.data.names import firm_keys
from pdwatch.data.population import counted_defaults
from pdwatch.data.warehouse import reading
from pdwatch.errors import PdwatchError
from pdwatch.models.market.equity_paths import equity_paths
from pdwatch.months import add_months
from pdwatch.wording import first_few

# A distance to default needs 120 daily returns.
_WARM_UP_MONTHS = 6
_MAX_RATE_AGE = timedelta(days=31)
_NAMED = 5


def require_market_data(folder: Folder, universe: Universe, as_of: date) -> None:
    settings = folder.settings
    if as_of < add_months(settings.feeds.first_day, _WARM_UP_MONTHS):
        return
    with reading(folder) as con:
        known = Known(con, Inputs.of(con, active_batches(con), settings.data), as_of)
        expected, missing = _survey(known, read_memory(con), universe)
        rate = risk_free(known).get(as_of)
    count = sum(map(len, missing.values()))
    if count > settings.feeds.max_missing * expected + 1e-9:
        causes = "; ".join(f"{cause}: {first_few(firms, _NAMED, ' and {} more')}" for cause, firms in missing.items())
        remedy = (
            "Run `pdwatch fetch` and mend what it reports, take those firms out of universe.csv, or raise the setting. "
            "If the sources don't reach back so far, move feeds.prices_from later."
        )
        if as_of > last_settled_day():
            remedy = "The month's last prices are not out before 02:00 UTC on the next day. Run again then."
        raise PdwatchError(
            f"{as_of:%Y-%m} is not published: {count} of the {expected} firms of the universe that were listed then "
            f"lack market data, and feeds.max_missing allows {settings.feeds.max_missing * 100:g}% ({causes}). {remedy}"
        )
    needs_rate = expected and "risk_free" in settings.feeds.fred_series
    lacks_rate = as_of - rate.day > _MAX_RATE_AGE if rate else settings.market.assumed_risk_free is None
    if needs_rate and lacks_rate:
        raise PdwatchError(
            f"{as_of:%Y-%m} is not published: it has no recent risk_free rate. Run `pdwatch fetch` and mend what it "
            "reports, or load the rate yourself and take it out of feeds.fred_series."
        )


def _survey(known: Known, memory: Memory, universe: Universe) -> tuple[int, dict[str, list[str]]]:
    """Return how many firms should have a distance to default, and those that can't, by cause."""
    parts, sheets = (equity_paths(year) for [year] in price_windows(known)), latest_balance_sheets(known)
    unpriced = {firm: cause for part in parts for firm, cause in zip(part.firms.tolist(), part.reason, strict=True)}
    with_sheet = set(sheets.loc[sheets["recent"] & sheets["total_liabilities"].notna(), "firm"])
    defaulted = set(known.frame(f"FROM {counted_defaults(known.inputs.settings)} WHERE cured_on IS NULL")["firm"])
    exited = set(known.frame("SELECT firm FROM known_firms WHERE exited_on < $as_of")["firm"])
    keys = firm_keys(known.con)

    expected, missing = 0, defaultdict(list)
    for firm_id in (member.firm_id for member in universe.members):
        key, listing = keys.get(firm_id), memory.listings.get(firm_id)
        if key in defaulted or key in exited:
            continue
        cause = unpriced.get(key, "no prices") or (None if key in with_sheet else "no recent statement")
        if firm_id not in memory.filers:
            cause = "not fetched"
        elif not cause and listing and (listing.through or date.min) < known.as_of:
            cause = "not fetched to the month's end"
        if cause and _was_not_listed(memory, firm_id, known.as_of):
            continue
        expected += 1
        if cause:
            missing[cause].append(firm_id)
    return expected, missing


def _was_not_listed(memory: Memory, firm_id: str, as_of: date) -> bool:
    """Say whether the SEC's filings excuse a firm. Prices can't, since a failed feed looks just the same."""
    filer = memory.filers.get(firm_id)
    if filer is None or filer.listed_through is None:
        return False
    too_new = filer.first_report is not None and filer.first_report > add_months(as_of, -_WARM_UP_MONTHS)
    return too_new or has_left(filer, memory.listings.get(firm_id), as_of)
