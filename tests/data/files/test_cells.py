"""Numbers, dates and words, one column at a time."""

from datetime import date

import pyarrow as pa
import pytest

from pdwatch.data.files.dates import DateColumn
from pdwatch.data.files.grid import DoubtError
from pdwatch.data.files.numbers import MarkEvidence, decimal_mark, shifted, survey, without_gaps
from pdwatch.data.files.words import read_choice, read_id, read_rating
from pdwatch.data.tables import DEFAULT_TYPES


def column(cells):
    return without_gaps(pa.chunked_array([cells], pa.string()))


def numbers(cells, given=None, elsewhere=(), standard=False):
    found, evidence = survey(column(cells)), MarkEvidence()
    evidence.add(found, column(cells), pa.arange(0, len(cells)))
    return found.under(decimal_mark(evidence, given, set(elsewhere), standard=standard)).to_pylist()


def dates(cells, name="date", given=None):
    found = DateColumn(name, given)
    found.add(column(cells), pa.arange(0, len(cells)))
    found.settle()
    return found.read(column(cells)).to_pylist()


@pytest.mark.parametrize(
    "cell", ["1234.5", "1,234.5", "1.234,5", "1234,5", "1 234.5", "1\u202f234,5", "1'234.5", "$1,234.50", "1234,5 €"]
)
def test_forms_of_a_number_and_of_its_negative(cell):
    assert numbers([cell, f"-{cell}", f"({cell})", f"−{cell}"]) == [1234.5, -1234.5, -1234.5, -1234.5]


@pytest.mark.parametrize(("cell", "value"), [("12.5-", -12.5), ("$1,234", 1234), ("12,34,567", 1234567), ("１２", 12)])
def test_rarer_forms_of_a_number(cell, value):
    assert numbers([cell]) == [value]


def test_a_gap_is_never_zero():
    assert numbers(["n/a", "-", "#N/A", "", "NaN", "0"]) == [None] * 5 + [0]


@pytest.mark.parametrize("cell", ["1,2,3", "1 2", "(5", "(-5)", "5k", "1.2.3", "0x10", "12¹", "1$2", "1-2", "%", "1_0"])
def test_what_is_almost_a_number_is_not_one(cell):
    assert numbers([cell]) == [None]


def test_one_cell_settles_the_mark_for_its_column():
    assert numbers(["1,234", "2,5"]) == [1.234, 2.5]
    assert numbers(["1,234", "2.5"]) == [1234, 2.5]
    assert numbers(["1.234", "1.234.567"]) == [1234, 1234567]


@pytest.mark.parametrize(
    "cells", [["1,234"], ["1.234", "7"], ["1,234", "1,5", "2.5"], ["1,234", "2,345", "3,456", "4,567", "12,34"]]
)
def test_an_open_decimal_mark_is_asked_for(cells):
    with pytest.raises(DoubtError, match="--decimal point or --decimal comma"):
        numbers(cells)


def test_what_settles_an_open_mark():
    assert numbers(["1,234"], given=".") == [1234]
    assert numbers(["1,234"], elsewhere=",") == [1.234]
    assert numbers(["1.234"], standard=True) == [1.234]
    with pytest.raises(DoubtError, match="but --decimal says point"):
        numbers(["1,234", "2,5"], given=".")


def test_moving_the_point_is_exact_where_dividing_is_not():
    assert 1.1 / 100 != 0.011
    assert shifted(pa.chunked_array([[1.1, -7e-9, 1e22, None]]), -2).to_pylist() == [0.011, -7e-11, 1e20, None]


@pytest.mark.parametrize(
    "cell",
    [
        *("2015-12-31", "2015/12/31", "20151231", "31/12/2015", "12/31/2015", "31.12.15", "12/31/15", "31-Dec-15"),
        *("31DEC2015", "December 31st, 2015", "2015-12", "12/2015", "Dec 2015", "2015", "FY2015", "FY15", "42369"),
        *("42369.75", "31DEC2015:16:00:00", "2015M12", "20151231.0", "2015-12-31T23:30:00-05:00", "12/31/2015 4:00 PM"),
    ],
)
def test_forms_of_the_last_day_of_2015(cell):
    assert dates([cell], "period_end") == [date(2015, 12, 31)]


@pytest.mark.parametrize("cell", ["2015-02-30", "31/31/2015", "2015", "15-Dec", "151231", "12", "soon", "0001-01-01"])
def test_what_is_not_a_day(cell):
    assert dates([cell]) == [None]


def test_a_beginning_takes_the_first_day_and_needs_its_century():
    assert dates(["1955", "1955-03", "1-Mar-55"], "founded") == [date(1955, 1, 1), date(1955, 3, 1), None]


def test_one_date_settles_the_order_for_its_column():
    assert dates(["01/02/2020", "13/02/2020"])[0] == date(2020, 2, 1)
    assert dates(["01/02/2020", "02/13/2020"])[0] == date(2020, 1, 2)
    assert dates(["01/01/2020"]) == [date(2020, 1, 1)]


@pytest.mark.parametrize(
    ("cells", "given", "cause"),
    [
        (["01/02/2020", "01/03/2020"], None, "1 February 2020 or 2 January 2020"),
        (["15/03/21"], None, "--date-order dmy or --date-order ymd"),
        (["13/01/2020", "01/14/2020"], None, "neither day first nor month first"),
        (["13/01/2020", "01/02/2020"], "mdy", "but --date-order says mdy"),
        (["2020-01-02", "13/02/2020"], None, "may have swapped"),
    ],
)
def test_an_open_order_is_never_guessed(cells, given, cause):
    with pytest.raises(DoubtError, match=cause):
        dates(cells, given=given)


def test_the_option_settles_the_order():
    read = [dates(["01/02/03"], given=order)[0] for order in ("dmy", "mdy", "ymd")]
    assert read == [date(2003, 2, 1), date(2003, 1, 2), date(2001, 2, 3)]


def test_ids():
    cells = {"007": "007", "1001.0": "1001", '="007"': "007", "1E5": "1E5", "1.10": "1.10", "1.23457E+11": None}
    assert {cell: read_id(cell) for cell in cells} == cells


def test_a_watch_mark_is_not_a_notch():
    cells = {"BBB *-": "BBB", "BBB- *+": "BBB-", "A+/*-": "A+", "Baa1 (on watch)": "Baa1", "(P)Ba2": "Ba2"}
    cells |= {"bb+u": "BB+", "A−": "A-", "B /Watch Neg": "B", "nr": "NR", "Withdrawn": "WR"}
    cells |= dict.fromkeys(["A-1", "BBB - Stable", "BBB (-)", "Baa", "AA (low)"])
    assert {cell: read_rating(cell) for cell in cells} == cells


def test_default_types_in_everyday_spellings():
    cells = {"Chapter 11": "bankruptcy", "90+ DPD": "past_due_90", "Write-off": "charge_off", "late": None}
    cells |= {"Nonaccrual": "non_accrual", "Missed payment": "missed_payment"}
    assert {cell: read_choice(cell, DEFAULT_TYPES) for cell in cells} == cells


def test_september_has_three_spellings():
    assert dates(["30Sep2015", "30Sept2015", "Sept. 30, 2015", "September 2015"]) == [date(2015, 9, 30)] * 4
