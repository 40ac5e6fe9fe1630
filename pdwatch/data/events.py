"""Defaults and exits, as the tests of PDs read them."""

from datetime import date

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.population import counted_defaults
from pdwatch.data.tables import FIRMS
from pdwatch.validation.outcomes import Outcomes, month_numbers

_DEFAULTERS = "firm IN (SELECT firm FROM internal.defaults)"


def known_outcomes(known: Known) -> Outcomes:
    events = f"""SELECT firm, date, cured_on, type, firm IN (SELECT firm FROM known_firms
        WHERE role = 'reference') AS reference
        FROM {counted_defaults(known.inputs.settings)}"""
    return Outcomes(known.among(_DEFAULTERS).frame(events))


def latest_default(known: Known, *, of_the_book: bool) -> date | None:
    """A reference firm's default says nothing about whether the borrowers' have been loaded."""
    borrowers = f"""SELECT firm FROM {known.inputs.first_seen()} WHERE known_on <= $as_of
        AND firm NOT IN (SELECT firm FROM known_firms WHERE role = 'reference')"""
    where = f"""WHERE firm NOT IN (SELECT firm FROM known_firms WHERE role = 'reference')
        OR firm IN (SELECT firm FROM known_exposures) OR NOT EXISTS ({borrowers})"""
    events = counted_defaults(known.inputs.settings)
    latest = known.scalar(f"SELECT max(date) FROM {events} {where if of_the_book else ''}")
    return latest if isinstance(latest, date) else None


def of_unknown_firm(known: Known) -> str:
    """SQL that holds for a default whose firm has no other data."""
    defaulters = known.inputs.among(_DEFAULTERS)
    data = f"FROM {defaulters.first_seen()} UNION ALL SELECT firm, known_on FROM {defaulters.dated(FIRMS)}"
    return f"firm NOT IN (SELECT firm FROM ({data}) WHERE known_on <= $as_of)"


def exit_months(known: Known) -> pd.Series:
    """By firm, the month of its `exited_on`."""
    leavers = known.among("firm IN (SELECT firm FROM internal.firms WHERE exited_on IS NOT NULL)")
    exits = leavers.frame("SELECT firm, exited_on FROM known_firms WHERE exited_on IS NOT NULL")
    return pd.Series(month_numbers(exits["exited_on"]), index=exits["firm"])
