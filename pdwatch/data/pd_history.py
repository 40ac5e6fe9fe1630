"""The PDs of many months, published or held in memory, from which cohorts are built.

A published run never changes, so its columns can be read whenever they are wanted. Each is joined to its cohort by
the firm's key, and a cohort's rows are put in firm_id order, so no result depends on the order of stored rows.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.data.column_arrays import frame_columns, read_columns
from pdwatch.data.folder import Folder
from pdwatch.data.overrides import overrides_to_test
from pdwatch.data.sql import is_in, literal
from pdwatch.data.stored_months import StoredMonths, StoredPds, estimates_in
from pdwatch.data.warehouse import reading
from pdwatch.models.arrays import Bools, Ints
from pdwatch.models.lookup import places_of
from pdwatch.models.modes import MODES
from pdwatch.months import month_number
from pdwatch.validation.cohorts import EARLIEST, NEVER, BookedOverrides, Cohorts, Columns
from pdwatch.validation.findings import Scorer
from pdwatch.validation.outcomes import Outcomes
from pdwatch.validation.rating_records import RatingRecords
from pdwatch.validation.stacking import FIRM_COLUMNS, MARKS, PD_COLUMNS, stack_cohorts

ROWS_IN_MEMORY = 4_000_000
"""How many published PDs are held in memory, at about 70 bytes each. Six years of a large book would not fit."""

_MEMBERS = {"firm": np.int32, "in_book": bool} | FIRM_COLUMNS


def marks_of(flags: pd.Categorical, in_book: Bools) -> Ints:
    """Return each PD's `marks`: the flags that tests read, as bits."""
    texts = flags.categories.tolist()
    bits = [sum(1 << bit for bit, name in enumerate(MARKS) if name in text.split(",")) for text in texts]
    return np.asarray(np.array(bits, np.uint8)[flags.codes] | in_book.astype(np.uint8) << MARKS.index("in_book"))


def is_tested(scorer: Scorer, pds: pd.DataFrame) -> Bools:
    """Say which PDs are backtested: those of the book, and the market model's for all listed firms."""
    return np.asarray(pds["in_book"].to_numpy() | MODES[scorer.mode].tested_on_all_listed)


@dataclass(frozen=True)
class _HeldMonth:
    pds: Mapping[Scorer, Columns]
    book: Ints
    unscored: Mapping[str, Ints] | None


@dataclass(frozen=True, eq=False)
class PdHistory:
    """Each scorer's PDs by month number, without any margin of conservatism. It is immutable."""

    stored: StoredMonths
    sizes: Mapping[Scorer, Mapping[int, int]] = field(default_factory=dict)
    """The number of tested PDs, for each scorer and month."""
    overrides: pd.DataFrame | None = None
    """The overrides that replaced a model's PD, by `month`, if there are any."""
    _added: frozenset[int] = frozenset()
    _held: Mapping[int, _HeldMonth] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Folder, before_run: int | None = None, before_month: int = NEVER) -> "PdHistory":
        """Read which months have been published, and by which scorers."""
        earlier = f"WHERE run_id < {before_run:d}" if before_run else ""
        with reading(folder) as con:
            standing = con.execute(f"SELECT as_of, max(run_id) FROM internal.runs {earlier} GROUP BY 1").fetchall()
            runs = {month_number(as_of): run_id for as_of, run_id in standing if month_number(as_of) < before_month}
            coverage = con.execute(
                f"""SELECT as_of, firms, model, version, mode, starter FROM internal.coverage
                WHERE {is_in("run_id", runs.values())}"""
            ).fetchall()
            overrides = overrides_to_test(con, runs.values())
        sizes: dict[Scorer, dict[int, int]] = {}
        for as_of, firms, *scorer in coverage:
            sizes.setdefault(Scorer(*scorer), {})[month_number(as_of)] = firms
        return cls(StoredMonths(folder, runs), sizes, overrides if len(overrides) else None)

    @property
    def runs(self) -> Mapping[int, int]:
        return self.stored.runs

    def scorers(self, first: int = EARLIEST, last: int = NEVER) -> list[Scorer]:
        found = (scorer for scorer, months in self.sizes.items() if any(first <= month <= last for month in months))
        return sorted(found, key=lambda scorer: (scorer.model, scorer.version or 0, scorer.mode))

    def months(self, scorer: Scorer) -> list[int]:
        return sorted(self.sizes.get(scorer, ()))

    def cohorts(
        self,
        scorer: Scorer,
        outcomes: Outcomes,
        through: int = NEVER,
        records: Mapping[str, RatingRecords] | None = None,
        *,
        with_defaulted: bool = False,
    ) -> Cohorts:
        """Return all the scorer's cohorts. `through` is the month through which defaults are complete.

        `records` are the outside models' flat files, by model.
        """
        months = {month: self.columns(scorer, month) for month in self.sizes.get(scorer, ())}
        settings, own = self.stored.folder.settings, (records or {}).get(scorer.model)
        cohorts = stack_cohorts(
            months,
            outcomes,
            scorer,
            through,
            dollars_per_unit=settings.data.dollars_per_unit,
            with_defaulted=with_defaulted,
            scale=settings.ratings.scale,
            records=own,
        )
        if self.overrides is None or (rows := self.overrides[self.overrides["model"] == scorer.model]).empty:
            return cohorts
        return replace(cohorts, overrides=BookedOverrides(rows, settings.ratings.scale))

    def with_overrides(self, month: int, overridden: pd.DataFrame | None) -> "PdHistory":
        """Return the history with a new month's rows of the table `overridden`."""
        if overridden is None:
            return self
        return replace(self, overrides=pd.concat([self.overrides, overridden.assign(month=month)], join="inner"))

    def columns(self, scorer: Scorer, month: int) -> Columns:
        """Return one month's PDs, each beside what describes its firm."""
        if month in self._held and scorer in self._held[month].pds:
            return self._held[month].pds[scorer]
        return StoredPds(self.stored, scorer, month)

    def has_month(self, month: int) -> bool:
        return month in self.runs or month in self._added

    def book(self, month: int) -> Ints:
        """Return the firms that were in the book."""
        return self._held[month].book if month in self._held else self.stored.firms(month, "members", "in_book")

    def unscored(self, model: str, month: int) -> Ints:
        """Return the firms that the model is for and could not score."""
        if month in self._held and (unscored := self._held[month].unscored) is not None:
            return unscored.get(model, np.empty(0, np.int32))
        return self.stored.firms(month, "unscored", f"model = {literal(model)}")

    def with_month(
        self,
        month: int,
        pds: Mapping[Scorer, pd.DataFrame],
        members: pd.DataFrame,
        unscored: pd.DataFrame | None = None,
        book: Ints | None = None,
    ) -> "PdHistory":
        """Return the history with these PDs in place of any that the same scorers have in that month.

        `book` is needed only where the members do not include all of its firms.
        """
        firms, added = frame_columns(members, _MEMBERS), {}
        for scorer, rows in pds.items():
            if (tested := is_tested(scorer, rows)).any():
                own = frame_columns(rows, PD_COLUMNS)
                for years in ("1y", "5y"):
                    margin = rows[f"margin_{years}"].to_numpy(float, na_value=np.nan)
                    own[f"pd_{years}"] = own[f"pd_{years}"] - np.where(np.isnan(margin), 0, margin)
                kept = slice(None) if tested.all() else tested
                added[scorer] = _WithFirms({name: values[kept] for name, values in own.items()}, firms)
        sizes = {scorer: {**self.sizes.get(scorer, {}), month: len(own["firm"])} for scorer, own in added.items()}
        others = self._held[month].pds if month in self._held else {}
        without_pd = None if unscored is None else _firms_by_model(unscored)
        held = _HeldMonth({**others, **added}, firms["firm"][firms["in_book"]] if book is None else book, without_pd)
        return replace(
            self, sizes={**self.sizes, **sizes}, _added=self._added | {month}, _held={**self._held, month: held}
        )

    def without(self, scorers: Iterable[Scorer]) -> "PdHistory":
        gone = set(scorers)
        return replace(self, sizes={scorer: months for scorer, months in self.sizes.items() if scorer not in gone})

    def keeping(self, months: Iterable[int]) -> "PdHistory":
        """Return the history with at most these months in memory. The others must be published before they are used."""
        return replace(self, _held={month: self._held[month] for month in self._fitting(set(months) & set(self._held))})

    def slid(self) -> "PdHistory":
        """Return the history for a run's next stretch of months, whose tests read each stored column only once."""
        return replace(self, stored=self.stored.slid())

    def loaded(self, months: Iterable[int]) -> "PdHistory":
        """Return the history with these published months in memory, or the latest of them that fit."""
        wanted = {self.runs[month]: month for month in self._fitting(set(months) & set(self.runs) - set(self._held))}
        if not wanted:
            return self
        chosen = f"WHERE {is_in('run_id', wanted)}"
        estimates = " UNION ALL ".join(f"FROM {estimates_in(mode)}" for mode in MODES)
        pd_rows = self._groups(f"({estimates}) {chosen}", PD_COLUMNS, ["model", "mode"])
        exposures = f"SELECT run_id, firm, sum(ead) AS ead FROM internal.holdings {chosen} GROUP BY ALL"
        members = f"(FROM internal.members LEFT JOIN ({exposures}) USING (run_id, firm))"
        member_rows = self._groups(f"{members} {chosen}", _MEMBERS, ["run_id"])
        unscored_rows = self._groups(f"internal.unscored {chosen}", {"firm": np.int32}, ["model"])
        held = dict(self._held)
        for run, month in wanted.items():
            if firms := member_rows.get((run, run)):
                scorers = self.scorers(month, month)
                own = {one: _WithFirms(pd_rows[run, one.model, one.mode], firms) for one in scorers}
                without_pd = {model: rows["firm"] for (of_run, model), rows in unscored_rows.items() if of_run == run}
                held[month] = _HeldMonth(own, firms["firm"][firms["in_book"]], without_pd)
        return replace(self, _held=held)

    def fits(self, months: Iterable[int]) -> bool:
        """Say whether all these months can be in memory together."""
        return len(self._fitting(wanted := set(months))) == len(wanted)

    def _fitting(self, months: set[int]) -> list[int]:
        latest_first = sorted(months, reverse=True)
        rows = np.cumsum([sum(sizes.get(month, 0) for sizes in self.sizes.values()) for month in latest_first])
        return latest_first[: np.searchsorted(rows, ROWS_IN_MEMORY)]

    def _groups(self, source: str, types: Mapping[str, Any], keys: list[str]) -> dict[Any, dict[str, Any]]:
        """Read rows, and split them by run and by these keys, with each group's rows in firm_id order."""
        with reading(self.stored.folder) as con:
            read = read_columns(con, source, {**dict.fromkeys(keys, "category"), "run_id": np.int32, **types})
        columns, groups = {name: read[name] for name in types}, {}
        labels = pd.DataFrame({name: read[name] for name in ("run_id", *keys)}, copy=False)
        for key, rows in labels.groupby(["run_id", *keys], observed=True).indices.items():
            ordered = rows[self.stored.order(columns["firm"][rows])]
            groups[key] = {name: values[ordered] for name, values in columns.items()}
        return groups


@dataclass(frozen=True)
class _WithFirms:
    """A month's PDs, joined by key to its members. Every firm with a PD is among them."""

    pds: Mapping[str, Any]
    members: Mapping[str, Any]

    @cached_property
    def places(self) -> Ints:
        return places_of(self.pds["firm"], self.members["firm"])

    def __getitem__(self, name: str) -> Any:
        return self.pds[name] if name in self.pds else self.members[name].take(self.places)


def _firms_by_model(rows: pd.DataFrame) -> dict[str, Ints]:
    if "model" not in rows:
        return {}
    firms, (codes, models) = rows["firm"].to_numpy(np.int32), rows["model"].array.factorize()
    return {str(model): firms[codes == code] for code, model in enumerate(models)}
