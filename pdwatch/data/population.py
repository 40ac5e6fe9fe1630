"""Who is there at a month's end: the firms, the book, and those in default."""

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.settings import Data
from pdwatch.data.sql import is_in


def counted_defaults(settings: Data) -> str:
    """A subquery of the known default events that count."""
    return f"(FROM known_defaults WHERE NOT void AND {is_in('type', settings.default_types)})"


def population(known: Known) -> pd.DataFrame:
    """One row for each firm that is in the book or has not left, indexed by its key, in firm_id order."""
    return known.frame(
        f"""
        WITH seen AS (SELECT firm FROM {known.inputs.first_seen()} WHERE known_on <= $as_of),
        exposed AS (SELECT DISTINCT firm FROM known_exposures),
        everyone AS (
            SELECT firm, firm_id, coalesce(sector, 'Unassigned') AS sector, 'all' AS region,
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
