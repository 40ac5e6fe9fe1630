"""The statements that a month's results rest on."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pdwatch.data.known import Known
from pdwatch.data.misscaled import STATEMENT_NUMBER
from pdwatch.data.settings import Settings
from pdwatch.data.sql import identifier, literal
from pdwatch.data.standing import Standing, firm_and, is_first
from pdwatch.data.tables import RATING_NOTCHES, STATEMENT_ITEMS, STATEMENTS, with_derived
from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.formulas import frame_name
from pdwatch.models.lookup import is_among, places_of, take
from pdwatch.models.scope import folded_names
from pdwatch.months import add_months

_FLOWS = {column.name for column in STATEMENTS.columns if column.flow}
# Fiscal years of 52 or 53 weeks end on different days.
_YEAR_APART = (345, 385)


def _without_superseded(known: Known) -> Known:
    """Leave out the statements that no day can need: too old, and well before an annual one that every day knew."""
    oldest = literal(add_months(known.days[0], -known.inputs.settings.statement_max_age_months))
    annual = f"""SELECT firm, max(period_end) AS latest FROM {known.inputs.dated(STATEMENTS, where="months = 12")}
        WHERE known_on <= {literal(known.days[0])} GROUP BY firm"""
    # A subquery that named the outer row would have DuckDB hold every column of every statement in memory.
    reach, statement = f"period_end + {_YEAR_APART[1]}", firm_and("period_end")
    still_needed = f"""SELECT {statement} FROM internal.statements LEFT JOIN ({annual}) USING (firm)
        WHERE {known.inputs.firms} AND {reach} < {oldest} AND {reach} >= coalesce(latest, period_end)"""
    return known.among(f"{reach} >= {oldest} OR {statement} IN ({still_needed})")


class KnownStatements:
    """The statements that a PD may rest on, read once for all the days, with these items and their flows annualised."""

    def __init__(self, known: Known, items: Iterable[str]) -> None:
        self._known, names = known, {f"item_{n}": item for n, item in enumerate(sorted(items))}
        columns = ["firm", "period_end", "months", "audited"]
        columns += [f"{_annualised('this', item)} AS {name}" for name, item in names.items()]
        source = f"(SELECT {with_derived(STATEMENTS)} FROM $statements) this"
        self._all = Standing.read(_without_superseded(known), STATEMENTS, STATEMENT_NUMBER, columns, source)
        batches = deque(self._all.rows.select(list(names)).to_batches())
        self._all = replace(self._all, rows=self._all.rows.drop_columns(list(names)).combine_chunks())
        self._items = dict(zip(names.values(), _in_one_piece(batches, len(names)), strict=True))
        self._firm, self._months = self._all.column("firm"), self._all.column("months").astype(np.int8)
        self._end = self._all.column("period_end").astype(np.int32)
        """In days since 1970."""

    def beside(self, firms: pd.DataFrame, *, prefer_annual: bool = True) -> pd.DataFrame:
        """Add the statement for scoring, and the one a year before it, to each row of an `as_of` and a `firm`.

        That is the latest recent one of twelve months, or failing that the latest of another length. A firm whose
        statements are all too old has `recent` false, and one with none has no `recent`.
        Without `prefer_annual` it is the latest of any length. The rows must be in the order of `as_of`.
        """
        known, keys = self._known, firms["firm"].to_numpy()
        chosen = np.full((4, len(firms)), -1)
        for day, own in zip(known.days, known.of_each_day(firms), strict=True):
            if len(keys[own]) and len(places := self._sound_at(day, is_among(self._firm, keys[own]))):
                found = self._choose(day, places, prefer_annual)
                of_firm = places_of(keys[own], self._firm[found[0]])
                chosen[:, own] = [take(row, of_firm, -1) for row in found]
        this, before = (take(self._all.order, places, -1) for places in chosen[:2])
        is_missing, rows = this < 0, self._all.rows

        def flag(holds: Bools) -> pd.arrays.BooleanArray:
            return pd.arrays.BooleanArray(holds, is_missing.copy())

        def stored(name: str, places: Ints = this) -> pd.Series:
            return rows[name].take(pa.array(places, mask=places < 0)).to_pandas(date_as_object=False)

        columns = {name: stored(name) for name in ("period_end", "months")}
        columns |= {"recent": flag(chosen[2] > 0), "short_period": flag(columns["months"].to_numpy() != 12)}
        columns["audited"] = pd.BooleanDtype().__from_arrow__(rows["audited"].take(pa.array(this, mask=is_missing)))
        columns |= {"newer_interim": flag(chosen[3] > 0), "known_on": stored("known_on")}
        columns |= {"batch_id": stored("batch_id"), "previous_batch_id": stored("batch_id", before)}
        for item, values in self._items.items():
            columns |= {frame_name(item): values.take(this), f"previous_{frame_name(item)}": values.take(before)}
        return pd.DataFrame(dict(firms.reset_index(drop=True).items()) | columns, copy=False)

    def _oldest(self, day: date) -> int:
        """Return the earliest end of a statement that is recent on this day."""
        return (add_months(day, -self._known.inputs.settings.statement_max_age_months) - date(1970, 1, 1)).days

    def _sound_at(self, day: date, wanted: Bools | bool = True) -> Ints:
        """Return the wanted statements that stand on a day and are not misscaled, by firm, end and length."""
        places, misscaled = np.flatnonzero(self._all.stands_on(day) & wanted), self._known.misscaled
        if misscaled is None or misscaled.empty:
            return places
        left_out = misscaled["subject"].to_numpy()[misscaled["as_of"].to_numpy() == np.datetime64(day)]
        return places[~np.isin(self._all.subject[places], left_out)]

    def _choose(self, day: date, places: Ints, prefer_annual: bool) -> Ints:
        """Return four rows: each firm's statement, the one a year before or −1, `recent` and `newer_interim`."""
        end, months = self._end[places], self._months[places]
        starts = np.flatnonzero(is_first(self._firm[places]))
        sizes = np.diff(starts, append=len(places))
        recent = end >= self._oldest(day)
        merit = 2 * recent.view(np.int8) + (prefer_annual & (months == 12))
        this = _last_of_each(merit == np.maximum.reduceat(merit, starts).repeat(sizes), starts, sizes)
        gap = end[this].repeat(sizes) - end
        year_apart = (months == months[this].repeat(sizes)) & (gap >= _YEAR_APART[0]) & (gap <= _YEAR_APART[1])
        before = _last_of_each(year_apart, starts, sizes)
        is_behind = gap[starts + sizes - 1] < 0
        return np.array([places[this], np.where(before < 0, -1, places[before]), recent[this], is_behind])


def _in_one_piece(batches: deque[pa.RecordBatch], count: int) -> list[Floats]:
    """Move the columns into arrays, freeing each batch in turn. They end in a gap, which the place −1 takes."""
    columns, first = np.empty((count, 1 + sum(map(len, batches)))), 0
    while batches:
        batch = batches.popleft()
        for column, values in zip(columns, batch.columns, strict=True):
            column[first : first + len(batch)] = values
        first += len(batch)
    columns[:, -1] = np.nan
    return list(columns)


def _last_of_each(holds: Bools, starts: Ints, sizes: Ints) -> Ints:
    """Return the last row of each stretch for which this holds, or −1."""
    latest = np.maximum.accumulate(np.arange(1, len(holds) + 1, dtype=np.int32) * holds)[starts + sizes - 1] - 1
    return np.where(latest < starts, -1, latest)


def year_before(known: Known, wanted: pd.DataFrame, items: Iterable[str]) -> pd.DataFrame:
    """Return the items of the statement a year before each `firm`'s `period_end`, of the same length in `months`."""
    known.con.register("wanted", wanted)
    return known.large_frame(
        f"""SELECT firm, {", ".join(item_columns(items)[1::2])}
        FROM wanted JOIN known_statements before USING (firm, months)
        WHERE wanted.period_end::DATE - before.period_end BETWEEN {_YEAR_APART[0]} AND {_YEAR_APART[1]}
        QUALIFY row_number() OVER (PARTITION BY firm ORDER BY before.period_end DESC) = 1"""
    )


def price_indices(known: Known) -> pd.DataFrame:
    """Return the `date` and `value` of the consumer price index, as known at each `as_of`, in order."""
    return known.large_frame("SELECT as_of, date, value FROM known_macro WHERE series = 'cpi' ORDER BY as_of, date")


def with_price_index(statements: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """Add the `cpi` at each statement's end, and the `previous_cpi` of a year before."""
    ends = statements["period_end"].to_numpy("datetime64[D]")
    return statements.assign(cpi=_index_at(index, ends), previous_cpi=_index_at(index, ends - np.timedelta64(365, "D")))


def _index_at(index: pd.DataFrame, days: NDArray[np.datetime64]) -> Floats:
    places = np.searchsorted(index["date"].to_numpy("datetime64[D]"), days, side="right")
    return np.asarray(np.append(np.nan, index["value"].to_numpy(float))[np.where(np.isnat(days), 0, places)])


def item_columns(items: Iterable[str]) -> list[str]:
    """Return a select list of the items of the statements `this` and `before`."""
    return [
        f"{_annualised(row, item)} AS {identifier(prefix + frame_name(item))}"
        for item in sorted(items)
        for row, prefix in (("this", ""), ("before", "previous_"))
    ]


def price_index_near(index: pd.DataFrame, day: date | None) -> tuple[date | None, float]:
    """Return the date and value of the last cpi by that day, or else of the first one. Without any, it is NaN."""
    if day is None or index.empty:
        return None, float("nan")
    days = index["date"].to_numpy("datetime64[D]")
    place = max(int(np.searchsorted(days, np.datetime64(day), side="right")) - 1, 0)
    return days[place].item(), float(index["value"].iloc[place])


def nearest_price_index(known: Known, day: date) -> tuple[date | None, float]:
    return price_index_near(price_indices(known), day)


def with_settings(settings: Settings, frame: pd.DataFrame) -> pd.DataFrame:
    """Add `dollars_per_unit`, and the `sovereign_notch` of each row's `country`."""
    notches = {name.strip().casefold(): RATING_NOTCHES[rating] for name, rating in settings.ratings.sovereigns.items()}
    codes, countries = folded_names(frame, "country")
    sovereign = np.array([notches.get(country) for country in countries], dtype=np.float64)[codes]
    return frame.assign(dollars_per_unit=settings.data.dollars_per_unit, sovereign_notch=sovereign)


def _annualised(row: str, item: str) -> str:
    if item not in STATEMENT_ITEMS:
        return f"{row}.other[{literal(item)}]"
    return f"{row}.{item} * (12 / {row}.months)" if item in _FLOWS else f"{row}.{item}"
