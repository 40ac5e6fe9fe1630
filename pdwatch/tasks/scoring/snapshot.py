"""What one command sees: a fixed set of batches and settings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import pyarrow as pa

import pdwatch
from pdwatch.data.batches import active_batches, defaults_period
from pdwatch.data.fingerprint import InputHashes
from pdwatch.data.folder import Folder
from pdwatch.data.hashes import digest_of
from pdwatch.data.known import Inputs, Known
from pdwatch.data.names import count_firms
from pdwatch.data.results_hash import firms_in_order
from pdwatch.data.runs import run_numbered
from pdwatch.data.warehouse import reading, scalar
from pdwatch.months import add_months, month_end
from pdwatch.registry.versions import Version

_BEHIND_THE_FACTORS = ("firms", "statements", "prices", "macro", "defaults")
_MOST_MONTHS_AT_ONCE, _MOST_FIRM_MONTHS_AT_ONCE = 72, 640_000


@dataclass(frozen=True)
class Seen:
    """The warehouse as it stood for one command. Batches and runs are never deleted, so it can be read again."""

    batches: tuple[int, ...]
    before_run: int
    """The number of the first run that had not been published."""
    today: date

    @classmethod
    def now(cls, folder: Folder) -> "Seen":
        with reading(folder) as con:
            next_run = scalar(con, "SELECT coalesce(max(run_id), 0) + 1 FROM runs")
            return cls(active_batches(con), next_run, date.today())


class Snapshot:
    """The batches and settings that are in use now, or with `as_run` those that a published run had."""

    def __init__(self, folder: Folder, *, as_run: int | None = None, seen: Seen | None = None) -> None:
        with reading(folder) as con:
            self.run = None if as_run is None else run_numbered(con, as_run)
            if self.run:
                settings = self.run.settings_then.model_copy(update={"operations": folder.settings.operations})
                folder = replace(folder, settings=settings)
            self.folder, self.settings = folder, folder.settings
            self.before_run, self.today = (seen.before_run, seen.today) if seen else (as_run, date.today())
            pinned = self.run or seen
            self.inputs = Inputs.of(con, tuple(pinned.batches) if pinned else active_batches(con), folder.settings.data)
            period = defaults_period(con, self.inputs.batches)
            self.defaults_from, self.defaults_through = period.first, period.last

    def among(self, firms: str) -> "Snapshot":
        """Return a snapshot that reads only the firms for which this SQL holds."""
        narrowed = copy(self)
        narrowed.inputs = self.inputs.among(firms)
        return narrowed

    def months_read_together(self, months: Sequence[date]) -> list[list[date]]:
        """Split months into consecutive stretches whose firms' rows fit in memory together, of six years at most."""
        with reading(self.folder) as con:
            most = min(_MOST_FIRM_MONTHS_AT_ONCE // max(count_firms(con), 1), _MOST_MONTHS_AT_ONCE)
        stretches: list[list[date]] = []
        for month in months:
            if not stretches or len(stretches[-1]) >= most or add_months(stretches[-1][-1], 1) != month:
                stretches.append([])
            stretches[-1].append(month)
        return stretches

    @cached_property
    def input_hashes(self) -> InputHashes:
        with reading(self.folder) as con:
            return InputHashes(con, self.inputs)

    @cached_property
    def firms_in_order(self) -> pa.Table:
        """Each `firm` and its `firm_id`, in the order of the ids."""
        with reading(self.folder) as con:
            return firms_in_order(con)

    @contextmanager
    def known_at(self, as_of: date) -> Iterator[Known]:
        with reading(self.folder) as con:
            yield Known(con, self.inputs, as_of)

    def outcomes_through(self, as_of: date) -> date:
        """Return the month through which a run takes defaults to be complete."""
        return min(as_of, self.defaults_through or as_of)

    def complete_through(self, until: date | None = None, *, of_the_book: bool = True) -> tuple[date | None, str]:
        """Return that month for a review or a fit, or None with no default, and a sentence on how it was chosen."""
        from pdwatch.data.events import default_days

        limit = min(until or date.max, add_months(self.today, -1))
        with self.known_at(until or self.today) as known:
            days = default_days(known, of_the_book=of_the_book)
        if days.empty:
            return None, "No default is known, so no cohort is mature: load the defaults."
        latest = days.max().date()
        through = min(limit, self.defaults_through or month_end(latest))
        said = f"Defaults are taken as complete through {through:%Y-%m}"
        if self.defaults_through or through < month_end(latest):
            return through, f"{said}."
        return through, f"{said}, the month of the latest one. State another with load --defaults-through."

    def fingerprint_parts(self, as_of: date, versions: list[Version]) -> dict[str, str]:
        start = {"defaults_from": self.defaults_from.isoformat()} if self.defaults_from else {}
        return (
            self.input_hashes.known_at(as_of)
            | start
            | {
                "defaults_through": self.outcomes_through(as_of).isoformat(),
                "models": digest_of(*((version.model, version.version, version.sha256) for version in versions)),
                "settings": self.settings.affecting_results().digest(),
            }
        )

    def factor_inputs(self, as_of: date) -> str:
        """Return a hash of everything that a month's sector medians depend on."""
        rows = self.input_hashes.known_at(as_of)
        settings = self.settings.data.digest(), self.settings.market.digest()
        return digest_of(pdwatch.__version__, as_of, *settings, *map(rows.get, _BEHIND_THE_FACTORS))
