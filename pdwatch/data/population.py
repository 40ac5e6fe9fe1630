"""Who is there at a month's end: the firms, the book, and those in default."""

from collections.abc import Iterable, Sequence
from datetime import date

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.sectors import NAICS, SIC
from pdwatch.data.settings import Data
from pdwatch.data.sql import is_in, literal
from pdwatch.data.tables import EXPOSURES, FIRMS

NO_SECTOR = "Unassigned"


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
    return known.large_frame(
        f"""
        WITH seen AS (SELECT as_of, firm, TRUE AS seen FROM {known.inputs.first_seen()} JOIN days ON known_on <= as_of),
        exposed AS (SELECT DISTINCT as_of, firm, TRUE AS exposed FROM known_exposures),
        defaulted AS (
            SELECT DISTINCT as_of, firm, TRUE AS defaulted
            FROM {counted_defaults(known.inputs.settings)} WHERE cured_on IS NULL
        ), everyone AS (
            SELECT as_of, firm, firm_id, {sector_of()} AS sector, {region_of(known.inputs.settings)} AS region,
                country, source,
                (as_of - founded) / 365.25 AS age_years,
                coalesce(exited_on < as_of, FALSE) AS exited,
                coalesce(role = 'reference', FALSE) AS reference,
                under_offer_from IS NOT NULL AS under_offer,
                exposed IS NOT NULL AS exposed, defaulted IS NOT NULL AS in_default, seen IS NOT NULL AS seen
            FROM seen FULL JOIN known_firms USING (as_of, firm) JOIN internal.firm_keys USING (firm)
            LEFT JOIN exposed USING (as_of, firm) LEFT JOIN defaulted USING (as_of, firm)
            WHERE seen.seen OR coalesce(founded <= as_of, TRUE)
        ), placed AS (
            SELECT *, CASE
                WHEN as_of >= (SELECT min(known_on) FROM {known.inputs.days(EXPOSURES)}) THEN exposed
                WHEN bool_or(NOT reference AND seen) OVER same_day THEN NOT exited AND NOT reference
                ELSE NOT exited END AS in_book
            FROM everyone WINDOW same_day AS (PARTITION BY as_of)
        )
        SELECT * EXCLUDE (exposed, reference, seen) FROM placed WHERE in_book OR NOT exited ORDER BY as_of, firm_id"""
    )


def exposures(known: Known, assumed_lgd: float) -> pd.DataFrame:
    """Return each firm's `ead` in each portfolio's latest snapshot, and that times its LGD as `at_risk`."""
    # A fixed order keeps the last digit, and so the results' hash, the same on every run.
    return known.large_frame(
        f"""SELECT * EXCLUDE (firm_id) FROM (
            SELECT as_of, portfolio, firm, list_sum(list_sort(list(ead))) AS ead, bool_or(lgd IS NULL) AS assumed_lgd,
                list_sum(list_sort(list(ead * coalesce(lgd, {literal(assumed_lgd)})))) AS at_risk
            FROM known_exposures GROUP BY as_of, portfolio, firm)
        JOIN internal.firm_keys USING (firm) ORDER BY as_of, portfolio, firm_id"""
    )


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
    seen, firms = known.inputs.first_seen(), known.inputs.dated(FIRMS)
    return known.large_frame(
        f"""WITH seen AS MATERIALIZED (FROM {seen}),
        reference AS MATERIALIZED (SELECT as_of, firm, role FROM known_firms WHERE role = 'reference'),
        with_borrowers AS (
            SELECT DISTINCT as_of FROM seen JOIN days ON known_on <= as_of ANTI JOIN reference USING (as_of, firm)),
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
