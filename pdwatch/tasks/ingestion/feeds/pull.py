"""One pull from the feeds: works through their subjects, and stores rows and progress as it goes."""

import logging
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pdwatch.data.batches import ReadOptions
from pdwatch.data.feeds.additions import additions
from pdwatch.data.feeds.faults import FeedError, Problem, SourceError, StoppedError
from pdwatch.data.feeds.schema import STAGING
from pdwatch.data.feeds.state import (
    Pause,
    State,
    last_settled_day,
    read_memory,
    read_problems,
    save_problems,
    save_state,
)
from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import now, reading, writing
from pdwatch.errors import InputError
from pdwatch.tasks.ingestion.loading import load_files

log = logging.getLogger(__name__)

_SUBJECTS_IN_A_BATCH = 50
_FAILURES_IN_A_ROW = 5


@dataclass(frozen=True)
class _Piece:
    feed: str
    subject: str
    state: State
    tables: dict[str, pd.DataFrame]


class _Held(Folder):
    """A folder whose lock is already held, so that no user's row slips in between choosing rows and loading them."""

    @contextmanager
    def locked(self, command: str, *, wait: float | None = None) -> Iterator[None]:
        yield


class Pull:
    def __init__(self, folder: Folder, through: date | None) -> None:
        self.folder, self.settings = folder, folder.settings.feeds
        self.settled = last_settled_day()
        self.until = min(through or self.settled, self.settled)
        with reading(folder) as con:
            self.memory, self._earlier_problems = read_memory(con), read_problems(con)
        self.requests = 0
        self.rows = Counter[str]()
        self.bankruptcies: list[str] = []
        self.problems: list[Problem] = []
        self._pieces: list[_Piece] = []

    def is_current(self, state: State | None) -> bool:
        return bool(state and state.through and state.through >= self.until)

    def each(self, feed: str, subjects: Iterable[str], work: Callable[[str], None]) -> None:
        """Work on every subject, whichever fail, unless the source itself says stop or seems to be down."""
        # Those that failed last time go last, so that they can't use up a quota ahead of the others.
        failed = {problem.subject for problem in self._earlier_problems if problem.feed == feed}
        queue, streak = sorted(subjects, key=lambda subject: subject in failed), 0
        for done, subject in enumerate(queue):
            try:
                self.require_no_pause(feed)
                if streak == _FAILURES_IN_A_ROW:
                    raise StoppedError(f"{streak} requests in a row failed, so the source seems to be down.")
                if done % _SUBJECTS_IN_A_BATCH == 0:
                    self.store()
                    log.info("Fetching from %s (%d of %d)", feed, done + 1, len(queue))
                work(subject)
                streak = 0
            except StoppedError as stop:
                self.stop(feed, stop, f" The next fetch resumes with the {len(queue) - done} left.")
                break
            except FeedError as fault:
                streak = streak + 1 if isinstance(fault, SourceError) else 0
                self.problems.append(Problem(feed, subject, str(fault)))
        self.store()

    def require_no_pause(self, feed: str) -> None:
        pause = self.memory.pauses.get(feed)
        if pause and pause.until > now():
            raise StoppedError(pause.message)

    def stop(self, feed: str, stop: StoppedError, left: str = "") -> None:
        message = str(stop)
        if stop.seconds:
            until = now() + timedelta(seconds=stop.seconds)
            message += f" It is not asked again before {until:%Y-%m-%d %H:%M} UTC."
            self.keep(feed, feed, Pause(until=until, message=message))
        self.problems.append(Problem(feed, None, message + left))

    def keep(self, feed: str, subject: str, state: State, **tables: pd.DataFrame) -> None:
        state.withdrawals = self.memory.withdrawals[type(state), subject]
        self._pieces.append(_Piece(feed, subject, state, {name: rows for name, rows in tables.items() if len(rows)}))

    def store(self) -> None:
        pieces, self._pieces = self._pieces, []
        if not pieces:
            return
        with self.folder.locked("fetch"):
            try:
                self._store(pieces)
            except InputError:
                for piece in pieces:
                    self._store_alone(piece)

    def finish(self) -> None:
        self.store()
        if set(self.problems) != set(self._earlier_problems):
            with self.folder.locked("fetch"), writing(self.folder) as con:
                save_problems(con, self.problems)

    def _store_alone(self, piece: _Piece) -> None:
        try:
            self._store([piece])
        except InputError as refusal:
            cause = str(refusal).splitlines()[0].rpartition(".parquet")[2].lstrip(",: ")
            message = f"The source's data can't be right, and was not stored ({cause.rstrip('.')}). Fetch again later."
            self.problems.append(Problem(piece.feed, piece.subject, message))

    def _store(self, pieces: list[_Piece]) -> None:
        """Store the rows, then the progress. After a crash between the two, the rows are fetched again and dropped."""
        new = {}
        with reading(self.folder) as con:
            for table in sorted({table for piece in pieces for table in piece.tables}):
                offered = pd.concat([piece.tables[table] for piece in pieces if table in piece.tables])
                if len(rows := additions(con, table, offered, self.settled + timedelta(days=1))):
                    new[table] = rows
        if new:
            self._load(new)
        with writing(self.folder) as con:
            for piece in pieces:
                save_state(con, piece.subject, piece.state)
            self.memory = read_memory(con)
        self.rows.update({table: len(rows) for table, rows in new.items()})
        if "defaults" in new:
            self._note_bankruptcies(new["defaults"])

    def _load(self, tables: dict[str, pa.Table]) -> None:
        staging = self.folder.root / STAGING
        staging.mkdir(exist_ok=True)
        try:
            paths = [staging / f"{table}.parquet" for table in tables]
            for path, rows in zip(paths, tables.values(), strict=True):
                pq.write_table(rows, path)
            load_files(_Held(**vars(self.folder)), paths, None, ReadOptions(), mappings=False)
        finally:
            shutil.rmtree(staging)

    def _note_bankruptcies(self, defaults: pa.Table) -> None:
        for row in defaults.to_pylist():
            self.bankruptcies.append(f"{row['firm_id']} on {row['date']}")
            log.warning(
                "%s reported a bankruptcy to the SEC, and now counts as in default. If it was only a subsidiary's, "
                "load a row of defaults for that firm and date with void = true.",
                self.bankruptcies[-1],
            )
