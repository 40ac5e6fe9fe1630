"""Defaults and exits, as the tests of PDs read them."""

from datetime import date

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.population import counted_defaults
from pdwatch.validation.outcomes import Outcomes, month_numbers


def known_outcomes(known: Known) -> Outcomes:
    events = f"""SELECT firm, date, cured_on, type, firm IN (SELECT firm FROM known_firms
        WHERE role = 'reference') AS reference
        FROM {counted_defaults(known.inputs.settings)}"""
    return Outcomes(known.frame(events))


def latest_default(known: Known, *, of_the_book: bool) -> date | None:
    """A reference firm's default says nothing about whether the borrowers' have been loaded."""
    borrowers = f"""SELECT firm FROM {known.inputs.first_seen()} WHERE known_on <= $as_of
        AND firm NOT IN (SELECT firm FROM known_firms WHERE role = 'reference')"""
    where = f"""WHERE firm NOT IN (SELECT firm FROM known_firms WHERE role = 'reference')
        OR firm IN (SELECT firm FROM known_exposures) OR NOT EXISTS ({borrowers})"""
    latest = known.scalar(f"SELECT max(date) FROM {counted_defaults(known.inputs.settings)} {where * of_the_book}")
    return latest if isinstance(latest, date) else None


def of_unknown_firm(known: Known) -> str:
    """SQL that holds for a default whose firm has no other data."""
    seen = f"SELECT firm FROM {known.inputs.first_seen()} WHERE known_on <= $as_of"
    return f"firm NOT IN (SELECT firm FROM known_firms UNION {seen})"


def exit_months(known: Known) -> pd.Series:
    """By firm, the month of its `exited_on`."""
    exits = known.frame("SELECT firm, exited_on FROM known_firms WHERE exited_on IS NOT NULL")
    return pd.Series(month_numbers(exits["exited_on"]), index=exits["firm"])
