"""Default events, for those that need them without reading a whole month's inputs."""

import pandas as pd

from pdwatch.data.batches import defaults_period
from pdwatch.data.known import Known
from pdwatch.data.population import counted_defaults, default_records
from pdwatch.validation.outcomes import Outcomes


def known_outcomes(known: Known) -> Outcomes:
    """Return the default events that count."""
    events = f"SELECT firm, date, cured_on, type FROM {counted_defaults(known.inputs.settings)}"
    return Outcomes(
        known.among("firm IN (SELECT firm FROM internal.defaults)").frame(events),
        defaults_period(known.con, known.inputs.batches).first,
    )


def default_days(known: Known, *, of_the_book: bool) -> "pd.Series[pd.Timestamp]":
    """Return the days of the defaults, of any firm or of the book's."""
    events = default_records(known, known.inputs.batches)
    return events["date"][events["of_the_book"]] if of_the_book else events["date"]
