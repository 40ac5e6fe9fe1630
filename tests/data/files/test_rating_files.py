"""A bank's flat file of ratings: its headings, grades, flags and risk drivers."""

import pytest

from pdwatch.errors import InputError
from tests.data.files.reading import values

SCALE = (("1", 0.001), ("2+", 0.005), ("BB-", 0.02))
COLUMNS = ("firm_id", "grade", "model_grade", "pd_1y", "model_pd_1y", "override_reason", "segment", "ead", "defaulted")


@pytest.mark.parametrize(
    "headings",
    [
        "firm_id,date,grade,model_grade,pd_1y,model_pd_1y,override_reason,segment,ead,defaulted",
        "obligor_id,snapshot_date,final_grade,model_grade,pd,model_pd,override_reason,segment,ead,default_flag_12m",
        "Customer No,Reporting Date,Final Rating,System Rating,Final PD,Calculated PD,Override Code,Portfolio,"
        "Exposure (EUR),Default within 12 months",
        "Borrower,Rating date,Risk grade,Pre-override rating,PD 12m,Scorecard PD,Reason for override,Exposure class,"
        "Balance,Default (Y/N)",
    ],
)
def test_the_usual_headings_are_understood(read, headings):
    file = read("scores", f"{headings}\nA,2020-12-31,5−,3.0,0.03,0.01,support,SME,250,Y\n", model="bank")
    assert values(file, *COLUMNS) == [("A", "5-", "3", 0.03, 0.01, "support", "SME", 250, True)]


def test_an_empty_flag_is_unknown_and_a_flag_is_no_part_of_the_score(read):
    flags = ["1", "0", "Y", "n", "TRUE", "false", "", "NA"]
    file = read("scores", "id,date,pd,default\n" + "".join(f"A,2020-12-31,0.01,{x}\n" for x in flags), model="bank")
    assert [flag for (flag,) in values(file, "defaulted")] == [True, False, True, False, True, False, None, None]
    plain = read("scores", "id,date,pd\nA,2020-12-31,0.01\n", model="bank")
    assert set(values(file, "digest")) == set(values(plain, "digest"))
    with pytest.raises(InputError, match="row 2: defaulted '2' is not true or false"):
        read("scores", "id,date,pd,default\nA,2020-12-31,0.01,2\n", model="bank")


def test_flags_that_are_true_or_empty_bring_a_warning(read):
    file = read("scores", "id,date,pd,default\nA,2020-12-31,0.01,1\nB,2020-12-31,0.01,\n", model="bank")
    assert "Write 0 for each obligor that did not default" in file.warnings[0]


def test_outcomes_ids_and_dates_are_never_risk_drivers(read):
    drivers = ["distance_to_default", "leverage", "number_of_employees", "prior_defaults", "years_in_business"]
    others = ["default_24m", "realised_lgd", "facility_id", "account_no", "rating_year", "override_notches"]
    rows = [
        f"F{n},2020-12-31,0.01,{n % 2},{n % 2 * 0.4 or ''},2020110{n % 9 + 1}" + f",{n + 1}" * len(drivers + others)
        for n in range(12)
    ]
    text = "\n".join([",".join(["id,date,pd,default_flag,severity,reviewed", *drivers, *others]), *rows])
    file = read("scores", text, model="bank")
    assert file.other_columns == drivers
    assert "severity (an outcome), reviewed (a date), default_24m (an outcome)" in file.warnings[-1]


def test_grades_alone_take_the_master_scales_pds_and_spelling(read):
    text = "id,date,rating,model rating\nA,2020-12-31,1.0,2+\nB,2020-12-31,bb-,\n"
    file = read("scores", text, model="bank", master_scale=SCALE)
    assert values(file, "grade", "pd_1y", "model_pd_1y") == [("1", 0.001, 0.005), ("BB-", 0.02, None)]
    assert file.used.master_scale == SCALE


@pytest.mark.parametrize(
    ("grade", "scale", "message"),
    [
        ("9", SCALE, r"row 3: grade '9' is not on the master scale \(1, 2\+, BB-\)"),
        ("", SCALE, "row 3: grade is missing"),
        ("1", (), r"has grades but no column pd_1y.*master_scale under \[ratings\]"),
    ],
)
def test_a_grade_that_gives_no_pd_is_refused(read, grade, scale, message):
    with pytest.raises(InputError, match=message):
        read("scores", f"id,date,grade\nA,2020-12-31,1\nB,2020-12-31,{grade}\n", model="bank", master_scale=scale)


def test_a_files_own_pds_stand_and_a_grade_off_the_scale_then_brings_a_warning(read):
    text = "id,date,grade,pd\nA,2020-12-31,1,0.002\nB,2020-12-31,9,0.3\n"
    file = read("scores", text, model="bank", master_scale=SCALE)
    assert values(file, "pd_1y") == [(0.002,), (0.3,)]
    assert "row 3: grade '9' is not on the master scale" in file.warnings[0]
    assert file.used.master_scale == ()


def test_a_models_grade_in_small_letters_is_the_same_grade_and_a_segment_in_two_spellings_is_named(read):
    text = "id,date,pd,grade,model_grade,segment\nA,2020-12-31,0.01,BB+,bb+,SME\nB,2020-12-31,0.02,BB-,bb+,sme\n"
    file = read("scores", text, model="bank")
    assert values(file, "model_grade") == [("BB+",), ("BB+",)]
    [warning] = file.warnings
    assert "segment has both 'SME' and 'sme'" in warning
