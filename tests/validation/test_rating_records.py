"""Cohorts from a flat file's rows. Months are numbers, and every expected value can be read off the rows."""

import numpy as np
import pandas as pd

from pdwatch.tasks.monitoring.loaded_scores import flag_notes, grade_notes
from pdwatch.validation.cohorts import NO_DEFAULTS
from pdwatch.validation.findings import Scorer
from pdwatch.validation.migration import migrate
from pdwatch.validation.outcomes import Outcomes
from pdwatch.validation.rating_records import RatingRecords, Snapshots
from pdwatch.validation.segments import segments
from pdwatch.validation.stacking import stack_cohorts

NO_EVENTS = Outcomes(pd.DataFrame(columns=["firm", "date", "cured_on", "type"]))


def records_of(rows, known_by=100, scale=(), **columns):
    """`rows` are (firm, month of the date, flag), in that order."""
    rows = pd.DataFrame(rows, columns=["firm", "dated", "defaulted"]).astype({"defaulted": float})
    usual = {"date": rows["dated"], "month": rows["dated"], "pd_1y": 0.01, "model_pd_1y": np.nan}
    rows = rows.assign(**usual | {"grade": None, "model_grade": None} | columns)
    names = pd.concat([rows["grade"], rows["model_grade"]]).dropna().unique()
    rows = rows.astype(dict.fromkeys(("grade", "model_grade"), pd.CategoricalDtype(names)))
    return RatingRecords(Snapshots(rows, scale), known_by)


def cohorts_of(rows, carried=None, **options):
    records = records_of(rows, **options)
    stood = pd.DataFrame({name: records[name] for name in ("firm", "month", "pd_1y")}).assign(pd_5y=np.nan)
    months = dict(iter(stood.groupby("month")))
    months |= {later: months[earlier] for later, earlier in (carried or {}).items()}
    return stack_cohorts(months, NO_EVENTS, Scorer("bank", None, "outside"), NO_DEFAULTS, records=records)


def test_a_flag_is_known_twelve_months_after_its_date_and_serves_no_other_horizon():
    rows = [(1, 0, 1), (2, 0, 0)]
    assert len(cohorts_of(rows, known_by=11).mature()) == 0
    cohorts = cohorts_of(rows, known_by=12)
    assert cohorts.mature().defaulted(12).tolist() == [True, False]
    assert [len(cohorts_of(rows).mature(horizon)) for horizon in (3, 6, 60)] == [0, 0, 0]


def test_an_empty_flag_and_a_carried_score_are_never_survivals():
    cohorts = cohorts_of([(1, 0, 1), (2, 0, None), (3, 0, 0), (3, 2, 0)], carried={1: 0})
    assert len(cohorts) == 7
    assert cohorts.mature()["firm"].tolist() == [1, 3, 3]


def test_a_cohort_with_only_its_defaults_or_a_few_flags_filled_in_is_not_mature():
    complete = [(firm, 0, 0) for firm in range(10)]
    for flags in ([1] * 4 + [None] * 6, [1, 0] + [None] * 8):
        cohorts = cohorts_of(sorted(complete + [(firm, 12, flag) for firm, flag in enumerate(flags)]))
        assert (cohorts.through, cohorts.mature().months) == (12, [0])


def test_overlapping_snapshots_share_a_default_and_a_later_one_counts_again():
    once = [(1, month, 1) for month in range(12)]
    a_year_apart = [(2, 0, 1), (2, 12, 1)]
    cured_between = [(3, 0, 1), (3, 3, 0), (3, 6, 1), (3, 9, 1)]
    mature = cohorts_of(once + a_year_apart + cured_between).mature()
    assert (mature.defaulted(12).sum(), mature.events(12)) == (17, 5)


def test_a_flag_that_arrives_late_counts_from_then_and_leaves_the_cohorts_grade_alone():
    rows, columns = [(1, 0, None), (1, 0, 1), (2, 0, 0)], {"month": [0, 15, 0], "grade": ["A", "B", "A"]}
    assert cohorts_of(rows, known_by=14, **columns).mature()["firm"].tolist() == [2]
    mature = cohorts_of(rows, known_by=40, **columns).mature()
    assert (mature.defaulted(12).tolist(), list(mature["grade"])) == ([True, False], ["A", "A"])


def test_grades_are_in_the_order_of_their_pds_and_none_comes_from_the_future():
    rows = [(1, 0, 0), (2, 0, 0), (3, 0, 0), (4, 0, None), (5, 50, 0)]
    columns = {"grade": ["10", "2", "2+", "D", "1"], "pd_1y": [0.1, 0.02, 0.01, 1, 0.001]}
    cohorts = cohorts_of(rows, known_by=20, model_grade=["2", "2", "9", None, None], **columns)
    assert [name for name, _ in segments(cohorts, "grade")] == list(cohorts["grade"].categories) == ["2+", "2", "10"]
    assert cohorts["override"].tolist()[:2] == ["downgrade", "none"]
    assert cohorts["firm"].tolist() == [1, 2, 3]
    scale = ("1", "2+", "2", "3", "10")
    assert tuple(cohorts_of(rows, scale=scale, **columns)["grade"].categories) == scale


def test_without_grades_the_rating_is_implied_and_overrides_go_by_the_pds():
    cohorts = cohorts_of([(1, 0, 0), (2, 0, 0)], pd_1y=[0.0001, 0.3], model_pd_1y=[0.01, 0.3])
    assert (cohorts.has_own_grades, list(cohorts["grade"])) == (False, ["Aaa", "Ca"])
    assert list(cohorts["override"]) == ["upgrade", "none"]


def test_rounding_a_model_pd_to_its_grade_is_no_override_though_the_scale_is_revised():
    rows = [(firm, 0, 0) for firm in range(3)] + [(firm, 12, 0) for firm in range(3, 6)]
    columns = {
        "grade": ["A", "B", "A", "A", "B", "B"],
        "pd_1y": [0.01, 0.04, 0.01, 0.03, 0.09, 0.09],
        "model_pd_1y": [0.012, 0.035, 0.03, 0.04, 0.08, 0.02],
    }
    assert list(cohorts_of(rows, **columns)["override"]) == ["none", "none", "upgrade", "none", "none", "downgrade"]
    assert "nearest final grade" in next(grade_notes(records_of(rows, **columns)))


def test_a_model_grade_that_has_no_place_on_the_scale_is_named():
    columns = {"grade": ["A", "B"], "pd_1y": [0.01, 0.04], "model_grade": ["A", "C"]}
    [note] = grade_notes(records_of([(1, 0, 0), (2, 0, 0)], **columns))
    assert note.startswith("The model grades C are never a final grade")
    assert not list(grade_notes(records_of([(1, 0, 0), (2, 0, 0)], scale=("A", "B", "C"), **columns)))


def test_empty_flags_are_counted_in_the_migration_and_bound_the_default_rate():
    rows = [(1, 0, 1), (2, 0, 0), (2, 12, None), (3, 0, None), (4, 0, None)]
    cohorts = cohorts_of(rows, grade="A")
    assert "flags of 2 firms are not yet known" in migrate(cohorts.between(0, 0), cohorts.between(12, 12)).caution
    assert "the default rate is 50.00%. It would be 25.00%" in " ".join(flag_notes(cohorts, NO_EVENTS, NO_DEFAULTS))
