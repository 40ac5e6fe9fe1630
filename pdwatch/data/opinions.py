"""What others thought of a firm at a month's end: the agencies, the CDS market, and outside models."""

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.sql import literal
from pdwatch.data.tables import RATING_NOTCHES
from pdwatch.months import add_months

MAX_QUOTE_AGE_DAYS = 10


def agency_notches(known: Known) -> pd.Series:
    """By firm, the median of each agency's latest rating. A withdrawn one does not count."""
    notches = " ".join(f"WHEN {literal(rating)} THEN {literal(notch)}" for rating, notch in RATING_NOTCHES.items())
    return known.frame(
        f"""SELECT firm, median(CASE rating {notches} END)::DOUBLE AS notch
        FROM (SELECT firm, arg_max(rating, date) AS rating FROM known_ratings GROUP BY firm, agency) GROUP BY firm"""
    ).set_index("firm")["notch"]


def latest_spreads(known: Known) -> pd.Series:
    return known.frame(
        f"""SELECT firm, arg_max(spread_bp, date) AS spread FROM known_cds
        WHERE date > $as_of - {MAX_QUOTE_AGE_DAYS} GROUP BY firm"""
    ).set_index("firm")["spread"]


def outside_scores(known: Known) -> pd.DataFrame:
    """Each outside model's latest score for each firm, if it became known in the month or is still carried."""
    fresh = f"known_on > {literal(add_months(known.as_of, -1 - known.inputs.settings.carry_scores_months))}"
    earliest = known.scalar(f"SELECT min(date) FROM $scores WHERE {fresh}")
    return known.frame(
        f"""SELECT firm, model, version AS outside_version, pd_1y, pd_5y, last_day(known_on) < $as_of AS carried
        FROM known_scores WHERE date >= {literal(earliest)}
        QUALIFY date = max(date) OVER (PARTITION BY model, firm) AND {fresh}"""
    ).set_index("firm")
