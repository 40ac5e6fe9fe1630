"""Reads published months back as panels, for testing. Months that are not published can be held beside them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from cachetools import LRUCache

from pdwatch.data.folder import Folder
from pdwatch.data.results import RESULTS
from pdwatch.data.sql import is_in, literal
from pdwatch.data.warehouse import Connection, reading
from pdwatch.models.arrays import Bools, Ints
from pdwatch.months import month_number
from pdwatch.validation.findings import Scorer
from pdwatch.validation.outcomes import Outcomes
from pdwatch.validation.panel import EARLIEST, NEVER, Panel

Columns = dict[str, Any]

MARKS = ("hindsight", "at_cap", "at_floor", "missing_inputs", "out_of_scope", "in_book")
"""The flags that tests read, in the order of their bits in a PD's `marks`."""

_COHORT = {"firm": np.int32, "pd_1y": np.float64, "pd_5y": np.float64, "risk": np.float64, "marks": np.uint8}
_TYPES = {"INTEGER": np.int32, "BOOLEAN": bool, "FLOAT": np.float32, "DOUBLE": np.float64, "VARCHAR": "category"}
_TRAITS = {name: _TYPES[kind] for name, kind in map(str.split, RESULTS["members"].columns.split(","))}
_CACHE_BYTES = 700 << 20


def marks_of(flags: pd.Series, in_book: Bools) -> Ints:
    codes, distinct = flags.factorize()
    bits = [sum(1 << bit for bit, name in enumerate(MARKS) if name in text.split(",")) for text in distinct]
    return np.asarray(np.array(bits, dtype=np.int64)[codes] | in_book.astype(np.int64) << MARKS.index("in_book"))


class Archive:
    """Each month's PDs and members, by month number, in the order of their firm_ids.

    It serves one command. What it has read is kept, within a bound, so a backfill reads no month twice.
    """

    def __init__(self, folder: Folder, before_run: int | None = None) -> None:
        self.folder, self._before_run = folder, before_run
        self.runs: dict[int, int] = {}
        """The standing run of each month."""
        self._scored: dict[Scorer, set[int]] = {}
        self._held: dict[tuple[int, Hashable], Columns] = {}
        self._kept: LRUCache[tuple[int, Hashable], Columns] = LRUCache(_CACHE_BYTES, getsizeof=_size)

    def refresh(self, con: Connection) -> None:
        """Learn what has been published."""
        earlier = f"WHERE run_id < {self._before_run:d}" if self._before_run else ""
        runs = con.execute(f"SELECT as_of, max(run_id) FROM internal.runs {earlier} GROUP BY 1").fetchall()
        self.runs, self._scored = {month_number(as_of): run_id for as_of, run_id in runs}, {}
        for as_of, *scorer in con.execute(
            f"""SELECT as_of, model, version, mode, starter FROM internal.coverage
            WHERE {is_in("run_id", self.runs.values())} ORDER BY model, version, mode"""
        ).fetchall():
            self._scored.setdefault(Scorer(*scorer), set()).add(month_number(as_of))

    def hold(self, month: int, pds: dict[Scorer, pd.DataFrame], members: pd.DataFrame | None = None) -> None:
        """Stand in for what is published of these scorers in that month, until `release`."""
        if members is not None:
            self._held |= {(month, name): {name: values} for name, values in _columns(members, _TRAITS).items()}
        for scorer, rows in pds.items():
            margins = rows[["margin_1y", "margin_5y"]].astype(float).fillna(0).to_numpy()
            estimates = rows.assign(pd_1y=rows["pd_1y"] - margins[:, 0], pd_5y=rows["pd_5y"] - margins[:, 1])
            if len(tested := estimates[rows["in_book"] | (scorer.mode == "market")]):
                self._held[month, scorer] = _columns(tested, _COHORT)
                self._scored.setdefault(scorer, set()).add(month)

    def forget(self, scorers: Sequence[Scorer] | None = None, month: int | None = None) -> None:
        """Act as if these scorers, or all, had nothing published in that month, or in any."""
        for scorer in list(self._scored) if scorers is None else scorers:
            self._scored[scorer] = set() if month is None else self._scored.get(scorer, set()) - {month}

    def release(self) -> None:
        """What was held has now been published."""
        for key, columns in self._held.items():
            self._keep(key, columns)
        self._held = {}

    def scorers(self, first: int = EARLIEST, last: int = NEVER) -> list[Scorer]:
        found = (scorer for scorer, months in self._scored.items() if any(first <= month <= last for month in months))
        return sorted(found, key=lambda scorer: (scorer.model, scorer.version or 0, scorer.mode))

    def months(self, scorer: Scorer) -> list[int]:
        return sorted(self._scored.get(scorer, ()))

    def has_members(self, month: int) -> bool:
        return month in self.runs or (month, "firm") in self._held

    def members(self, months: Sequence[int], *names: str) -> list[Columns]:
        """These traits, or all. Each is read apart, since most tests want few."""
        read = [
            self._read(months, name, f"SELECT run_id, {name} FROM internal.members WHERE TRUE", {name: _TRAITS[name]})
            for name in names or _TRAITS
        ]
        return [{name: values for part in parts for name, values in part.items()} for parts in zip(*read, strict=True)]

    def cohorts(self, scorer: Scorer, months: Sequence[int]) -> list[Columns]:
        """Tests are of the estimate, without any margin. The market model's are on all listed firms."""
        query = f"""SELECT run_id, firm, pd_1y - coalesce(margin_1y, 0) AS pd_1y,
            pd_5y - coalesce(margin_5y, 0) AS pd_5y, risk, marks FROM internal.pds
            WHERE model = {literal(scorer.model)} AND mode = {literal(scorer.mode)} AND (in_book OR mode = 'market')"""
        return self._read(months, scorer, query, _COHORT)

    def _read(self, months: Sequence[int], what: Hashable, query: str, types: dict[str, Any]) -> list[Columns]:
        found = {month: self._held.get((month, what)) or self._kept.get((month, what)) for month in months}
        if absent := {self.runs[month]: month for month, columns in found.items() if columns is None}:
            with reading(self.folder) as con:
                # A long IN would become a join, and only a plain scan keeps the rows' order.
                runs = f"run_id BETWEEN {min(absent)} AND {max(absent)} AND list_contains({list(absent)}, run_id)"
                table = con.sql(f"{query} AND {runs}").to_arrow_table()
            columns = {name: _from_arrow(table[name], kind) for name, kind in types.items()}
            # Rows come back as they were stored: run by run, and within a run by firm_id.
            run_ids = table["run_id"].to_numpy()
            for run_id, month in absent.items():
                rows = slice(*np.searchsorted(run_ids, np.array([run_id, run_id + 1], dtype=run_ids.dtype)))
                found[month] = own = {name: values[rows].copy() for name, values in columns.items()}
                self._keep((month, what), own)
        return [columns for columns in found.values() if columns is not None]

    def _keep(self, key: tuple[int, Hashable], columns: Columns) -> None:
        self._kept.pop(key, None)
        if _size(columns) < _CACHE_BYTES:
            self._kept[key] = columns


@dataclass(frozen=True)
class Track:
    """One scorer's record."""

    archive: Archive
    scorer: Scorer
    outcomes: Outcomes

    @property
    def months(self) -> list[int]:
        return self.archive.months(self.scorer)

    def panel(self, first: int, last: int) -> Panel:
        """Those months' cohorts, less the firms now known to have been in default already."""
        everyone = self.everyone(first, last)
        return everyone.where(~everyone["already"])

    def everyone(self, first: int, last: int) -> Panel:
        months = [month for month in self.months if first <= month <= last]
        cohorts = self.archive.cohorts(self.scorer, months)
        fate = cache(lambda: self.outcomes.after(panel["month"], panel["firm"]))
        members = partial(self.archive.members, months)
        places = cache(
            lambda: [_places(known["firm"], own["firm"]) for known, own in zip(members("firm"), cohorts, strict=True)]
        )
        derived: dict[str, Callable[[], Any]] = {
            "month": lambda: np.repeat(np.array(months, np.int16), [len(cohort["firm"]) for cohort in cohorts]),
            "wait": lambda: fate().wait,
            "event": lambda: fate().event,
            "already": lambda: fate().already,
            "bailout": lambda: np.append(self.outcomes.bailout, False)[panel["event"]],
            "risk_5y": lambda: panel["risk" if self.scorer.mode == "market" else "pd_5y"],
            "dollar_assets": lambda: panel["total_assets"] * self.archive.folder.settings.data.dollars_per_unit,
        }

        def column(name: str) -> Any:
            if name in derived:
                return derived[name]()
            if name in MARKS:
                return (panel["marks"] >> MARKS.index(name) & 1).astype(bool)
            if name in _COHORT:
                return _joined([cohort[name] for cohort in cohorts], _COHORT[name])
            return _joined([known[name][at] for known, at in zip(members(name), places(), strict=True)], _TRAITS[name])

        panel = Panel(column)
        return panel


def _columns(rows: pd.DataFrame, types: dict[str, Any]) -> Columns:
    return {
        name: pd.Categorical(rows[name].astype("str")) if kind == "category" else rows[name].to_numpy(kind, copy=True)
        for name, kind in types.items()
    }


def _from_arrow(column: pa.ChunkedArray, kind: Any) -> Any:
    if kind == "category":
        return column.combine_chunks().dictionary_encode().to_pandas().array
    return column.to_numpy().astype(kind, copy=False)


def _size(columns: Columns) -> int:
    return sum(column.nbytes for column in columns.values()) + 2000


def _places(everyone: Ints, wanted: Ints) -> Ints:
    """Every firm with a PD is among its month's members."""
    place = np.zeros(int(everyone.max(initial=0)) + 1, dtype=np.int32)
    place[everyone] = np.arange(len(everyone))
    return place[wanted]  # type: ignore[return-value]


def _joined(parts: list[Any], kind: Any) -> Any:
    if kind != "category":
        return np.concatenate(parts) if parts else np.empty(0, kind)
    names = pd.Index(sorted({name for part in parts for name in part.categories.tolist()}), dtype="str")
    codes = [np.append(names.get_indexer(part.categories), -1).astype(np.int32)[part.codes] for part in parts]
    return pd.Categorical.from_codes(_joined(codes, np.int32), names, validate=False)
