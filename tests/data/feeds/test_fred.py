import json
from datetime import date

import pytest

from pdwatch.data.feeds.faults import FeedError, StoppedError
from pdwatch.data.feeds.fred import Fred, Value, macro_rows
from pdwatch.data.feeds.series import SERIES, Series
from tests.data.feeds.sources import KEY, Reply

pytestmark = pytest.mark.usefixtures("sleeps")

SETTLED = date(2026, 6, 30)


@pytest.fixture
def keyed(monkeypatch, sources):
    monkeypatch.setenv("FRED_API_KEY", KEY)


def fetched(sources, series, *bodies, after=None, held=None):
    sources.script("/", *(body if isinstance(body, Reply) else Reply(body) for body in bodies))
    fred = Fred(sources.settings())
    with fred.web:
        return macro_rows(series, fred.values(series, after), held or {}, after, SETTLED).set_index("date")


def test_percent_becomes_a_fraction_known_the_next_working_day_and_an_empty_cell_is_a_gap(sources):
    rows = fetched(sources, SERIES["credit_spread"], sources.recorded("fred/*BAA10Y*"))
    assert list(rows.loc[date(2025, 3, 7)]) == [date(2025, 3, 10), 0.0161]
    assert rows.loc[date(2025, 5, 23), "available_on"] == date(2025, 5, 27)  # after Memorial Day
    assert date(2025, 4, 18) not in rows.index


def test_the_old_header_and_a_point_for_a_gap(sources):
    rows = fetched(sources, Series("VIXCLS", None), sources.recorded("fred/*VIXCLS*"))
    assert rows.loc[date(2018, 12, 24), "value"] == 36.07
    assert date(2018, 12, 25) not in rows.index


@pytest.mark.parametrize(
    "body",
    ["DATE,DGS1\n", "DATE,DGS1\n2024-01-02,4.", "DATE,DGS10\n2024-01-02,4.8\n", "DATE,DGS1\n2024-01-02,nan\n", "[]"],
)
def test_an_empty_cut_or_other_series_is_a_fault(sources, body):
    with pytest.raises(FeedError, match="in place of data"):
        fetched(sources, SERIES["risk_free"], body)


def test_with_a_key_every_revision_has_its_date(sources, keyed):
    rows = fetched(sources, SERIES["gdp"], sources.recorded("fred/*all_vintages*"))
    assert rows.loc[date(2024, 4, 1)].to_numpy().tolist() == [
        [date(2024, 7, 25), 28629.153],
        [date(2024, 8, 29), 28652.337],
        [date(2024, 9, 26), 29016.714],
    ]
    query = sources.requests[0].query
    assert (query["series_id"], query["realtime_start"], query["realtime_end"]) == ("GDPC1", "1776-07-04", "9999-12-31")


def test_a_later_fetch_asks_only_for_later_revisions(sources, keyed):
    held = {date(2024, 4, 1): 28652.337}
    rows = fetched(sources, SERIES["gdp"], sources.recorded("fred/*all_vintages*"), after=date(2024, 8, 31), held=held)
    assert sources.requests[0].query["realtime_start"] == "2024-09-01"
    assert list(rows.loc[date(2024, 4, 1)]) == [date(2024, 9, 26), 29016.714]


def test_pages_are_followed_to_the_count(sources, keyed):
    whole = json.loads(sources.recorded("fred/api_observations_GDP.json"))
    pages = [whole | {"offset": at, "observations": whole["observations"][at : at + 200]} for at in (0, 200)]
    assert len(fetched(sources, SERIES["gdp"], *pages)) == 315 - 4  # 1946 is four gaps
    assert [request.query["offset"] for request in sources.requests] == ["0", "200"]
    with pytest.raises(FeedError, match="pages missing"):
        fetched(sources, SERIES["gdp"], pages[0], pages[1] | {"observations": []})


def test_a_bad_key_is_named(sources, keyed):
    with pytest.raises(StoppedError, match="Check the key in FRED_API_KEY"):
        fetched(sources, SERIES["gdp"], Reply({"error_code": 400}, 400))


def test_without_dates_a_revision_or_a_late_value_never_reaches_back():
    january, february, march, may = (date(2026, month, 1) for month in (1, 2, 3, 5))
    values = [Value(january, 300, None), Value(february, 302, None), Value(march, 303, None), Value(may, 305, None)]
    rows = macro_rows(SERIES["cpi"], values, {january: 300, february: 301}, date(2026, 5, 31), SETTLED)
    assert rows.to_numpy().tolist() == [
        [february, date(2026, 7, 1), 302],
        [march, date(2026, 6, 1), 303],
        [may, date(2026, 6, 18), 305],
    ]
