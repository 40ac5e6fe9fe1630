"""The call list of the simulated economy, beside the rules written again as a query on the views."""

import re

import pytest

from pdwatch import InputError
from pdwatch.models.ratings import AGENCY_SCALE

BY_THE_RULES = f"""
    WITH booked AS (
        SELECT *, list_position({list(AGENCY_SCALE.names)}, rating) AS notch FROM pds WHERE is_primary AND in_book)
    SELECT DISTINCT now.as_of::VARCHAR, firm_id FROM booked now LEFT JOIN booked earlier USING (firm_id)
    WHERE now.pd_1y >= 0.05 OR contains(now.flags, 'last_market_pd') OR (
        datediff('month', earlier.as_of, now.as_of) IN (3, 12) AND now.notch >= earlier.notch + 2
        AND now.pd_1y > 0.01)"""


def test_every_month_lists_the_firms_that_the_rules_name_and_no_others(published):
    listed = published.rows("SELECT as_of::VARCHAR, firm_id FROM calls")
    assert len(listed) > 100
    assert sorted(listed) == sorted(published.rows(BY_THE_RULES))


def test_calls_are_ranked_by_the_expected_loss_of_all_a_firms_portfolios(published):
    calls = published.calls().set_index("firm_id")
    held = published.sql(
        "SELECT firm_id, sum(ead) AS ead, sum(expected_loss) AS loss FROM borrowers "
        "WHERE as_of = '2023-02-28' GROUP BY 1"
    ).set_index("firm_id")
    assert calls["rank"].tolist() == list(range(1, len(calls) + 1))
    assert calls["expected_loss"].is_monotonic_decreasing
    assert calls["ead"].tolist() == pytest.approx(held["ead"][calls.index].tolist())
    assert calls["expected_loss"].tolist() == pytest.approx(held["loss"][calls.index].tolist())


def test_a_call_is_new_if_last_months_list_lacked_the_firm(published):
    before, now = published.calls(as_of="2023-01"), published.calls()
    assert 0 < now["is_new"].sum() < len(now)
    assert now["is_new"].tolist() == (~now["firm_id"].isin(before["firm_id"])).tolist()


def test_a_listed_firms_fall_is_split_between_price_volatility_and_debt(published):
    reasons = published.sql(
        "SELECT reasons FROM calls JOIN pds USING (as_of, firm_id) WHERE is_primary AND mode = 'market' "
        "AND contains(reasons, 'distance to default')"
    )["reasons"]
    assert len(reasons)
    for reason in reasons:
        [(old, new)] = re.findall(r"went from (\S+) to (\S+):", reason)
        parts = re.findall(r"([-+]\d+\.\d+) from (?:the share price|volatility|debt)", reason)
        assert len(parts) == 3
        assert sum(map(float, parts)) == pytest.approx(float(new) - float(old), abs=0.026)


def test_the_command_gives_the_top_of_the_list(published):
    rows = published.json("calls", "--top", 2)
    assert [row["firm_id"] for row in rows] == published.calls()["firm_id"].head(2).tolist()
    assert rows[0]["as_of"] == "2023-02-28"
    said = published.cli("calls", "--top", 2).stdout
    assert rows[1]["firm_id"] in said
    assert "give a larger --top" in said
    with pytest.raises(InputError, match="2021-01 has not been published"):
        published.calls(as_of="2021-01")
