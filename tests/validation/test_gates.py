import math

import pytest

from pdwatch.validation import gates
from pdwatch.validation.findings import Finding


def rival(difference, p_value, defaults=50):
    return Finding("accuracy_comparison", "green", "", difference, expected=0.7, p_value=p_value, defaults=defaults)


@pytest.mark.parametrize(
    ("rivals", "status"),
    [
        ([rival(-0.05, 0.09)], "failed"),
        ([rival(-0.05, 0.11)], "passed"),
        ([rival(0.05, 0.001)], "passed"),
        ([rival(0.0, 1.0)], "passed"),
        ([rival(0.2, 0.0001), rival(-0.2, 0.5), rival(-0.03, 0.02)], "failed"),
        ([rival(0.2, 0.001, defaults=9)], "not_evaluated"),
        ([rival(0.2, math.nan)], "not_evaluated"),
        ([], "not_evaluated"),
    ],
)
def test_a_candidate_fails_when_any_rival_is_better_one_sided(rivals, status):
    assert gates.accuracy_gate(rivals, 0.05, 10).status == status


def test_only_a_red_level_fails_and_an_untested_one_does_not_pass():
    levels = [*(Finding("level", status, "") for status in ("green", "amber", "red", "not_evaluated")), None]
    assert [gates.level_gate(one).status for one in levels] == ["passed", "passed", "failed", *["not_evaluated"] * 2]


def test_the_limits_themselves_pass():
    assert [gates.collinearity_gate(vif, 10).status for vif in (10, 10.1, math.nan)] == ["passed", "failed", "failed"]
    assert [gates.evidence_gate(count, "defaults", 30).status for count in (30, 29)] == ["passed", "failed"]
