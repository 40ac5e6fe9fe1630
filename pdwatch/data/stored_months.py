"""Reads published months of PDs as the tests ask for them, for a book too large to hold them whole."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.data.booked import IS_CARRIED
from pdwatch.data.column_arrays import read_columns
from pdwatch.data.folder import Folder
from pdwatch.data.sql import literal
from pdwatch.data.warehouse import reading
from pdwatch.models.arrays import Ints
from pdwatch.models.lookup import places_of, totals_of
from pdwatch.models.modes import TESTED_ON_ALL_LISTED
from pdwatch.months import numbered_month
from pdwatch.validation.findings import Scorer
from pdwatch.validation.stacking import FIRM_COLUMNS, PD_COLUMNS

_WITHOUT_MARGIN = "* REPLACE (pd_1y - coalesce(margin_1y, 0) AS pd_1y, pd_5y - coalesce(margin_5y, 0) AS pd_5y)"
_TESTED_EVERY_MONTH = ("sector", "portfolio", "total_assets", "z_score", "naive_score")
_TYPES = PD_COLUMNS | FIRM_COLUMNS
_Key = tuple[object, ...]


def estimates_in(mode: str) -> str:
    """Return a subquery of a mode's tested PDs, without their margins: the book's, or every fresh market PD."""
    tested = f"NOT {IS_CARRIED}" if mode in TESTED_ON_ALL_LISTED else "in_book"
    return f"(SELECT {_WITHOUT_MARGIN} FROM internal.pds WHERE mode = {literal(mode)} AND {tested})"


@dataclass(frozen=True, eq=False)
class StoredMonths:
    folder: Folder
    runs: Mapping[int, int] = field(default_factory=dict)
    """The standing run of each month that was published when this was made."""
    _rank: list[Ints] = field(default_factory=list)
    """Each firm's place in firm_id order, by its key. It is read once for all that are made from this one."""
    _read: dict[_Key, Any] | None = None
    _read_before: dict[_Key, Any] = field(default_factory=dict)
    """In a run, what the tests of this stretch of months have read, and what those of the last did."""

    def slid(self) -> "StoredMonths":
        """Begin a run's next stretch. It tests nearly the same cohorts, and what it does not ask for is let go."""
        return replace(self, _read={}, _read_before=self._read or {})

    @property
    def is_in_a_run(self) -> bool:
        return self._read is not None

    def once(self, key: _Key, read: Callable[[], Any]) -> Any:
        if self._read is None:
            return read()
        if key not in self._read:
            self._read[key] = self._read_before.pop(key) if key in self._read_before else read()
        return self._read[key]

    def keep_only(self, scorer: Scorer) -> None:
        """Free all that has been read but this scorer's PDs. It is read again if it is asked for."""
        for columns in (self._read or {}, self._read_before):
            for key in [key for key in columns if key[0] != scorer]:
                del columns[key]

    def order(self, firms: Ints) -> Ints:
        """Return the positions that put these firms in firm_id order."""
        if not self._rank:
            with reading(self.folder) as con:
                keys = con.execute("SELECT firm FROM internal.firm_keys ORDER BY firm_id").fetchnumpy()["firm"]
            self._rank.append(places_of(np.arange(keys.max(initial=0) + 1), keys))
        return np.argsort(self._rank[0].take(firms), kind="stable")

    def firms(self, month: int, table: str, where: str) -> Ints:
        return np.asarray(self.rows(month, f"internal.{table}", where)["firm"])

    def rows(self, month: int, table: str, where: str, *names: str) -> dict[str, Any]:
        """Read `firm` and these columns of a month, also if it was published after this was made."""
        latest = f"(SELECT max(run_id) FROM internal.runs WHERE as_of = {literal(numbered_month(month))})"
        source = f"{table} WHERE run_id = {self.runs.get(month, latest)} AND {where}"
        with reading(self.folder) as con:
            return read_columns(con, source, {name: _TYPES[name] for name in ("firm", *names)})

    def describing(self, month: int, name: str) -> dict[str, Any]:
        """Return a column about the month's firms, beside their keys. The rarer ones leave out their gaps."""
        if name == "ead":
            return dict(self.once((month, name), lambda: self._exposures(month)))
        is_common = name in _TESTED_EVERY_MONTH
        names = _TESTED_EVERY_MONTH if is_common and self.is_in_a_run else (name,)
        where = "TRUE" if is_common else f"{name} IS NOT NULL"
        return dict(self.once((month, names), lambda: self.rows(month, "internal.members", where, *names)))

    def _exposures(self, month: int) -> dict[str, Any]:
        held = self.rows(month, "internal.holdings", "ead IS NOT NULL", "ead")
        return {"firm": held["firm"], "ead": totals_of(held["firm"], held["firm"], held["ead"])}


@dataclass(frozen=True)
class StoredPds:
    """A scorer's PDs of a published month, in firm_id order. Each column is joined to them by the firm's key."""

    stored: StoredMonths
    scorer: Scorer
    month: int

    def __getitem__(self, name: str) -> Any:
        if name in (first := self._read_first()):
            return first[name]
        if name in PD_COLUMNS:
            return self.stored.once((self.scorer, self.month, name), lambda: self._joined(self._rows(name), name))
        rows = self.stored.describing(self.month, name)
        if name not in _TESTED_EVERY_MONTH:
            return self._joined(rows, name)
        places = self.stored.once((self.scorer, self.month, "places"), lambda: places_of(self["firm"], rows["firm"]))
        return rows[name].take(places)  # every firm with a PD is a member

    def _read_first(self) -> dict[str, Any]:
        """Return `firm` and `marks`, which every test needs. A run reads with them what it will rank firms by."""
        if not self.stored.is_in_a_run:
            return self._marked
        return dict(self.stored.once((self.scorer, self.month), self._ranked))

    @cached_property
    def _marked(self) -> dict[str, Any]:
        return self._in_order("marks")

    def _ranked(self) -> dict[str, Any]:
        """Most models rank firms by their one-year PD, and one array then serves for both."""
        rows = self._in_order("marks", "risk", "pd_1y")
        return rows | {"pd_1y": rows["risk"]} if np.array_equal(rows["risk"], rows["pd_1y"]) else rows

    def _in_order(self, *names: str) -> dict[str, Any]:
        rows = self._rows(*names)
        order = self.stored.order(rows["firm"])
        return rows if (order[1:] > order[:-1]).all() else {name: values.take(order) for name, values in rows.items()}

    def _joined(self, rows: dict[str, Any], name: str) -> Any:
        if np.array_equal(rows["firm"], firms := self["firm"]):  # as a run stores them
            return rows[name]
        return pd.api.extensions.take(rows[name], places_of(firms, rows["firm"]), allow_fill=True)

    def _rows(self, *names: str) -> dict[str, Any]:
        where = f"model = {literal(self.scorer.model)}"
        return self.stored.rows(self.month, estimates_in(self.scorer.mode), where, *names)
