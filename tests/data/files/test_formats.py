"""Encodings, old workbooks, statistical packages' files and folders of Parquet."""

import zipfile
from datetime import date

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.files.discovery import discover
from pdwatch.data.text import text_of
from tests.data.files.old_formats import sas7bdat, xls, xpt
from tests.data.files.reading import read_file, values, workbook

JAN, FEB = date(2020, 1, 31), date(2020, 2, 29)
COLUMNS = ["firm_id", "date", "ead", "lgd"]
ROWS = [("Müller", JAN, 1234.5, 0.25), ("007", FEB, 0, None)]


def stata(path, rows):
    frame = pd.DataFrame(rows[1:], columns=rows[0]).astype({"date": "datetime64[s]"})
    frame.to_stata(path, write_index=False, convert_dates={"date": "td"}, version=118)
    return path


WRITERS = {
    "xls": lambda path, rows: xls(path, {"Sheet": rows}),
    "XLS": lambda path, rows: workbook(path, {"Sheet": rows}),
    "dta": stata,
    "xpt": xpt,
    "sas7bdat": sas7bdat,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_same_rows(tmp_path, suffix):
    path = WRITERS[suffix](tmp_path / f"exposures.{suffix}", [COLUMNS, *ROWS])
    assert values(read_file(path, "exposures"), *COLUMNS) == ROWS


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("kept", [0.5, 0.9, 5 / 9], ids=["half", "most", "to the end of a page"])
@pytest.mark.filterwarnings("ignore:xport file may be corrupted")
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix, kept):
    rows = [(f"F{number}", JAN, 1, 0.5) for number in range(127)]
    path = WRITERS[suffix](tmp_path / f"exposures.{suffix}", [COLUMNS, *rows])
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(InputError, match="not a readable"):
        read_file(path, "exposures")


def test_empty_text_at_the_end_of_a_transport_file_is_not_padding(tmp_path):
    path = xpt(tmp_path / "firms.xpt", [["id", "name"], *((firm, "") for firm in "ABCD")])
    assert values(read_file(path, "firms"), "firm_id") == [("A",), ("B",), ("C",), ("D",)]


def test_an_old_workbook_reads_as_it_is_shown(tmp_path):
    rows = [["Loans"], [], ["id", "date", "ead", "LGD (%)"], [1001, JAN, 1.234, "45%"], ["B", JAN, 2, "#N/A"]]
    path = xls(tmp_path / "book.xls", {"Exposures": rows, "Firms": [["id"], ["B"]]})
    with zipfile.ZipFile(path, "a") as theme:  # Excel 2007 and later put one in.
        theme.writestr("theme/theme1.xml", "")
    assert [(part.sheet, part.table.name) for part in discover([path], None)] == [
        ("Exposures", "exposures"),
        ("Firms", "firms"),
    ]
    assert values(read_file(path, "exposures"), *COLUMNS) == [("1001", JAN, 1.234, 0.45), ("B", JAN, 2, None)]


@pytest.mark.parametrize(
    ("shown", "end"), [("td", date(2021, 10, 1)), ("tm", date(2021, 10, 31)), ("tq", date(2021, 12, 31))]
)
def test_a_period_in_stata_is_read_as_its_last_day(tmp_path, shown, end):
    frame = pd.DataFrame({"firm_id": [1001.0], "period_end": [pd.Timestamp("2021-10-01")], "total_assets": [9e8]})
    frame.assign(months=3).to_stata(tmp_path / "x.dta", write_index=False, convert_dates={"period_end": shown})
    found = read_file(tmp_path / "x.dta", "statements")
    assert values(found, "firm_id", "period_end", "total_assets") == [("1001", end, 900_000_000)]


def test_a_folder_of_parquet_is_one_table_and_its_partitions_are_columns(tmp_path):
    folder = tmp_path / "exposures"
    pd.DataFrame(ROWS, columns=COLUMNS).to_parquet(folder, partition_cols=["firm_id", "date"])
    (folder / "_SUCCESS").touch()
    for given in (folder, tmp_path):
        assert [(part.path, part.table.name) for part in discover([given], None)] == [(folder, "exposures")]
    assert values(read_file(folder, "exposures"), *COLUMNS) == ROWS[::-1]


def test_parts_may_differ_in_their_columns_and_types(tmp_path):
    pd.DataFrame({"id": ["A"], "date": [JAN], "ead": [5]}).to_parquet(tmp_path / "part-0.parquet")
    pd.DataFrame({"lgd": [0.5], "id": ["B"], "date": [JAN], "ead": [2.5]}).to_parquet(tmp_path / "part-1.parquet")
    assert values(read_file(tmp_path, "exposures"), *COLUMNS) == [("A", JAN, 5, None), ("B", JAN, 2.5, 0.5)]


def test_a_folder_of_several_tables_is_not_one(tmp_path):
    for name in ("exposures", "firms"):
        pd.DataFrame(ROWS, columns=COLUMNS).to_parquet(tmp_path / f"{name}.parquet")
    assert [part.table.name for part in discover([tmp_path], None)] == ["exposures", "firms"]


def test_a_strict_workbook_is_named_with_the_type_to_save_it_as(tmp_path):
    usual, strict = workbook(tmp_path / "x.xlsx", {"Sheet": [COLUMNS]}), tmp_path / "exposures.xlsx"
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(strict, "w") as copy:
        for name in source.namelist():
            spaces = b"schemas.openxmlformats.org/officeDocument/2006", b"purl.oclc.org/ooxml/officeDocument"
            copy.writestr(name, source.read(name).replace(*spaces))
    with pytest.raises(InputError, match=r'Strict Open XML .* "Excel Workbook \(\*\.xlsx\)"'):
        read_file(strict, "exposures")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text", ["id,ead\nA,€5\n", "id;ead\nO’Neil;1\u00a0234,5\n", ",,,,\n,,,,\nid\nNESTLÉ", "id\nA\n"]
)
def test_a_short_table_is_decoded_rightly(text, encoding):
    assert text_of("x", text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_come_after_the_first_megabyte(read, encoding):
    found = read("firms", ("id,name\n" + f"A,{'a' * 999}\n" * 1100 + "Müller,b\n").encode(encoding))
    assert values(found, "firm_id")[-1] == ("Müller",)
    assert any("Windows-1252: 'Müller,b'" in warning for warning in found.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1251", "koi8_r"])
def test_cyrillic_brings_a_warning_until_its_encoding_is_named(read, encoding):
    names = ["Сбербанк России", "Газпром нефть", "Северная сталь", "Московский кредитный банк"]
    content = "".join(["id,name\n", *(f"F{row},{name}\n" for row, name in enumerate(names))]).encode(encoding)
    assert any("give --encoding" in warning for warning in read("firms", content).warnings)
    assert values(read("firms", content, encoding=encoding), "name") == [(name,) for name in names]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("cell", ["€5", "Crédit Agricole – “Île”", "Ääkkönen Jää Oy", "Éé à ç", "O’Neil"])
def test_a_table_full_of_accents_or_signs_is_read_as_it_was_written(cell, encoding):
    text = "id;a\n" + ("A" + f";{cell}" * 25 + "\n") * 20
    assert text_of("x", text.encode(encoding)) == text


def test_another_code_page_is_shown_as_it_was_read_and_can_be_named(read):
    content = "id\nŁódź\n".encode("cp1250")
    assert "Windows-1252: '£ódŸ'. If that is wrong, give --encoding." in read("firms", content).warnings[0]
    named = read("firms", content, encoding="cp1250")
    assert (values(named, "firm_id"), named.warnings) == ([("Łódź",)], [])


@pytest.mark.parametrize("encoding", ["latin-99", "rot13", "hex"])
def test_an_unknown_encoding_is_refused(read, encoding):
    with pytest.raises(InputError, match=f"no encoding '{encoding}'"):
        read("firms", "id\nA\n", encoding=encoding)


@pytest.mark.parametrize(("cell", "scale"), [("1e308", 1), ("1e999", 1), ("1e20", 1), ("1e10", 1e300), ("5", 3e25)])
def test_an_exposure_that_would_overflow_a_sum_is_a_bad_row(read, cell, scale):
    with pytest.raises(InputError, match=f"row 2: ead '{cell}' is too large to be true"):
        read("exposures", f"id,date,ead\nA,2020-01-31,{cell}\n", scale=scale)
