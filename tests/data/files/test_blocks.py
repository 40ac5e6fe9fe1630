"""A file is read in blocks, and what holds for a column holds across them."""

from datetime import date

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.files import limits
from pdwatch.data.files.readers import read_cells
from tests.data.files.reading import read_file, values, workbook

COUNT = 1000
FEB = date(2020, 2, 1)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_CELLS", 600)


def loans(rest, last=""):
    return "id;date;ead\n" + "".join(f"F{number};{rest}\n" for number in range(COUNT)) + last


def test_the_last_row_can_settle_the_form_of_the_first(read, tmp_path):
    found = values(read("exposures", loans("01/02/2020;1.500", "Z;13/02/2020;1.234.567,5")), "date", "ead")
    assert len(read_cells(tmp_path / "exposures.csv")) > 3
    assert found == [(FEB, 1500)] * COUNT + [(date(2020, 2, 13), 1234567.5)]


def test_blocks_that_disagree_on_the_order_of_day_and_month_are_refused(read):
    with pytest.raises(InputError, match="fit neither day first nor month first"):
        read("exposures", loans("13/02/2020;1", "Z;02/13/2020;1"))


def test_a_late_id_or_fraction_is_not_taken_for_a_whole_number(read):
    text = "id,date,ead\n" + "".join(f"{number},2020-02-01,3\n" for number in range(COUNT)) + "007,2020-02-01,2.6"
    assert values(read("exposures", text), "firm_id", "ead")[-1] == ("007", 2.6)


def test_a_total_adds_up_all_the_blocks(read):
    assert len(read("exposures", loans("2020-02-01;2", "Total;2020-02-01;2000")).rows) == COUNT


def test_bad_rows_keep_their_numbers_and_cells(read):
    text = loans("2020-02-01;2", "Z;2020-02-01;x").replace("F500;2020-02-01", "F500")
    found = read("exposures", text, skip_bad_rows=True)
    assert [(row.position, row.cells) for row in found.refused] == [
        (502, ["F500", "2"]),
        (1002, ["Z", "2020-02-01", "x"]),
    ]
    assert len(found.rows) == COUNT - 1


def test_a_row_that_repeats_one_of_another_block_is_noticed(read):
    assert "rows 2 and 1002 say the same" in read("exposures", loans("2020-02-01;2", "F0;2020-02-01;2")).warnings[0]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "dta"])
def test_a_firm_that_is_first_quoted_in_the_last_block_is_kept(tmp_path, suffix):
    days, path = pd.bdate_range("2016-01-04", periods=COUNT), tmp_path / f"cds.{suffix}"
    frame = pd.DataFrame({"date": days, "KELP": 50.0, "MOSS": [None] * (COUNT - 1) + [75.0]})
    if suffix == "xlsx":
        workbook(path, {"Sheet": [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]})
    else:
        {"csv": frame.to_csv, "parquet": frame.to_parquet, "dta": frame.set_index("date").to_stata}[suffix](
            path, **({} if suffix == "dta" else {"index": False})
        )
    found = values(read_file(path, "cds"), "firm_id", "date", "spread_bp")
    assert found == [*(("KELP", day, 50) for day in days.date), ("MOSS", days.date[-1], 75)]
