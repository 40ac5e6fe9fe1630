"""Each way in which one person could make a red vanish, and the second person who sees it."""

import json
import os
from contextlib import contextmanager

import pytest

from pdwatch.data.folder import Folder, system_account
from pdwatch.data.warehouse import writing
from pdwatch.errors import InputError
from pdwatch.registry import ledger
from pdwatch.tasks.workspaces.creation import open_workspace
from tests.tasks.monitoring.steps import publish_plainly

ANN, BO = {"by": "Ann Lee", "reason": "agreed"}, {"by": "Bo Chen", "reason": "agreed"}
LISTED = '[approval]\npropose_after_months = 0\napprovers = ["Ann Lee", "Bo Chen"]\n'
STRICT = f"{LISTED}strict = true\n"
WITH_MAX = LISTED.replace('"]', '", "Max"]')
OUTSIDE = '[portfolio]\nprimary_order = ["outside"]\n'
DEFAULTS = "firm_id,date,type\nA,2020-03-10,bankruptcy\nB,2021-05-10,bankruptcy"


@contextmanager
def another_account(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: 54321)
        yield


def guarded(desk, settings=LISTED):
    desk.configure(settings)
    desk.give("defaults", DEFAULTS, defaults_through="2021-12")
    return desk


def enter(desk, settings):
    """Edit the settings, and run a command that writes."""
    desk.configure(settings)
    desk.give("firms", "firm_id\nA")


def unconfirmed(findings):
    return [(row["status"], row["subject"]) for row in findings if row["test"] == "unconfirmed_change"]


def test_a_new_approver_who_turns_off_a_gate_is_confirmed_only_by_an_old_one(desk):
    assert guarded(desk).confirm() == []  # the first list has nobody to confirm it
    entries = desk.value("SELECT count(*) FROM ledger")
    desk.configure(f"{WITH_MAX}gate_level = false")
    [change] = desk.json("confirm")
    assert (change["id"], change["entry"], change["loosens"]) == ("settings", None, True)
    assert "'Max']; approval.gate_level from True to False" in change["change"]
    assert unconfirmed(desk.status().findings) == [("amber", "settings")]
    assert desk.value("SELECT count(*) FROM ledger") == entries

    refusal = desk.cli("confirm", "settings", "--by", "Max", "--reason", "mine", code=2).stderr
    assert "Max is not among the last confirmed" in refusal
    [(account, details)] = desk.rows(f"SELECT account, details FROM ledger WHERE entry = {entries + 1}")
    assert account == system_account()
    assert {"name": "approval.gate_level", "old": True, "new": False} in json.loads(details)["changes"]
    assert "does not show two people" in desk.confirm(entries + 1, **BO).message
    assert (desk.confirm(), unconfirmed(desk.status().findings)) == ([], [])
    with pytest.raises(InputError, match="Bo Chen has already confirmed"):
        desk.confirm(entries + 1, **ANN)
    assert desk.audit().notes == [f"Entries that were confirmed from the system account that made them: {entries + 1}."]


@pytest.mark.parametrize(
    ("edited", "seen"),
    [
        (f'{LISTED}[data]\ndefault_types = ["other"]', "data.default_types from"),
        ("[approval]\npropose_after_months = 0", "approval.approvers from ['Ann Lee', 'Bo Chen'] to []"),
    ],
)
def test_a_change_that_is_put_back_after_one_command_still_waits(desk, edited, seen):
    enter(guarded(desk), edited)
    [first] = desk.confirm()
    enter(desk, LISTED)
    [change] = desk.confirm()
    assert (seen in first.change, f"for a time, {seen}" in change.change, change.loosens) == (True, True, True)
    with pytest.raises(InputError, match=f"Entry {change.entry} has replaced entry {first.entry}"):
        desk.confirm(first.entry, **BO)


def test_each_way_to_lose_defaults_waits_and_an_ordinary_load_does_not(desk):
    guarded(desk).give("defaults", "firm_id,date\nC,2022-02-01", defaults_through="2022-06")
    desk.withdraw(desk.give("firms", "firm_id\nZ").batch_id)  # nothing has read it
    assert desk.confirm() == []
    desk.give("defaults", DEFAULTS, defaults_through="2021-12")
    desk.give("defaults", "firm_id,date", defaults_from="2021-01")
    desk.give("defaults", "firm_id,date,type,void\nA,2020-03-10,technical,false\nB,2021-05-10,bankruptcy,true")
    assert "until a second person confirms it" in desk.cli("withdraw", 2).stderr
    assert [one.change for one in desk.confirm()] == [
        "Batch 4 (defaults.csv) moves --defaults-through back from 2022-06 to 2021-12.",
        "Batch 5 (defaults.csv) moves --defaults-from forward from 2020-03 to 2021-01.",
        "Batch 6 (defaults.csv) voids or retypes 2 defaults that counted (A on 2020-03-10, B on 2021-05-10).",
        "Withdrawal of batch 2: 1 row of defaults from defaults.csv.",
    ]
    assert len(unconfirmed(desk.status().findings)) == 4
    assert desk.rows("SELECT firm_id, type FROM defaults") == [("A", "technical")]


def test_a_default_hidden_behind_an_earlier_one_or_voided_from_a_later_day_waits(desk):
    guarded(desk).give("defaults", "firm_id,date,cured_on\nA,2015-01-05,2016-01-05\nB,2021-08-10,")
    assert desk.confirm() == []  # neither touches the year before a default that counted
    desk.give("defaults", "firm_id,date,cured_on\nA,1999-01-05,2020-03-09")
    desk.give("defaults", "firm_id,date,void,available_on\nB,2021-05-10,true,2099-01-01")
    hidden, voided = (one.change for one in desk.confirm())
    assert "in default already before 2 defaults that counted (A on 2015-01-05, A on 2020-03-10)" in hidden
    assert "voids or retypes 1 default that counted (B on 2021-05-10)" in voided


def test_one_approver_who_retires_a_model_or_rolls_it_back_is_confirmed_by_another(desk):
    desk.configure(LISTED)
    desk.retire("statement", **ANN)
    desk.rollback("statement", **ANN)
    retired, restored = desk.confirm()
    assert retired.change.startswith("Ann Lee decided alone, for the reason 'agreed', that statement scores no firm")
    assert (retired.loosens, restored.loosens, len(unconfirmed(desk.status().findings))) == (True, False, 2)
    with pytest.raises(InputError, match="Ann Lee made entry"):
        desk.confirm(retired.id, **ANN)


def test_restating_with_hindsight_waits_as_one_change_that_counts_the_reds_it_took_away(desk):
    def scores(failing, others):
        rows = (f"F{firm},2020-01-31,own,{failing if firm < 20 else others}" for firm in range(200))
        desk.give("scores", "\n".join(["firm_id,date,model,pd_1y", *rows, "F199,2021-01-31,own,0.01"]))

    desk.configure(LISTED)
    desk.give("defaults", "\n".join(["firm_id,date", *(f"F{firm},2020-06-10" for firm in range(20))]))
    scores(0.001, 0.002)
    for month in ("2020-01", "2021-01"):
        publish_plainly(desk, month)
    reds = "SELECT count(*) FROM findings WHERE status = 'red'"
    before = desk.value(reds)
    publish_plainly(desk, "2020-01", restate="nothing new")
    assert desk.confirm() == []

    scores(0.9, 0.01)
    for month in ("2020-01", "2021-01"):
        publish_plainly(desk, month, restate="a typo")
    [change] = desk.confirm()
    assert change.change == (
        "A restatement changed the results of 2 months, from 2020-01 to 2021-01, for the reason 'a typo'. "
        f"It took away {before - desk.value(reds)} red findings."
    )
    assert (change.loosens, unconfirmed(desk.status().findings)) == (True, [("amber", "restatement")])


def test_without_approvers_a_change_is_entered_and_nothing_waits(desk):
    enter(guarded(desk, ""), OUTSIDE)
    desk.give("defaults", "firm_id,date", defaults_through="2020-12")
    assert desk.rows("SELECT action FROM ledger ORDER BY entry DESC LIMIT 2") == [("load",), ("settings",)]
    assert desk.confirm() == []


def test_strict_keeps_the_confirmed_settings_until_another_account_confirms(desk, monkeypatch):
    guarded(desk, STRICT).configure(LISTED + OUTSIDE)
    assert "so these changes do not: portfolio.primary_order" in desk.cli("withdraw", 9, code=2).stderr
    applied = open_workspace(desk.path).settings
    assert (applied.approval.strict, applied.portfolio.primary_order[0] != "outside") == (True, True)
    monkeypatch.setenv("LOGNAME", "bo")
    with pytest.raises(InputError, match="under this system account"):
        desk.confirm("settings", **BO)

    enter(desk, STRICT)  # it never applied, so to put the file back is to turn it down
    assert desk.confirm() == []
    desk.configure(LISTED + OUTSIDE)
    with pytest.raises(InputError, match="Ann Lee made entry"):
        desk.confirm("settings", **ANN)
    with another_account(monkeypatch):
        with pytest.raises(InputError, match="Ann Lee made entry"):
            desk.confirm("settings", **ANN)
        desk.confirm("settings", **BO)
    applied = open_workspace(desk.path).settings
    assert (applied.approval.strict, applied.portfolio.primary_order[0]) == (False, "outside")


def test_strict_holds_from_when_it_is_entered_though_nobody_has_confirmed_it(desk):
    enter(guarded(desk), STRICT)
    enter(desk, LISTED)
    assert open_workspace(desk.path).settings.approval.strict
    with pytest.raises(InputError, match="under this system account"):
        desk.confirm("settings", **BO)
    enter(desk, STRICT)
    assert desk.confirm("settings", **BO).change == "The settings were changed: approval.strict from False to True."


def test_strict_holds_a_withdrawal_or_a_moved_date_and_audit_checks_the_batches(desk, monkeypatch):
    assert "stays in use" in guarded(desk, STRICT).cli("withdraw", 1).stdout
    assert "already waits" in desk.cli("withdraw", 1, code=2).stderr
    for _ in range(2):
        assert desk.give("defaults", "firm_id,date", defaults_through="2020-12").status == "held"
    assert (desk.value("SELECT count(*) FROM defaults"), desk.status().defaults_through.year) == (2, 2021)
    withdrawal, moved = desk.confirm()
    desk.confirm(withdrawal.id, decline=True, **ANN)
    desk.withdraw(1)
    with another_account(monkeypatch):
        desk.confirm(moved.id, **BO)
        assert (desk.value("SELECT count(*) FROM defaults"), desk.status().defaults_through.year) == (2, 2020)
        desk.confirm(desk.confirm()[0].id, **BO)
    assert (desk.value("SELECT count(*) FROM defaults"), desk.confirm()) == (0, [])

    with writing(Folder.open(desk.path)) as con:
        con.execute("UPDATE internal.batches SET withdrawn_at = if(batch_id = 1, NULL, loaded_at)")
        forged = ledger.record(con, "confirm", who="Max", details={"confirms": withdrawal.entry})
    assert desk.audit().problems == [
        "Batch 1 is in use, though the ledger has it withdrawn or held.",
        "Batch 3 was withdrawn with no entry in the ledger.",
        f"Ledger entry {forged} confirms nothing that was waiting.",
    ]


def test_sections_that_format_1_did_not_record_are_no_change(desk):
    with writing(Folder.open(desk.path)) as con:
        stated = '{"approval": {"approvers": ["Ann Lee", "Bo Chen"], "propose_after_months": 0}}'
        ledger.record(con, "settings", details={"settings": stated})
    enter(desk, f'{LISTED}[load]\ncolumns = {{ Kunde = "firm_id" }}')
    assert desk.confirm() == []
    desk.configure(LISTED)
    assert "load.columns from {'Kunde': 'firm_id'} to {}" in desk.confirm()[0].change


@pytest.mark.slow
def test_strict_needs_the_approver_in_another_account_than_the_proposer(pending, monkeypatch):
    pending.configure(STRICT)
    with pytest.raises(InputError, match="Ann Lee proposed statement version 2 under this system account"):
        pending.approve("statement", 2, override=True, **BO)
    with another_account(monkeypatch):
        assert pending.approve("statement", 2, override=True, **BO).action == "approve"


@pytest.mark.slow
def test_a_change_is_on_every_report_review_and_evidence_page_until_it_is_confirmed(pending):
    enter(pending, LISTED)
    pending.configure(f"{WITH_MAX}gate_level = false\n{OUTSIDE}")
    review = pending.review(model="statement", from_="2022-01", to="2022-01")
    first = pending.run(as_of="2023-03", fail_on="amber")
    assert unconfirmed(first.findings) == unconfirmed(review.findings) == [("amber", "settings")]
    evidence = pending.renew("statement", 2).evidence
    for page in (review.report, evidence, first.report, first.report.with_name("portfolio.html")):
        assert "unconfirmed_change): The settings were changed: portfolio.primary_order" in page.read_text("utf-8")

    pending.withdraw(pending.value("SELECT batch_id FROM batches WHERE table_name = 'defaults'"))
    second = pending.run(as_of="2023-04")
    assert [status for status, _ in unconfirmed(second.findings)] == ["red", "amber"]
    stored = "SELECT status FROM findings WHERE test = 'unconfirmed_change' AND subject = 'settings' ORDER BY as_of"
    assert pending.rows(stored) == [("amber",), ("red",)]

    for change in pending.confirm():
        pending.confirm(change.id, **BO)
    again = pending.run(as_of="2023-04")
    assert unconfirmed(again.findings) == unconfirmed(pending.status().findings) == []
    assert "(unconfirmed_change)" not in again.report.read_text("utf-8")
    assert pending.audit(recompute="2023-03").problems == []
    assert pending.review(reproduce=review.review_id).reproduced
