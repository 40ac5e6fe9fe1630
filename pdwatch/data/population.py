"""Who is there at a month's end: the firms, the book, and those in default."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.column_arrays import labels_of
from pdwatch.data.dating import ALWAYS
from pdwatch.data.known import Known
from pdwatch.data.sectors import NAICS, SIC
from pdwatch.data.settings import Data
from pdwatch.data.sql import is_in, literal
from pdwatch.data.standing import Standing, is_first, repeated
from pdwatch.data.tables import EXPOSURES, FIRMS
from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.lookup import is_among, places_of, take

NO_SECTOR = "Unassigned"
_NEVER = np.datetime64("NaT", "D")
TEXTS, _DATES = ["sector", "region", "country", "source"], ("founded", "exited_on", "under_offer_from")


def counted_defaults(settings: Data) -> str:
    """Return a subquery of the known default events that count."""
    return f"(FROM known_defaults WHERE NOT void AND {is_in('type', settings.default_types)})"


def sector_of() -> str:
    """Return SQL for a firm's sector: its own text, or else that of its SIC code, or else of its NAICS code."""
    # A spreadsheet drops the leading zero of a farm's SIC code. Codes are taken to have four digits.
    sic = "CASE WHEN regexp_full_match(sic, '(1[0-9]|2[0-9]|7[0-9]|8[0-5]|9[0-7])[0-9]') THEN '0' || sic ELSE sic END"
    lookups = [
        f"{_listed(sectors.values())}[list_position({_listed(sectors)}, left({code}, {size}))]"
        for code, sectors in ((sic, SIC), ("naics", NAICS))
        for size in sorted({len(prefix) for prefix in sectors}, reverse=True)
    ]
    coded = f"CASE WHEN sic IS NOT NULL OR naics IS NOT NULL THEN coalesce({', '.join(lookups)}) END"
    return f"coalesce(sector, {coded}, '{NO_SECTOR}')"


def _listed(texts: Iterable[str]) -> str:
    """Return SQL for a list. As one constant it is far quicker to plan than as many."""
    return f"string_split({literal('|'.join(texts))}, '|')"


def region_of(settings: Data) -> str:
    """Return SQL for a firm's region."""
    cases = [
        f"WHEN lower({literal(country.strip())}) THEN {literal(region)}"
        for region, countries in settings.regions.items()
        for country in countries
    ]
    return f"CASE lower(country) {' '.join(cases)} ELSE 'other' END" if cases else "'all'"


def population(known: Known) -> pd.DataFrame:
    """Return a row for each `as_of` and each firm that is in the book or has not left, in firm_id order."""
    return KnownFirms(known).population(known)


class KnownFirms:
    """Every firm, with each version of its details. They are read once, for any days up to `as_of`."""

    def __init__(self, known: Known) -> None:
        self._ids = known.arrow(
            f"SELECT firm, firm_id FROM internal.firm_keys WHERE {known.inputs.firms} ORDER BY firm_id"
        ).combine_chunks()
        self.keys = self._ids["firm"].to_numpy()
        """In firm_id order."""
        texts = zip(TEXTS, (sector_of(), region_of(known.inputs.settings), "country", "source"), strict=True)
        columns = [f"{value} AS {name}" for name, value in texts]
        columns += [*_DATES, "role IS NOT DISTINCT FROM 'reference' AS reference"]
        # The first row in order is that of a firm about which no details are known.
        blank = f"SELECT -1 AS firm, {literal(ALWAYS)} AS known_on, 0 AS batch_id, 0 AS position"
        self._details = Standing.read(known, FIRMS, "firm::BIGINT", columns, f"(FROM $firms UNION ALL BY NAME {blank})")
        self._texts = {
            name: labels_of(self._details.rows[name].to_pandas()).take(self._details.order) for name in TEXTS
        }
        self._state = [self._details.column(name) for name in (*_DATES, "reference")]
        seen = known.arrow(f"FROM {known.inputs.first_seen()}")
        self._seen_on = take(seen["known_on"].to_numpy(), places_of(self.keys, seen["firm"].to_numpy()), _NEVER)
        self._first_snapshot = known.scalar(f"SELECT min(known_on) FROM {known.inputs.days(EXPOSURES)}") or date.max

    def population(self, known: Known, among: Ints | None = None) -> pd.DataFrame:
        """Return the population on each of the days, or what it would be with only the firms `among` these.

        The `TEXTS` are categories, some of which no firm of that day may have.
        """
        chosen = np.arange(len(self.keys)) if among is None else np.flatnonzero(is_among(self.keys, among))
        keys, seen_on, details = self.keys[chosen], self._seen_on[chosen], self._details
        founded, exited_on, offered_on, reference = self._state
        exposed = _on_each_day(known, "known_exposures", keys)
        defaulted = _on_each_day(known, f"{counted_defaults(known.inputs.settings)} WHERE cured_on IS NULL", keys)
        months = []
        for as_of, is_exposed, in_default in zip(known.days, exposed, defaulted, strict=True):
            day, standing = np.datetime64(as_of), details.at(as_of)[1:]
            own = take(standing, places_of(keys, details.subject[standing]), 0)
            seen, exited, is_borrower = seen_on <= day, exited_on[own] < day, ~reference[own]
            in_book = ~exited & (is_borrower | ~(is_borrower & seen).any())
            in_book = is_exposed if as_of >= self._first_snapshot else in_book
            kept = np.flatnonzero((seen | (own > 0) & ~(founded[own] > day)) & (in_book | ~exited))
            own = own[kept]
            state = {"age_years": (day - founded[own]) / np.timedelta64(1, "D") / 365.25, "exited": exited[kept]}
            state |= {"under_offer": offered_on[own] <= day, "in_default": in_default[kept], "in_book": in_book[kept]}
            months.append({"as_of": np.full(len(kept), day, "datetime64[ms]"), "id": kept, "details": own} | state)
        rows = {name: np.concatenate([month[name] for month in months]) for name in months[0]}
        named, own = self._ids.take(chosen[rows.pop("id")]), rows.pop("details")
        described = {name: texts.take(own) for name, texts in self._texts.items()}
        first = {"as_of": rows.pop("as_of")} | dict(named.to_pandas().items()) | described
        return pd.DataFrame(first | rows, copy=False)


def _on_each_day(known: Known, rows: str, firms: Ints) -> Iterator[Bools]:
    """Say for each of the days which of these firms are among the rows."""
    found = known.arrow(f"SELECT as_of, firm FROM {rows}")
    as_of, keys = (column.to_numpy() for column in found.columns)
    return (is_among(firms, keys[as_of == np.datetime64(day)]) for day in known.days)


def exposures(known: Known, firms: Ints, assumed_lgd: float) -> pd.DataFrame:
    """Return each firm's `ead` in each portfolio's latest snapshot, and that times its LGD as `at_risk`.

    A portfolio's rows are in the order of `firms`, which must hold every key.
    """
    rows = known.arrow(
        f"""SELECT as_of, portfolio, firm, ead, lgd IS NULL AS assumed_lgd, snapshot,
            ead * coalesce(lgd, {literal(assumed_lgd)}) AS at_risk
        FROM $exposures JOIN (SELECT *, row_number() OVER (ORDER BY as_of, portfolio) AS snapshot
            FROM {known.snapshots()}) USING (portfolio, date, batch_id)"""
    )
    holding = rows["snapshot"].to_numpy() * len(firms) + places_of(rows["firm"].to_numpy(), firms)
    order = np.argsort(holding)
    holding = holding[order]
    first, shared = is_first(holding), repeated(holding)
    kept, number = order[first], np.cumsum(first) - 1

    def total(name: str) -> Floats:
        # Adding from the smallest up keeps the last digit, and so the results' hash, the same on every run.
        amounts = np.asarray(rows[name].to_numpy()[order], float)
        amounts[shared] = amounts[shared][np.lexsort([amounts[shared], number[shared]])]
        return np.bincount(number, amounts).astype(float)

    held = rows.select(["as_of", "firm"]).take(kept).to_pandas(date_as_object=False)
    held.insert(1, "portfolio", labels_of(rows["portfolio"].to_pandas()).take(kept))
    return held.assign(ead=total("ead"), assumed_lgd=total("assumed_lgd") > 0, at_risk=total("at_risk"))


def snapshot_dates(known: Known) -> dict[date, dict[str, date]]:
    """Return, for each `as_of`, the date of each open portfolio's latest snapshot."""
    dates: dict[date, dict[str, date]] = {as_of: {} for as_of in known.days}
    query = known.expand(f"SELECT as_of, portfolio, date FROM {known.snapshots()} ORDER BY portfolio")
    for as_of, portfolio, day in known.con.execute(query).fetchall():
        dates[as_of][portfolio] = day
    return dates


def default_records(known: Known, earlier_batches: Sequence[int]) -> pd.DataFrame:
    """Return the defaults that count at each `as_of`, in firm_id order, with what the data checks ask about them.

    A reference firm's default is not `of_the_book`, since it says nothing about whether the borrowers' have been
    loaded. An `unknown_firm` has no other data. A default is `newly_loaded` if none of `earlier_batches` had it.
    """
    ever_reference = "firm IN (SELECT firm FROM internal.firms WHERE role = 'reference')"
    first_borrower = f"SELECT min(known_on) FROM {known.inputs.among(f'NOT {ever_reference}').evidence()}"
    known = known.among(f"{ever_reference} OR firm IN (SELECT firm FROM internal.defaults)")
    seen, firms = known.inputs.first_seen(), known.inputs.dated(FIRMS)
    return known.large_frame(
        f"""WITH seen AS MATERIALIZED (FROM {seen}),
        reference AS MATERIALIZED (SELECT as_of, firm, role FROM known_firms WHERE role = 'reference'),
        with_borrowers AS (
            SELECT as_of FROM seen JOIN days ON known_on <= as_of ANTI JOIN reference USING (as_of, firm)
            UNION FROM days WHERE as_of >= ({first_borrower})),
        described AS (FROM seen UNION ALL SELECT firm, known_on FROM {firms})
        SELECT as_of, firm, firm_id, date, cured_on, type, known_on, role IS NOT NULL AS reference,
            role IS NULL OR as_of NOT IN (FROM with_borrowers)
                OR EXISTS (FROM known_exposures WHERE as_of = event.as_of AND firm = event.firm) AS of_the_book,
            NOT EXISTS (FROM described WHERE firm = event.firm AND known_on <= event.as_of) AS unknown_firm,
            NOT EXISTS (FROM $defaults WHERE (firm, date) = (event.firm, event.date) AND known_on <= event.as_of
                AND {is_in("batch_id", earlier_batches)}) AS newly_loaded
        FROM {counted_defaults(known.inputs.settings)} event JOIN internal.firm_keys USING (firm)
        LEFT JOIN reference USING (as_of, firm) ORDER BY as_of, firm_id, date"""
    )


def exits(known: Known) -> pd.DataFrame:
    """Return the firms known to have left by each `as_of`, with the number of the `month` in which they did."""
    leavers = known.among("firm IN (SELECT firm FROM internal.firms WHERE exited_on IS NOT NULL)")
    return leavers.large_frame(
        """SELECT as_of, firm, datediff('month', DATE '1970-01-01', exited_on) AS month
        FROM known_firms WHERE exited_on IS NOT NULL ORDER BY as_of, firm"""
    )
