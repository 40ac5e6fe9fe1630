import math

import pytest

from pdwatch.validation import data_findings as judge
from pdwatch.validation.policy import Policy


@pytest.mark.parametrize(("lost", "status"), [(4, "green"), (5, "amber"), (19, "amber"), (20, "red")])
def test_lost_firms_are_amber_at_5_percent_and_red_at_20(lost, status):
    assert judge.judge_lost(lost, 100, Policy()).status == status


@pytest.mark.parametrize(("stale", "status"), [(4, "green"), (5, "amber"), (100, "amber")])
def test_stale_data_is_amber_at_5_percent(stale, status):
    assert judge.judge_stale("prices", stale, 100, Policy()).status == status


@pytest.mark.parametrize(
    ("share", "before", "firms", "status"),
    [
        (0.3, 0.29, 100, "green"),
        (0.3, 0.2, 100, "amber"),
        (1, 0, 100, "amber"),
        (1, 1, 100, "not_evaluated"),
        (0.3, None, 100, "not_evaluated"),
        (0.3, math.nan, 100, "not_evaluated"),
        (math.nan, 0.1, 0, "not_evaluated"),
    ],
)
def test_a_missing_input_is_green_only_on_evidence(share, before, firms, status):
    finding = judge.judge_missing("roa", share, before, firms, Policy())
    assert (finding.status, "nan" in finding.message) == (status, False)


def test_no_defaults_do_not_vouch_for_the_ids():
    found = [judge.judge_unknown_defaults(*given).status for given in (([], 0), ([], 3), (["x"], 3))]
    assert found == ["not_evaluated", "green", "amber"]


def test_a_changed_setting_is_named_and_a_new_one_is_no_change():
    changes = judge.changed_settings({"policy": {"a": 1, "b": 2}}, {"policy": {"a": 1, "b": 3, "c": 4}})
    assert (changes, judge.judge_settings(changes).status) == (["policy.b from 2 to 3"], "amber")
