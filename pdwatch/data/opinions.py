"""What others thought of a firm at a month's end: the agencies, the CDS market, and outside models."""

import pandas as pd

from pdwatch.data.known import Known, precedence
from pdwatch.data.sql import literal
from pdwatch.data.tables import CDS, RATING_NOTCHES, SCORES
from pdwatch.months import add_months

MAX_QUOTE_AGE_DAYS = 10


def agency_notches(known: Known) -> pd.DataFrame:
    """Return each firm's `notch`: the median of each agency's latest rating. A withdrawn one does not count."""
    notches = " ".join(f"WHEN {literal(rating)} THEN {literal(notch)}" for rating, notch in RATING_NOTCHES.items())
    return known.large_frame(
        f"""SELECT as_of, firm, median(CASE rating {notches} END)::DOUBLE AS notch
        FROM (SELECT as_of, firm, arg_max(rating, date) AS rating FROM known_ratings GROUP BY as_of, firm, agency)
        GROUP BY as_of, firm ORDER BY as_of"""
    )


def latest_spreads(known: Known) -> pd.DataFrame:
    """Return each firm's last CDS `spread`, if it was quoted in the month's last days."""
    latest = f"row_number() OVER (PARTITION BY as_of, firm ORDER BY date DESC, {precedence(CDS)}) = 1"
    # Each quote meets only the month in which it may stand, so that the cost does not grow with their number.
    return known.among(f"date > {literal(known.days[0])} - {MAX_QUOTE_AGE_DAYS}").large_frame(
        f"""SELECT as_of, firm, spread_bp AS spread
        FROM $cds JOIN days ON known_on <= as_of AND date > as_of - {MAX_QUOTE_AGE_DAYS}
        QUALIFY {latest} ORDER BY as_of"""
    )


def outside_scores(known: Known) -> pd.DataFrame:
    """Return each outside model's latest score for each firm, if it became known in the month or is still carried."""
    months = 1 + known.inputs.settings.carry_scores_months
    earliest = known.scalar(
        f"SELECT min(date) FROM $scores WHERE known_on > {literal(add_months(known.days[0], -months))}"
    )
    better = f"PARTITION BY model, firm ORDER BY date DESC, {precedence(SCORES)}"
    # Each row meets only the months in which it may stand, so that the cost does not grow with their number.
    return known.large_frame(
        f"""SELECT as_of, firm, model, version AS outside_version, pd_1y, pd_5y, grade,
            last_day(known_on) < as_of AS carried
        FROM (
            SELECT *, min(known_on) OVER ({better} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS replaced_on
            FROM $scores WHERE date >= {literal(earliest)}
        ) JOIN days ON known_on <= as_of AND known_on > last_day(as_of - INTERVAL {months} MONTH)
        WHERE coalesce(replaced_on > as_of, TRUE) ORDER BY as_of"""
    )
