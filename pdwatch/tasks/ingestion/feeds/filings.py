"""Pulls the universe's firms, statements, share counts and bankruptcies from SEC EDGAR."""

import logging
from collections import defaultdict
from datetime import date, timedelta

import pandas as pd

from pdwatch.data.feeds import xbrl
from pdwatch.data.feeds.additions import users_firms
from pdwatch.data.feeds.faults import FeedError, NotFoundError, Problem, StoppedError
from pdwatch.data.feeds.sec import ONE_CASE, Edgar, Submissions, bankruptcy_cases, note_filings
from pdwatch.data.feeds.state import Filer
from pdwatch.data.feeds.universe import Member, Universe
from pdwatch.data.feeds.xbrl_items import contradicted_items
from pdwatch.data.warehouse import reading
from pdwatch.tasks.ingestion.feeds.pull import Pull

log = logging.getLogger(__name__)

# A report's facts can reach the SEC's service some time after the report.
_FACTS_LAG = timedelta(days=7)
_SUCCESSION = timedelta(days=2 * 365)


def pull_filings(pull: Pull, universe: Universe) -> None:
    edgar = Edgar.of(pull.settings)
    with edgar.web:
        filings = _Filings(pull, edgar, universe)
        pull.each("sec", filter(filings.is_due, filings.members), filings.fetch)
    pull.requests += edgar.web.requests
    for firm_id, member in filings.members.items():
        if (
            (filer := pull.memory.filers.get(firm_id))
            and filer.ticker_moved_to
            and _may_have_moved(pull, member, filer)
        ):
            pull.problems.append(Problem("sec", firm_id, _how_to_join(filer.cik, filer.ticker_moved_to)))


def _may_have_moved(pull: Pull, member: Member, filer: Filer) -> bool:
    """Tell whether to heed the ticker's CIK. A firm named by its own CIK may have failed or left long ago."""
    is_recent = (filer.last_report or date.min) > pull.settled - _SUCCESSION
    return member.cik is None or (is_recent and not filer.bankruptcy_filings)


def _how_to_join(old: int, new: int) -> str:
    return (
        f"The SEC now lists its ticker under CIK {new}, so its statements under CIK {old} will stop. If it is the same "
        f"firm, give it the cik {new} and the former_cik {old} in universe.csv, which joins the two histories. If "
        f"not, give it the cik {old}."
    )


class _Filings:
    def __init__(self, pull: Pull, edgar: Edgar, universe: Universe) -> None:
        self.members = {member.firm_id: member for member in universe.members}
        self._pull, self._edgar = pull, edgar
        self._tickers: dict[str, int] = {}
        self._owners = {
            cik: firm_id for firm_id, filer in pull.memory.filers.items() for cik in (filer.cik, *filer.former_ciks)
        }
        self._history_from = pull.settings.first_day - ONE_CASE
        with reading(pull.folder) as con:
            self._users_firms = users_firms(con)

    def is_due(self, firm_id: str) -> bool:
        filer, member = self._pull.memory.filers.get(firm_id), self.members[firm_id]
        if filer is None or member.cik not in (None, filer.cik) or set(member.former_ciks) - set(filer.former_ciks):
            return True
        return not self._pull.is_current(filer) or not self._reaches_back(filer)

    def fetch(self, firm_id: str) -> None:
        member, pull = self.members[firm_id], self._pull
        filer = self._identify(member)
        found = self._edgar.submissions(filer.cik)
        self._owners[filer.cik] = firm_id
        self._follow_ticker(member, filer, found)
        filer.tickers = [ticker for ticker in found.tickers if ticker] or filer.tickers
        role = "borrower" if member.own_id in self._users_firms else "reference"
        sic = found.sic if (found.sic or "").strip("0") else None
        firm = {"firm_id": firm_id, "name": found.name, "sic": sic, "role": role}
        tables = {"firms": pd.DataFrame([firm], dtype="str")}
        try:
            self._read_filings(filer, found)
            # A bankruptcy counts even if the firm's statements can't be had.
            days = [day for day in bankruptcy_cases(filer.bankruptcy_filings) if day >= pull.settings.first_day]
            tables["defaults"] = pd.DataFrame(
                {"firm_id": firm_id, "date": days, "type": "bankruptcy", "available_on": days}
            )
            if filer.facts_complete_to is None or (filer.last_report or date.min) > filer.facts_complete_to:
                tables["statements"] = self._read_facts(firm_id, filer).assign(firm_id=firm_id)
            filer.through = pull.settled
        finally:
            pull.keep("sec", firm_id, filer, **tables)

    def _identify(self, member: Member) -> Filer:
        """Find the firm's CIK. It keeps the one that it first had, since its ticker may lapse or pass to another."""
        firm_id = member.firm_id
        known = self._pull.memory.filers.get(firm_id)
        if known and known.cik not in member.former_ciks and member.cik not in (None, known.cik):
            raise FeedError(
                f"{firm_id} holds the data of CIK {known.cik}, not {member.cik}. Give the new firm a firm_id of its "
                f"own in universe.csv, or if it is the same firm, the former_cik {known.cik}."
            )
        if known and set(member.former_ciks) <= set(known.former_ciks):
            return known.model_copy(deep=True)
        if not known and member.own_id is None and firm_id in self._users_firms:
            raise FeedError(
                f"Your own files already have a firm {firm_id}. In the column firm_id of universe.csv, write "
                f"{firm_id} if it is the same firm, or another id if it is not."
            )
        cik = member.cik or self._cik_of(member.ticker or "")
        if cik in member.former_ciks:
            raise FeedError(
                f"Its CIK is {cik}, which universe.csv also gives as its former_cik. Give the new one as cik."
            )
        for one in (cik, *member.former_ciks):
            if (owner := self._owners.get(one, firm_id)) != firm_id:
                raise FeedError(
                    f"It is the same firm as {owner} (CIK {one}), which would count twice. Keep one line for it in "
                    f"universe.csv, with {owner} as its firm_id."
                )
        return Filer(cik=cik, former_ciks=list(member.former_ciks))

    def _follow_ticker(self, member: Member, filer: Filer, found: Submissions) -> None:
        """Note whether the firm's ticker has passed to another CIK, as it does when a holding company is formed."""
        ticker, filer.ticker_moved_to = member.ticker or next(iter(filer.tickers), None), None
        is_confirmed = member.cik is not None and ticker in found.tickers
        if ticker and filer.through and not is_confirmed and _may_have_moved(self._pull, member, filer):
            cik = self._listed_today().get(ticker)
            filer.ticker_moved_to = None if cik == filer.cik else cik

    def _listed_today(self) -> dict[str, int]:
        if not self._tickers:
            try:
                self._tickers = self._edgar.tickers()
            except StoppedError:
                raise
            except FeedError as fault:
                raise StoppedError(f"The list of tickers could not be fetched. {fault}") from None
        return self._tickers

    def _cik_of(self, ticker: str) -> int:
        if ticker not in self._listed_today():
            raise FeedError(
                f"The SEC lists no ticker {ticker} today. Correct or remove it in universe.csv, or for a "
                "delisted firm add its CIK."
            )
        return self._tickers[ticker]

    def _reaches_back(self, filer: Filer) -> bool:
        return filer.listed_from is not None and filer.listed_from <= self._history_from

    def _read_filings(self, filer: Filer, found: Submissions) -> None:
        unread_from = filer.listed_through if self._reaches_back(filer) else None
        for own in (found, *map(self._edgar.submissions, filer.former_ciks)):
            for file in own.filings.files:
                if file.last >= (unread_from or self._history_from):
                    note_filings(filer, self._edgar.older_filings(file), self._pull.settled)
            note_filings(filer, own.filings.recent, self._pull.settled)
        filer.listed_from = min(self._history_from, filer.listed_from or date.max)
        filer.listed_through = self._pull.settled

    def _facts_of(self, filer: Filer) -> dict[str, list[xbrl.Fact]]:
        """Return the facts under all the firm's CIKs. A new one has none until its first report."""
        facts = defaultdict[str, list[xbrl.Fact]](list)
        for cik in (*filer.former_ciks, filer.cik):
            try:
                for tag, rows in self._edgar.facts(cik).items():
                    facts[tag] += rows
            except NotFoundError:
                if not facts:
                    raise
        return facts

    def _read_facts(self, firm_id: str, filer: Filer) -> pd.DataFrame:
        reports = xbrl.reports_of(self._facts_of(filer), self._pull.settled)
        statements = xbrl.statements(reports)
        if statements.empty:
            raise FeedError(
                f"SEC EDGAR has no balance sheet in US dollars for CIK {filer.cik}. Remove the firm from "
                "universe.csv, unless it has yet to file its first report."
            )
        for end, sheet in reports[-1].sheets.items():
            if items := contradicted_items(sheet):
                log.warning(
                    "%s at %s: %s left out, for exceeding the report's own totals.", firm_id, end, ", ".join(items)
                )
        filer.counts, filer.public_float = xbrl.share_counts(reports), xbrl.latest_public_float(reports)
        filer.first_report = min(reports[0].filed, filer.first_report or date.max)
        filer.facts_complete_to = max(reports[-1].filed, self._pull.settled - _FACTS_LAG)
        return statements
