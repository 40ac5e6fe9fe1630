"""A red is answered: an issue, an owner, a recalibration that passes, two approvals, and the issue closed."""

import pytest

from pdwatch import InputError
from pdwatch.data.simulation import simulate_economy

pytestmark = pytest.mark.slow


def test_a_red_level_is_owned_mended_and_closed(desk):
    tables = simulate_economy(firms=1200, listed_share=0, years=8, seed=3, episodes=False).tables
    desk.give_frames(
        {name: tables[name] for name in ("firms", "statements", "macro", "defaults")}, defaults_through="2024-12"
    )
    desk.recalibrate("statement", by="Ann", target_1y=0.002)
    desk.approve("statement", 2, by="Bo", reason="Too hopeful a level.", override=True)

    summary = desk.run(from_="2022-12", as_of="2023-12", fail_on="red")
    [red] = [row for row in summary.issues if (row["model"], row["test"]) == ("statement", "level")]
    assert (summary.reached_fail_on, red["severity"], red["owner"]) == (True, "red", None)
    issue_id = red["issue_id"]
    desk.issue("assign", issue_id, by="Bo", reason="It is her model.", owner="Ann", due="2024-03")
    desk.issue("respond", issue_id, by="Ann", reason="We will go back to the long-run rate.")

    candidate = desk.recalibrate("statement")
    assert {gate["status"] for gate in candidate.gates} == {"passed"}, candidate.gates
    first = desk.approve("statement", 3, by="Bo", reason="It passes.", condition="Review the level in a year.")
    assert (first.action, first.issues) == ("endorse", [])
    with pytest.raises(InputError, match="while its finding is red"):
        desk.issue("close", issue_id, by="Ann", reason="Nearly there.")
    [condition] = desk.approve("statement", 3, by="Cy", reason="Agreed.").issues
    desk.issue("close", issue_id, by="Ann", reason="Version 3 is in force.")

    after = desk.run(as_of="2024-01", fail_on="red")
    assert not after.reached_fail_on
    register = desk.issues().set_index("issue_id")
    assert list(register.loc[issue_id, ["state", "owner"]]) == ["closed", "Ann"]
    assert list(register.loc[condition, ["state", "raised_by"]]) == ["open", "Bo"]
    assert desk.value(
        "SELECT count(*) FROM findings WHERE as_of = '2023-12-31' AND test = 'level' AND status = 'red' AND in_force"
    )
    assert desk.audit().problems == []
