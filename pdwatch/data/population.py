"""Who is there at a month's end: the firms, the book, and those in default."""

from collections.abc import Iterable

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.sectors import NAICS, SIC
from pdwatch.data.settings import Data
from pdwatch.data.sql import is_in, literal


def counted_defaults(settings: Data) -> str:
    """A subquery of the known default events that count."""
    return f"(FROM known_defaults WHERE NOT void AND {is_in('type', settings.default_types)})"


def sector_of() -> str:
    """SQL for a firm's sector: its own text, or else that of its SIC code, or else of its NAICS code."""
    # A spreadsheet drops the leading zero of a farm's SIC code. Codes are taken to have four digits.
    sic = "CASE WHEN regexp_full_match(sic, '(1[0-9]|2[0-9]|7[0-9]|8[0-5]|9[0-7])[0-9]') THEN '0' || sic ELSE sic END"
    lookups = [
        f"{_listed(sectors.values())}[list_position({_listed(sectors)}, left({code}, {size}))]"
        for code, sectors in ((sic, SIC), ("naics", NAICS))
        for size in sorted({len(prefix) for prefix in sectors}, reverse=True)
    ]
    coded = f"CASE WHEN sic IS NOT NULL OR naics IS NOT NULL THEN coalesce({', '.join(lookups)}) END"
    return f"coalesce(sector, {coded}, 'Unassigned')"


def _listed(texts: Iterable[str]) -> str:
    """SQL for a list. As one constant it is far quicker to plan than as many."""
    return f"string_split({literal('|'.join(texts))}, '|')"


def region_of(settings: Data) -> str:
    """SQL for a firm's region."""
    cases = [
        f"WHEN lower({literal(country.strip())}) THEN {literal(region)}"
        for region, countries in settings.regions.items()
        for country in countries
    ]
    return f"CASE lower(country) {' '.join(cases)} ELSE 'other' END" if cases else "'all'"


def population(known: Known) -> pd.DataFrame:
    """One row for each firm that is in the book or has not left, indexed by its key, in firm_id order."""
    return known.large_frame(
        f"""
        WITH seen AS (SELECT firm FROM {known.inputs.first_seen()} WHERE known_on <= $as_of),
        exposed AS (SELECT DISTINCT firm FROM known_exposures),
        everyone AS (
            SELECT firm, firm_id, {sector_of()} AS sector, {region_of(known.inputs.settings)} AS region,
                country, source,
                ($as_of - founded) / 365.25 AS age_years,
                coalesce(exited_on < $as_of, FALSE) AS exited,
                coalesce(role = 'reference', FALSE) AS reference,
                under_offer_from IS NOT NULL AS under_offer,
                firm IN (FROM exposed) AS exposed,
                firm IN (SELECT firm FROM {counted_defaults(known.inputs.settings)} WHERE cured_on IS NULL)
                    AS in_default
            FROM (FROM seen UNION SELECT firm FROM known_firms WHERE coalesce(founded <= $as_of, TRUE))
            JOIN internal.firm_keys USING (firm) LEFT JOIN known_firms USING (firm)
        ), placed AS (
            SELECT *, CASE
                WHEN bool_or(exposed) OVER () THEN exposed
                WHEN bool_or(NOT reference AND firm IN (FROM seen)) OVER () THEN NOT exited AND NOT reference
                ELSE NOT exited END AS in_book
            FROM everyone
        )
        SELECT * EXCLUDE (exposed, reference) FROM placed WHERE in_book OR NOT exited ORDER BY firm_id"""
    ).set_index("firm")
