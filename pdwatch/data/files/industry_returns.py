"""Reads Kenneth French's file of 30 industries' daily returns, zipped as it comes or unzipped."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
from datetime import date, timedelta
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pdwatch.data.files import limits
from pdwatch.data.files.grid import Grid
from pdwatch.data.text import text_of
from pdwatch.errors import InputError
from pdwatch.models.industry_factors import INDUSTRIES, LEVEL_MONTHS, industry_factors
from pdwatch.models.supplied_factors import INDUSTRY_RETURNS
from pdwatch.months import month_end

FILE_NAME = "30_Industry_Portfolios_daily_CSV.zip"

_TITLE = "average value weighted returns"
_SIGNS = re.compile(rf"\d\d.industry.portfolios|{_TITLE}", re.IGNORECASE)
_GAPS = (-99.99, -999)
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError)


def is_industry_returns(path: Path) -> bool:
    """Return whether the file's first lines, or its name, say that it has French's industry returns."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            start = file.read(2000)
        if start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                start = b"".join(archive.open(member).read(2000) for member in _tables_in(archive)[:1])
    except OSError:
        return False
    except _DAMAGED:
        pass  # A zip that is cut off still begins with the name of its file.
    text = start.replace(b"\0", b"").decode("latin-1")
    # A user's own table may name the portfolios in a cell, so text must have the title too.
    return bool(_SIGNS.search(path.name) or (_SIGNS.search(text) and re.search(rf"^PK|(?i:{_TITLE})", text)))


def new_factors(path: Path, held: Collection[date], today: date) -> Grid:
    """Return the file's rows of the table `factors`, for the months that are not yet `held`.

    The first file's months are known on their own dates, and those that a later one adds from `today`.
    """
    rows = industry_factors(read_returns(path, path.read_bytes()))
    if rows.empty:
        raise _changed(path, f"it gives no factor, which takes {LEVEL_MONTHS} months of returns up to 1970 or later")
    rows, latest = rows[~rows["date"].isin(held)], max(held, default=date.max)
    columns = {
        "region": pa.array(["US"] * len(rows), pa.string()),
        "sector": pa.array([sector or None for sector in rows["sector"]], pa.string()),
        "date": pa.array(list(rows["date"]), pa.date32()),
        "available_on": pa.array([max(today, day) if day > latest else day for day in rows["date"]], pa.date32()),
        "z": pa.array(rows["z"]),
        "factor": pa.array(rows["factor"]),
        "source": pa.array([INDUSTRY_RETURNS] * len(rows), pa.string()),
    }
    positions, cells = pa.chunked_array([pa.arange(1, len(rows) + 1)]), pa.table(columns).columns
    return Grid("parquet", positions, cells, header=list(columns), form=f"Factors made from {INDUSTRY_RETURNS}")


def read_returns(name: object, content: bytes) -> pd.DataFrame:
    """Return each industry's value-weighted daily returns as fractions, for whole months only."""
    content = _unzipped(name, content) if content.startswith(b"PK") else content
    text = text_of(name, content)
    if text.lstrip().startswith("<"):
        raise InputError(f"{name} is a web page, not the industry returns. Download {FILE_NAME} again.")
    lines = [line.strip(", \t") for line in text.replace('"', "").splitlines()]
    title = next((number for number, line in enumerate(lines) if _TITLE in line.lower()), None)
    if title is None:
        raise _changed(name, "it has no table of value-weighted returns")
    if "copyright" not in next(filter(None, reversed(lines))).lower():
        raise InputError(f"{name} is cut off: it does not end with its copyright line. Download it again.")
    heading, *body = [*filter(None, lines[title + 1 :]), ""]
    industries = [one.strip() for one in heading.split(",")]
    if sorted(industries) != INDUSTRIES:
        raise _changed(name, "its headings are not the 30 industries, separated by commas")
    table = list(takewhile(lambda line: line[:1].isdigit(), body))
    if not table or not re.search("weighted|copyright", body[len(table)], re.IGNORECASE):
        raise _changed(name, f"its table has the line {body[len(table)][:40]!r}")
    returns = _checked(name, table, industries)
    last = returns.index[-1].date()
    # Good Friday and Memorial Day can close the exchange on a month's last weekday.
    is_whole = np.busday_count(last + timedelta(1), month_end(last) + timedelta(1)) <= (last.month in (3, 5))
    if len(returns) < 20 * LEVEL_MONTHS:
        raise _changed(name, f"it has under {LEVEL_MONTHS} months of returns, too few for a factor")
    return returns if is_whole else returns[returns.index < pd.Timestamp(last.replace(day=1))]


def _checked(name: object, table: list[str], industries: list[str]) -> pd.DataFrame:
    if bad := next((line for line in table if line.count(",") != len(industries) or line.find(",") < 8), None):
        raise _changed(name, f"the line that begins {bad[:20]!r} is not a day as YYYYMMDD with 30 returns")
    try:
        numbers = np.loadtxt(table, delimiter=",", ndmin=2)
        days = pd.to_datetime(numbers[:, 0].astype(np.int64).astype(str), format="%Y%m%d")
    except ValueError as error:
        raise _changed(name, f"a cell is not a date or a number ({str(error)[:60]})") from None
    steps = np.diff(days.to_numpy("datetime64[D]")).astype(int)
    if len(wrong := np.flatnonzero((steps < 1) | (steps > 14))):
        raise _changed(name, f"{days[wrong[0] + 1]:%Y-%m-%d} follows {days[wrong[0]]:%Y-%m-%d}")
    percent = pd.DataFrame(numbers[:, 1:], days, industries).replace(list(_GAPS), np.nan)
    if not np.isfinite(numbers).all() or (percent <= -100).any(axis=None) or not 0.05 < percent.std().median() < 20:
        raise _changed(name, "its returns are not in percent")
    return percent / 100


def _tables_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [
        one for one in archive.infolist() if one.filename.lower().endswith(".csv") and "__MACOSX" not in one.filename
    ]


def _unzipped(name: object, content: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if len(members := _tables_in(archive)) != 1:
                raise _changed(name, f"the zip holds {len(members)} CSV files in place of one")
            limits.check_expansion(name, len(content), members[0].file_size)
            return archive.read(members[0])
    except _DAMAGED:
        raise InputError(f"{name} is a zip that is cut off or damaged. Download it again.") from None


def _changed(name: object, how: str) -> InputError:
    return InputError(f"{name} does not have the format of {FILE_NAME}: {how}. Use that file as it comes.")
