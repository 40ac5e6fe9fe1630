"""Pulls from the inbox and the feeds, and says what failed.

`status` calls this module too, so pandas and httpx are imported only where there is something to fetch.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from filelock import FileLock, Timeout

from pdwatch.data.feeds.faults import Problem
from pdwatch.data.feeds.state import read_problems
from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading
from pdwatch.errors import PdwatchError
from pdwatch.tasks.ingestion.inbox import load_inbox, refused_files, waiting_files
from pdwatch.tasks.ingestion.universe import UNIVERSE_FILE, installed_universe
from pdwatch.validation.findings import Finding
from pdwatch.wording import first_few

_NAMED = 10


@dataclass(frozen=True)
class FetchSummary:
    firms: int = 0
    """The size of the universe."""
    requests: int = 0
    rows: dict[str, int] = field(default_factory=dict)
    """The rows added to each table."""
    files: tuple[str, ...] = ()
    """The files taken from the inbox."""
    bankruptcies: tuple[str, ...] = ()
    """Those newly found in the SEC's filings, each as a firm and a date, for the user to confirm."""
    problems: tuple[Problem, ...] = ()


@dataclass(frozen=True)
class FeedCheck:
    feed: str
    ok: bool
    message: str


def fetch(folder: Folder, *, through: date | None = None) -> FetchSummary:
    """Load the inbox, and bring the feeds up to `through`, by default the last day whose prices are out.

    Call it without the workspace's lock. A feed or file that fails is in the summary, and raises nothing.
    """
    if not waiting_files(folder) and not _has_feeds(folder):
        return FetchSummary()
    with _only_fetch(folder):
        # The user's rows go first, since the feeds give way to them.
        inbox = load_inbox(folder)
        universe = installed_universe(folder)
        if universe is None and not folder.settings.feeds.industry_returns:
            return FetchSummary(rows=dict(inbox.rows), files=inbox.files, problems=inbox.refused)

        from pdwatch.tasks.ingestion.feeds.sources import pull_feeds

        pull = pull_feeds(folder, universe, through)
    return FetchSummary(
        firms=len(universe.members) if universe else 0,
        requests=pull.requests,
        rows=dict(inbox.rows + pull.rows),
        files=inbox.files,
        bankruptcies=tuple(pull.bankruptcies),
        problems=(*inbox.refused, *pull.problems),
    )


def _has_feeds(folder: Folder) -> bool:
    return folder.settings.feeds.industry_returns or (folder.root / UNIVERSE_FILE).exists()


@contextmanager
def _only_fetch(folder: Folder) -> Iterator[None]:
    """Hold a lock that only fetches share, so that hours of waiting on a source hold up no other command."""
    lock = FileLock(folder.root / ".fetch-lock")
    try:
        lock.acquire(timeout=folder.settings.operations.wait_seconds)
    except Timeout:
        raise PdwatchError(f"Another fetch is at work in {folder.root}. Try again when it ends.") from None
    try:
        yield
    finally:
        lock.release()


def check_feeds(folder: Folder) -> list[FeedCheck]:
    """Try each address that a fetch uses, and store nothing."""
    from pdwatch.tasks.ingestion.feeds.checks import try_feeds

    return [FeedCheck(*outcome) for outcome in try_feeds(folder)]


def require_market_data(folder: Folder, as_of: date) -> None:
    """Raise PdwatchError if so much of the universe is missing that the month must not be published."""
    universe = installed_universe(folder)
    if universe and folder.settings.feeds.max_missing < 1:
        from pdwatch.tasks.ingestion.feeds.missing_firms import require_market_data

        require_market_data(folder, universe, as_of)


def feed_findings(folder: Folder) -> list[Finding]:
    """Return an amber finding for each file that stands refused, and for each feed that failed in the latest fetch."""
    findings = [_refusal_finding(file) for file in refused_files(folder) if file.message]
    if not _has_feeds(folder):
        return findings
    with reading(folder) as con:
        problems = read_problems(con)
    for feed, failures in groupby(problems, lambda problem: problem.feed):
        failed = list(failures)
        findings.append(Finding("feed", "amber", _in_short(feed, failed), subject=feed, n=len(failed)))
    return findings


def _refusal_finding(file: Problem) -> Finding:
    cause = file.message.splitlines()[0]
    return Finding("inbox", "amber", f"inbox/{file.subject} was refused: {cause}", subject=file.subject)


def _in_short(feed: str, problems: list[Problem]) -> str:
    said = [f"The feed {feed} stopped: {problem.message}" for problem in problems if problem.subject is None]
    if failed := [problem for problem in problems if problem.subject is not None]:
        names = first_few([str(one.subject) for one in failed], _NAMED, " and {} more, which `pdwatch fetch` lists")
        first = f"{failed[0].subject}: " if len(failed) > 1 else ""
        said.append(f"The feed {feed} failed for {names}. {first}{failed[0].message}")
    return " ".join(said)
