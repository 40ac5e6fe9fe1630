from datetime import date

import pytest

from pdwatch.months import add_months
from pdwatch.validation.causes import Cause, first_call, open_months, split_accepted, worsening
from pdwatch.validation.findings import Finding, as_rows

STATUSES = {"g": "green", "a": "amber", "r": "red", "-": "not_evaluated"}


def month(number):
    return add_months(date(2020, 1, 31), number - 1)


def finding(test="level", status="red", as_of=1, **more):
    return as_rows([Finding(test, status, "Seen.", **{"model": "m", "horizon": 12} | more)], as_of=month(as_of))[0]


def history(statuses):
    rows = [finding(status=STATUSES[letter], as_of=number) for number, letter in enumerate(statuses, 1)]
    return open_months(rows)[Cause("m", "level", None)]


@pytest.mark.parametrize(
    ("statuses", "called", "began"),
    [("gr", 2, 2), ("gaaa", 4, 2), ("aar", 3, 1), ("aagaa", None, None), ("aa-aa", None, None), ("aagaaa", 6, 4)],
)
def test_a_red_or_a_third_amber_in_a_row_calls_for_an_issue(statuses, called, began):
    call = first_call(history(statuses), since=month(1))
    assert (call and (call.as_of, call.began)) == (called and (month(called), month(began)))


def test_a_backfill_passes_over_what_ended_long_ago_but_dates_a_standing_red_from_its_start():
    assert first_call(history("rrggg"), since=month(3)) is None
    assert first_call(history("rgrrr"), since=month(5)).as_of == month(3)


def test_one_cause_has_every_version_mode_horizon_segment_and_input():
    rows = [
        finding(version=1, mode="cca"),
        finding(version=2, mode="fso", horizon=60, segment_by="sector", segment="Energy"),
        finding("level_years"),
        finding("psi", subject="leverage"),
        finding("psi", subject="pd"),
        finding(model="other"),
        finding("accuracy_ratio", in_force=False),
        finding("feed", model=None, subject="sec"),
        finding("feed", model=None, subject="fred"),
    ]
    assert [tuple(vars(cause).values()) for cause in open_months(rows)] == [
        *(("m", "level", None), ("m", "psi", None), ("other", "level", None)),
        *((None, "feed", "sec"), (None, "feed", "fred")),
    ]


ENERGY = {"segment_by": "sector", "segment": "Energy"}


@pytest.mark.parametrize(
    ("test", "accepted", "now", "is_worse"),
    [
        ("accuracy_ratio", {"value": 0.30}, {"value": 0.26}, False),
        ("accuracy_ratio", {"value": 0.30}, {"value": 0.24}, True),
        ("accuracy_ratio", {"value": 0.10}, {"value": 0.30}, False),
        ("accuracy_drift", {"value": -0.12}, {"value": -0.18}, True),
        ("auc_initial", {"value": 0.70}, {"value": 0.60}, True),
        ("level", {"value": 0.04, "expected": 0.01}, {"value": 0.08, "expected": 0.02}, False),
        ("level", {"value": 0.04, "expected": 0.01}, {"value": 0.03, "expected": 0.005}, True),
        ("psi", {"value": 0.4}, {"value": 0.49}, False),
        ("psi", {"value": 0.4}, {"value": 0.51}, True),
        ("psi", {"value": 0.4, "subject": "size"}, {"value": 0.3, "subject": "leverage"}, True),
        ("spiegelhalter", {"value": -4.0}, {"value": -4.0}, False),
        ("spiegelhalter", {"value": -4.0}, {"value": -6.0}, True),
        ("factor", {}, {}, False),
        ("accuracy_ratio", {"value": 0.3, "status": "amber"}, {"value": 0.3}, True),
        ("accuracy_ratio", {"value": 0.3, **ENERGY}, {"value": 0.3}, True),
        ("accuracy_ratio", {"value": 0.3}, {"value": 0.2, **ENERGY}, False),
    ],
)
def test_what_is_worse_than_was_accepted(test, accepted, now, is_worse):
    [[before]], [[after]] = (open_months([finding(test, **one)]).values() for one in (accepted, now))
    assert bool(worsening(test, before.reds, after.reds)) is is_worse


def test_only_an_accepted_issues_own_findings_are_set_apart():
    own, others = [finding(), finding("level_latest")], [finding("psi"), finding(model="n"), finding(status="green")]
    issues = [finding() | {"state": "accepted"}, finding("psi") | {"state": "open"}]
    assert split_accepted(own + others, issues) == (others, own)
