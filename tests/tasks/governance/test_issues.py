"""The register, mostly on a cause that is easy to steer: exposures are amber at 5 months old, and red at 13."""

from datetime import date, timedelta

import pandas as pd
import pytest

from pdwatch import InputError
from tests.conftest import shared_workspace
from tests.tasks.governance.test_alerts import Channels
from tests.tasks.governance.test_audit import tamper
from tests.tasks.monitoring.steps import publish_plainly
from tests.vendor import vendor_book

APPROVERS = '[approval]\npropose_after_months = 0\napprovers = ["Ann", "Bo"]'


def give_exposures(desk, day):
    desk.give("exposures", f"portfolio,date,firm_id,ead\nbook,{day},A,100")


@pytest.fixture(scope="module")
def aged(blank, tmp_path_factory):
    """Published to 2020-08, the third amber month of exposures that date from 2020-01."""

    def build(path):
        desk = blank.copy(path)
        days = pd.date_range("2020-01-31", "2022-12-31", freq="ME")
        desk.give_frames({"scores": pd.DataFrame({"model": "vendor", "firm_id": "A", "date": days, "pd_1y": 0.01})})
        give_exposures(desk, "2020-01-31")
        desk.run(from_="2020-05", as_of="2020-08")

    return shared_workspace("aged", build, tmp_path_factory)


@pytest.fixture
def book(aged, tmp_path):
    return aged.copy(tmp_path / "book")


def act(desk, action, issue_id="MR-1", by="Ann", **options):
    return desk.issue(action, issue_id, by=by, reason=f"a reason to {action}", **options)


def issue(desk, *names, issue_id="MR-1"):
    [row] = desk.json("issues", issue_id)
    return tuple(row[name] for name in names)


def sent(channels):
    return channels.after().get("a/one", "")


def test_an_amber_opens_an_issue_in_its_third_month(aged):
    columns = "issue_id, model, test, subject, severity, state, opened, owner, due, accepted_until"
    assert aged.rows(f"SELECT {columns} FROM issues") == [
        ("MR-1", None, "stale_input", "exposures", "amber", "open", "2020-06-30", None, None, None)
    ]
    before = aged.issues(as_of="2020-07")
    assert before.empty
    assert list(before) == list(aged.sql("FROM issues"))
    assert aged.cli("status").stdout.startswith("1 open issue: 1 without an owner.")


@pytest.mark.slow
def test_an_acceptance_silences_an_issue_until_it_expires_or_gets_worse(book):
    channels = Channels(book)
    act(book, "assign", owner="Cy", due="2020-09")
    assert act(book, "accept", until="2020-10").state == "accepted"
    summary = book.run(as_of="2020-10", fail_on="amber")
    assert (summary.reached_fail_on, sent(channels)) == (False, "")
    assert [row["test"] for row in summary.findings if row["status"] == "amber"] == ["stale_input"]
    assert "No open issue. 1 issue is accepted." in summary.report.read_text(encoding="utf-8")

    assert book.run(as_of="2020-11", fail_on="amber").reached_fail_on
    said = sent(channels)
    assert "its acceptance expired after 2020-10-31" in said
    assert "OVERDUE: MR-1 (data: Stale exposures or risk-free rate: exposures) was due 2020-09-30" in said
    assert sent(channels) == ""

    act(book, "accept", until="2022-12")
    assert book.run(as_of="2021-03", fail_on="red").reached_fail_on
    assert issue(book, "state", "acceptance", "severity") == ("open", "worsened", "red")
    assert "worse than when it was accepted" in sent(channels)
    assert [book.issues(as_of=month)["state"].item() for month in ("2021-01", "2021-02")] == ["accepted", "open"]


@pytest.mark.slow
def test_an_issue_closes_only_once_it_is_mended_and_comes_back_under_its_id(book):
    with pytest.raises(InputError, match="can't be closed while its finding is amber"):
        act(book, "close")
    act(book, "assign", owner="Cy", due="2020-12")
    give_exposures(book, "2020-09-30")
    book.run(as_of="2020-09")
    assert issue(book, "state", "ready_to_close") == ("open", True)
    act(book, "close")
    assert book.status().issues == []
    with pytest.raises(InputError, match="MR-1 is closed"):
        act(book, "respond")
    book.run(as_of="2021-05")
    assert book.rows("SELECT issue_id, state, reopened, owner, due FROM issues") == [
        ("MR-1", "open", "2021-04-30", "Cy", None)
    ]
    [history] = issue(book, "history")
    assert [entry["action"] for entry in history] == ["issue_open", "issue_assign", "issue_close", "issue_reopen"]


def test_a_past_months_history_ends_with_that_month(book):
    act(book, "assign", owner="Cy")
    publish_plainly(book, "2020-09")
    act(book, "respond")
    [history] = book.issues("MR-1", as_of="2020-08")["history"]
    assert [entry["action"] for entry in history] == ["issue_open", "issue_assign"]


def test_where_approvers_are_listed_an_acceptance_holds_from_its_confirmation(book):
    book.configure(APPROVERS)
    first = act(book, "accept", until="2030-12")
    second = act(book, "accept", until="2020-12")
    assert (second.state, issue(book, "entry_to_confirm")) == ("open", (second.entry,))
    with pytest.raises(InputError, match="has replaced entry"):
        book.confirm(first.entry, by="Bo", reason="agreed")
    with pytest.raises(InputError, match="somebody else"):
        book.confirm("MR-1", by="Ann", reason="agreed")
    book.confirm("MR-1", by="Bo", reason="agreed")
    assert issue(book, "state", "accepted_until", "entry_to_confirm") == ("accepted", "2020-12-31", None)

    book.configure("")  # Emptying the list does not let one person extend it.
    act(book, "accept", until="2030-12")
    assert issue(book, "accepted_until") == ("2020-12-31",)


@pytest.mark.slow
def test_a_red_that_can_no_longer_be_tested_stays_open_and_leads_the_review(desk):
    tables = vendor_book(pd.date_range("2018-12-31", periods=3, freq="YE"), broken_from="2018-01-01")
    desk.give_frames({"scores": tables["scores"]})
    [defaults] = desk.give_frames({"defaults": tables["defaults"]}, defaults_through="2021-12")
    [red] = [row for row in desk.run(from_="2018-12", as_of="2019-12").issues if row["test"] == "accuracy_ratio"]
    assert (red["model"], red["severity"]) == ("vendor", "red")
    desk.issue("respond", red["issue_id"], by="Ann", reason="<b>We asked</b> the vendor")
    report = desk.review().report.read_text(encoding="utf-8")
    assert report.index("Open issues") < report.index("At twelve months")
    assert "&lt;b&gt;We asked&lt;/b&gt; the vendor" in report

    desk.withdraw(defaults.batch_id)
    desk.run(as_of="2020-01")
    standing = issue(desk, "state", "severity", "finding", "ready_to_close", issue_id=red["issue_id"])
    assert standing == ("open", "red", "not_evaluated", False)
    desk.configure(APPROVERS)
    act(desk, "close", red["issue_id"])
    [closure] = desk.confirm()
    assert (closure.loosens, closure.change.startswith(f"Ann closed the red issue {red['issue_id']}")) == (True, True)


def test_the_calendar_makes_an_issue_overdue_though_no_month_is_published(desk):
    channels, today = Channels(desk), date.today()
    for days in (2, -2):
        act(desk, "raise", None, model="statement", owner="Cy", due=today + timedelta(days))
    assert desk.rows("SELECT issue_id, overdue FROM issues") == [("MR-1", False), ("MR-2", True)]
    [line] = sent(channels).splitlines()
    assert line.startswith("OVERDUE: MR-2 (statement: a reason to raise)")
    assert act(desk, "close", "mr-2").state == "closed"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("shut MR-1", "no action 'shut'"),
        ("close", "Say which issue"),
        ("close MR-9", "no issue 'MR-9'"),
        ("raise MR-1", "given the next id"),
        ("raise --model statment", "no model 'statment'"),
        ("raise --severity high", "amber or red"),
        ("assign MR-1", "--owner, --due"),
        ("assign MR-1 --due soon", "--due is 'soon'"),
        ("respond MR-1 --until 2021-01", "--until is for `issue accept`"),
        ("accept MR-1", "must end"),
        ("accept MR-1 --until 2020-07", "has passed"),
        ("assign MR-1 --owner Jos\udce9", "not UTF-8"),
    ],
)
def test_a_mistake_is_refused_and_enters_nothing(aged, arguments, said):
    entries = aged.value("SELECT count(*) FROM ledger")
    assert said in aged.cli("issue", *arguments.split(), "--by", "Ann", "--reason", "x", code=2).stderr
    assert aged.value("SELECT count(*) FROM ledger") == entries


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE internal.ledger SET details = replace(details, '2020-10', '2030-10') WHERE action = 'issue_accept'",
        "DELETE FROM internal.ledger WHERE action = 'issue_open'",
    ],
)
def test_the_audit_lists_an_issues_entries_and_finds_one_that_was_changed(book, statement):
    act(book, "accept", until="2020-10")
    listed = [line.split()[3:5] for line in book.cli("audit").stdout.splitlines() if " issue_" in line]
    assert listed == [["issue_open", "MR-1"], ["issue_accept", "MR-1"]]
    tamper(book, statement)
    assert "FAILED: Ledger entry" in book.cli("audit", code=1).stdout
    assert "changed outside pdwatch" in book.cli("issue", "close", "MR-1", "--by", "A", "--reason", "x", code=1).stderr


def test_the_conditions_of_an_approval_become_issues(pending):
    approve = "approve", "statement", 2, "--by", "Bo", "--reason", "agreed", "--override"
    assert "--condition is empty" in pending.cli(*approve, "--condition", " ", code=2).stderr
    decision = pending.json(*approve, "--condition", "Review the margin", "--condition", "Load more defaults")
    assert [issue(pending, "title", "model", "raised_by", "state", issue_id=one) for one in decision["issues"]] == [
        ("Condition of version 2: Review the margin", "statement", "Bo", "open"),
        ("Condition of version 2: Load more defaults", "statement", "Bo", "open"),
    ]


def test_a_condition_is_closed_by_neither_the_proposer_nor_an_owner(pending):
    [condition] = pending.approve("statement", 2, by="Bo", reason="agreed", override=True, condition="A margin").issues
    act(pending, "assign", condition, owner="Cy Lee")
    act(pending, "assign", condition, by="Cy Lee", owner="Di")
    for who, role in (("Ann Lee", "proposed statement"), ("cy lee", "was assigned"), ("Di", "was assigned")):
        with pytest.raises(InputError, match=f"{role}.*somebody else must close"):
            act(pending, "close", condition, by=who)
    assert act(pending, "close", condition, by="Bo").state == "closed"
