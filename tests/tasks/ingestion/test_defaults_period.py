from datetime import date

import pytest

from pdwatch.errors import InputError

STATED = "SELECT arg_max(defaults_from, batch_id) FROM batches WHERE withdrawn_at IS NULL"


def test_defaults_from_on_a_loaded_file_undoes_no_later_row_and_is_withdrawn_with_it(desk, tmp_path):
    first = tmp_path / "defaults.csv"
    first.write_text("firm_id,date\nA,2020-01-15")
    desk.load(first, defaults_through="2020-06")
    desk.give("defaults", "firm_id,date,void\nA,2020-01-15,true")
    stated, again = (desk.load(first, defaults_from="2018-01")[0] for _ in range(2))
    assert (stated.amends, again.status) == (1, "unchanged")
    assert "complete from 2018-01 through 2020-06" in stated.notes[0]
    assert (desk.rows(STATED), desk.rows("FROM defaults")) == ([("2018-01-31",)], [])
    desk.withdraw(1)
    assert desk.rows(STATED) == [(None,)]


@pytest.mark.parametrize(
    ("table", "months", "why"),
    [
        ("defaults", {"defaults_from": "2999-01"}, "--defaults-from is in the future"),
        ("defaults", {"defaults_from": "2021-01", "defaults_through": "2020-12"}, "from 2021-01 and only through"),
        ("firms", {"defaults_from": "2020-01"}, "--defaults-from needs a defaults file"),
    ],
)
def test_a_first_month_that_cannot_hold_is_refused(desk, table, months, why):
    with pytest.raises(InputError, match=why):
        desk.give(table, "firm_id,date\nA,2020-01-15", **months)


@pytest.mark.slow
def test_no_run_or_review_tests_a_cohort_from_before_the_records(ready):
    ready.give("defaults", "firm_id,date", defaults_from="2022-07")
    ready.run(as_of="2023-03")
    own = "FROM findings WHERE as_of = '2023-03-31' AND model = 'statement' AND test IN ('accuracy_ratio', 'level')"
    assert ready.rows(f"SELECT DISTINCT status {own} AND horizon = 12") == [("not_evaluated",)]
    assert ready.value(f"SELECT min(cohort_from) {own}") == "2022-06-30"
    pack = ready.review(model="statement")
    assert min(row["cohort_from"] for row in pack.findings if row["test"] == "accuracy_ratio" and row["n"]) == date(
        2022, 6, 30
    )
    assert any("records begin in 2022-07" in notice for notice in pack.notices)
