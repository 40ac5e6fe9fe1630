"""The early-warning paths read a copy of the defaulters' PDs. It gives what the published PDs themselves would."""

from datetime import date

import pytest

from pdwatch.data.folder import Folder
from pdwatch.data.selected_cohorts import defaulter_pds_by_month
from pdwatch.data.selection import Selection
from pdwatch.validation.findings import Scorer
from scripts.make_format_workspace import publish_months

pytestmark = pytest.mark.slow

OWN = "model = 'statement' AND mode = 'cca'"


def followed(desk, month):
    """Return the PDs that a month's page follows, and the same from the public views."""
    runs = [run for (run,) in desk.rows(f"SELECT run_id FROM runs WHERE standing AND as_of <= '{month}'")]
    chosen = Selection(Folder.open(desk.path), max(runs), date.fromisoformat(month))
    read = defaulter_pds_by_month(chosen, Scorer("statement", 1, "cca"), {run: run for run in runs})
    published = desk.rows(
        f"""SELECT run_id, pd_1y FROM pds WHERE {OWN} AND in_book AND as_of <= '{month}'
        AND firm_id IN (SELECT firm_id FROM defaults WHERE date <= '{month}')"""
    )
    return sorted((run, pd) for run, columns in read.items() for pd in columns["pd_1y"]), sorted(published)


def test_a_default_that_is_loaded_after_the_copy_is_followed_all_the_same(ready):
    ready.run(as_of="2023-03")
    assert ready.value(f"SELECT count(DISTINCT run_id) FROM internal.defaulter_pds WHERE {OWN}") == 15
    from_the_copy, published = followed(ready, "2023-03-31")
    assert from_the_copy == published != []

    firm = ready.value(
        f"SELECT min(firm_id) FROM pds WHERE {OWN} AND in_book AND firm_id NOT IN (SELECT firm_id FROM defaults)"
    )
    ready.give("defaults", f"firm_id,date\n{firm},2023-04-12")
    publish_months(Folder.open(ready.path), "2023-04", "2023-04")  # makes no new copy
    without_a_copy, published = followed(ready, "2023-04-30")
    assert without_a_copy == published

    ready.run(as_of="2023-05")
    assert ready.rows("SELECT DISTINCT copied_with FROM internal.defaulter_pds") == [(17,)]
    assert followed(ready, "2023-04-30")[0] == published
    assert followed(ready, "2023-03-31")[0] == from_the_copy
