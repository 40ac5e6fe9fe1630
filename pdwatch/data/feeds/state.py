"""What the feeds remember between fetches, so that each asks only for what is new."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import TypeVar

from pydantic import BaseModel, Field

from pdwatch.data.feeds.faults import Problem
from pdwatch.data.feeds.schema import FETCHED_BATCHES
from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import Connection, now

_SILENT_DAYS = 460
"""Even a firm that reports only once a year would have done so in this time."""


def last_settled_day() -> date:
    """Return the latest day whose closing prices and filings are all out, which they are by 02:00 UTC on the next."""
    return (datetime.fromtimestamp(time.time(), UTC) - timedelta(hours=26)).date()


class ShareCount(BaseModel):
    filed: date
    counted_on: date
    """The count reflects the splits up to this day, and no later one."""
    shares: float
    foreign: bool = False
    """From a Form 20-F, whose filer may trade as depositary receipts."""


class PublicFloat(BaseModel):
    day: date
    value: float


class State(BaseModel):
    through: date | None = None
    """Everything up to this day has been fetched."""
    withdrawals: int = 0
    """How many batches with this subject's rows had been withdrawn by then."""


class Filer(State):
    cik: int
    tickers: list[str] = []
    listed_from: date | None = None
    listed_through: date | None = None
    """The firm's filings between these two days have been read."""
    first_report: date | None = None
    last_report: date | None = None
    delistings: list[date] = []
    bankruptcy_filings: list[date] = []
    facts_complete_to: date | None = None
    """A report filed after this day may hold facts that have not been fetched."""
    counts: list[ShareCount] = []
    public_float: PublicFloat | None = None
    former_ciks: list[int] = []
    """Those under which the firm filed earlier, and whose reports have been read too."""
    ticker_moved_to: int | None = None
    """Another CIK under which the SEC now lists the firm's ticker."""


class Listing(State):
    ticker: str | None
    adr_ratio: float | None
    start: date
    """These three are what the user asked for. If they change, the whole history is fetched again."""
    first: date
    last: date
    last_close: float
    splits: dict[date, float] = {}
    asked_at: datetime = Field(default_factory=now)


class Pause(State):
    until: datetime
    message: str


@dataclass(frozen=True)
class Memory:
    filers: dict[str, Filer]
    listings: dict[str, Listing]
    series: dict[str, State]
    pauses: dict[str, Pause]
    withdrawals: Counter[tuple[type[State], str]]


Kind = TypeVar("Kind", bound=State)


def read_memory(con: Connection) -> Memory:
    """Return what was fetched and still counts. The rows of a withdrawn batch are to be fetched again."""
    withdrawals = _withdrawals(con)

    def states(kind: type[Kind]) -> dict[str, Kind]:
        rows = con.execute("SELECT subject, state FROM internal.feed_state WHERE kind = ?", [kind.__name__]).fetchall()
        return {subject: kind.model_validate_json(state) for subject, state in rows}

    def intact(kind: type[Kind]) -> dict[str, Kind]:
        return {name: state for name, state in states(kind).items() if state.withdrawals == withdrawals[kind, name]}

    filers = states(Filer)
    for firm_id, filer in filers.items():
        if filer.withdrawals != withdrawals[Filer, firm_id]:
            filer.through = filer.facts_complete_to = None
    return Memory(filers, intact(Listing), intact(State), states(Pause), withdrawals)


def _withdrawals(con: Connection) -> Counter[tuple[type[State], str]]:
    counts = Counter[tuple[type[State], str]]()
    withdrawn = f"SELECT table_name, list(batch_id) FROM {FETCHED_BATCHES} WHERE withdrawn_at IS NOT NULL GROUP BY 1"
    for table, batches in con.execute(withdrawn).fetchall():
        subject, keys = ("series", "") if table == "macro" else ("firm_id", "JOIN internal.firm_keys USING (firm)")
        query = f"SELECT DISTINCT {subject}, batch_id FROM internal.{table} {keys} WHERE {is_in('batch_id', batches)}"
        kind: type[State] = State if table == "macro" else Listing if table == "prices" else Filer
        counts.update((kind, name) for name, _ in con.execute(query).fetchall())
    return counts


def save_state(con: Connection, subject: str, state: State) -> None:
    row = [type(state).__name__, subject, state.model_dump_json()]
    con.execute("INSERT OR REPLACE INTO internal.feed_state VALUES (?, ?, ?)", row)


def read_problems(con: Connection) -> list[Problem]:
    return [Problem(*row) for row in con.execute("FROM internal.feed_problems ORDER BY ALL").fetchall()]


def save_problems(con: Connection, problems: Iterable[Problem]) -> None:
    con.execute("DELETE FROM internal.feed_problems")
    if rows := [[problem.feed, problem.subject, problem.message] for problem in problems]:
        con.executemany("INSERT INTO internal.feed_problems VALUES (?, ?, ?)", rows)


def has_left(filer: Filer, listing: Listing | None, day: date) -> bool:
    """Say whether the SEC's filings show that the firm no longer traded by that day. Prices that merely stop don't."""
    read_through = min(day, filer.listed_through or date.min)
    if filer.last_report and (read_through - filer.last_report).days > _SILENT_DAYS:
        return True
    if listing is None or listing.through is None or (min(day, listing.through) - listing.last).days < 10:
        return False
    # Bonds are delisted too, so only a filing from about the time of the last price counts.
    notices = [*filer.bankruptcy_filings, *filer.delistings]
    return any(-30 <= (notice - listing.last).days <= 120 for notice in notices)
