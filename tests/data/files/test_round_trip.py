"""A table written in any form reads back equal, digests included."""

import csv
import gzip
import io
import random
from datetime import date, timedelta
from decimal import Decimal

import pandas as pd
import pytest

from tests.data.files.reading import read_file, values, workbook

COLUMNS = ("firm_id", "period_end", "total_assets", "net_income")
HEADINGS = [
    COLUMNS,
    ("Obligor ID", "Period End", "TOTAL ASSETS", "Net profit"),
    ("Ticker", "Date", "Assets", "NetIncome"),
]
IDS = ["007", "NA", "TRUE", "1E5", "Société, S.A.", 'the "A" firm', "a;b", "1001"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%Y%m%d", "%Y-%m-%d 17:30:00", "%B %d, %Y", None]


def table(draw):
    """Long enough, at times, to be split in bulk. The first row leaves no doubt of the forms."""
    rows = [("A", date(2015, 12, 31), Decimal("1234567.25"), Decimal("-1234567.25"))]
    for _ in range(draw.choice([3, 150])):
        day = date(2000, 1, 1) + timedelta(draw.randrange(9000))
        assets, income = (Decimal(draw.randrange(low, 10**7)).scaleb(-draw.randrange(4)) for low in (1, -(10**7)))
        rows.append((draw.choice(IDS), day, assets, draw.choice([income, income, None])))
    return rows


def as_floats(rows):
    return [(firm, day, *(None if x is None else float(x) for x in amounts)) for firm, day, *amounts in rows]


def as_text(draw, rows, scale):
    group, mark = draw.choice([("", "."), ("", ","), (",", "."), (".", ","), (" ", "."), ("\u00a0", ",")])
    negative, money = draw.choice(["-{}", "({})"]), draw.choice(["{}", "{}", "{} €"])
    gap, form = draw.choice(["", "n/a", "-", "#N/A"]), draw.choice(DATES)

    def number(value):
        if value is None:
            return gap
        text = money.format(f"{abs(value) / scale:,f}".translate({ord(","): group, ord("."): mark}))
        return negative.format(text) if value < 0 else text

    def day(value):
        return value.strftime(form) if form else str((value - date(1899, 12, 30)).days)

    return [[firm, day(end), *map(number, amounts)] for firm, end, *amounts in rows]


def framed(draw, rows):
    title, total = draw.choice([[], [["Accounts, all firms"], []]]), draw.choice([[], [[], ["Total", "", "1", "2"]]])
    return [*title, list(draw.choice(HEADINGS)), *rows, *total]


def write_csv(draw, rows, folder):
    scale, text = draw.choice([1, 1000]), io.StringIO()
    csv.writer(
        text,
        delimiter=draw.choice(",;\t"),
        lineterminator=draw.choice(["\n", "\r\n", "\r"]),
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(framed(draw, as_text(draw, rows, scale)))
    content = text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path = folder / draw.choice(["x.csv", "x.csv.gz"])
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path, scale


def write_workbook(draw, rows, folder):
    cells = draw.choice([as_floats(rows), as_text(draw, rows, 1)])
    return workbook(folder / "x.xlsx", {"Sheet": framed(draw, cells)}), 1


@pytest.mark.parametrize(
    ("write", "seed"), [(write_csv, n) for n in range(16)] + [(write_workbook, n) for n in range(4)]
)
def test_a_table_reads_back_equal(tmp_path, write, seed):
    draw = random.Random(seed)
    rows = table(draw)
    pd.DataFrame(as_floats(rows), columns=COLUMNS).to_parquet(tmp_path / "x.parquet")
    path, scale = write(draw, rows, tmp_path)
    found, typed = read_file(path, "statements", scale=scale), read_file(tmp_path / "x.parquet", "statements")
    assert values(found, *COLUMNS) == values(typed, *COLUMNS) == as_floats(rows)
    assert values(found, "digest") == values(typed, "digest")
