"""Rates, inflation and output from FRED, each value dated when it was published."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated

import numpy as np
import pandas as pd
from pandas.tseries.holiday import USFederalHolidayCalendar
from pydantic import BaseModel, BeforeValidator, Field, FiniteFloat

from pdwatch.data.feeds.series import Series
from pdwatch.data.feeds.settings import Feeds
from pdwatch.data.feeds.web import ATTEMPTS, Pace, Rules, Web, key_from_environment

_LATER = "Fetch again later."
_RULES = Rules("FRED", {403: _LATER, 429: _LATER}, pause_seconds=60)
_RULES_WITH_KEY = Rules("FRED", {400: "Check the key in FRED_API_KEY.", **_RULES.refusals}, pause_seconds=60)
_DAY = timedelta(days=1)
_OVERLAP = timedelta(days=14)


class Observation(BaseModel):
    day: date = Field(alias="date")
    value: Annotated[FiniteFloat | None, BeforeValidator(lambda text: None if text in ("", ".") else text)]
    realtime_start: date | None = None
    realtime_end: date | None = None


class _Page(BaseModel):
    count: int
    offset: int
    observations: list[Observation]


@dataclass(frozen=True)
class Value:
    day: date
    value: float
    published: date | None


class Fred:
    def __init__(self, settings: Feeds, *, attempts: int = ATTEMPTS) -> None:
        self._settings, self._key = settings, key_from_environment("FRED_API_KEY")
        rules = _RULES_WITH_KEY if self._key else _RULES
        self.web = Web(rules, Pace(1, 0.6), settings.timeout_seconds, attempts=attempts, key=self._key)

    def values(self, series: Series, after: date | None) -> list[Value]:
        """Return the series, or enough of it to hold what has been published `after` that day."""
        daily = series.lag_days is None
        start = after - _OVERLAP if after and daily else None
        # A daily series is hardly revised, and has more vintages than FRED will send at once.
        vintages = bool(self._key) and not daily
        query = {"observation_start": start.isoformat()} if start else {}
        if vintages:
            query = {"realtime_start": (after + _DAY).isoformat() if after else "1776-07-04"}
            query["realtime_end"] = "9999-12-31"
        rows = self._from_api(series, query) if self._key else self._from_graph(series, start)
        if vintages and after:
            rows = [row for row in rows if (row.realtime_end or date.max) > after]
        unit = 100 if series.percent else 1
        values = [
            Value(row.day, round(row.value / unit, 12), row.realtime_start if vintages else None)
            for row in rows
            if row.value is not None
        ]
        if not values:
            raise self.web.unreadable("an empty series")
        return values

    def _from_api(self, series: Series, query: dict[str, str]) -> list[Observation]:
        url, rows = f"{self._settings.fred_api_url}/fred/series/observations", list[Observation]()
        while True:
            body = self.web.get(
                url, series_id=series.fred_id, api_key=self._key or "", file_type="json", offset=len(rows), **query
            )
            page = self.web.parse(body, _Page)
            if page.offset != len(rows) or (not page.observations and len(rows) < page.count):
                raise self.web.unreadable("a series with pages missing")
            rows += page.observations
            if len(rows) >= page.count:
                return rows

    def _from_graph(self, series: Series, start: date | None) -> list[Observation]:
        query = {"cosd": start.isoformat()} if start else {}
        body = self.web.get(f"{self._settings.fred_url}/graph/fredgraph.csv", id=series.fred_id, **query)
        lines = body.decode("utf-8-sig", errors="replace").splitlines()
        if not lines or lines[0] not in (f"observation_date,{series.fred_id}", f"DATE,{series.fred_id}"):
            raise self.web.unreadable(self.web.describe(body))
        rows = [row for row in csv.reader(lines[1:]) if row]
        if not body.endswith(b"\n") or any(len(row) != 2 for row in rows):
            raise self.web.unreadable("a table that breaks off")
        return self.web.check([{"date": day, "value": value} for day, value in rows], list[Observation])


def macro_rows(
    series: Series, values: list[Value], held: Mapping[date, float], after: date | None, settled: date
) -> pd.DataFrame:
    """Return the values that are new or revised, given the latest `held` from the fetch that reached `after`.

    None is dated on or before `after`, so the months published by then stay as they were.
    """
    latest, rows = dict(held), []
    earliest = after + _DAY if after else date.min
    values = sorted(values, key=lambda value: (value.day, value.published or date.min))
    for value, usual in zip(values, _usual_publication(series, [value.day for value in values]), strict=True):
        if value.value == latest.get(value.day) or (value.published or value.day) > settled:
            continue
        # A revision without a date is known from the day it was seen.
        published = value.published or (max(usual, settled + _DAY) if value.day in latest else usual)
        latest[value.day] = value.value
        rows.append((value.day, max(published, earliest, value.day), value.value))
    return pd.DataFrame(rows, columns=["date", "available_on", "value"])


def _usual_publication(series: Series, days: list[date]) -> list[date]:
    if series.lag_days is not None:
        return [day + timedelta(days=series.lag_days) for day in days]
    holidays = USFederalHolidayCalendar().holidays(min(days), max(days) + _OVERLAP).to_numpy("datetime64[D]")
    return list(np.busday_offset(np.array(days, "datetime64[D]"), 1, roll="backward", holidays=holidays).tolist())
