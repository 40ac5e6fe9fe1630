"""Reads numbers as people write them. The decimal mark is decided once for a column."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files.grid import TYPED, Cells, Distinct, DoubtError, is_text
from pdwatch.data.files.headings import CURRENCY_CODES

_GAPS = ("", "-", "--", "–", "—", "−", ".", "..", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none", "nat")
_GAP_SPELLINGS = pa.array({*_GAPS, *map(str.upper, _GAPS), *map(str.title, _GAPS), "NaN", "NaT", "$-", "$ -"})

_CURRENCY = re.compile(rf"(?:us|[acr]|hk|nz)?\$|[€£¥₹]|{CURRENCY_CODES}")
_SAME_CURRENCY = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "jpy": "¥", "inr": "₹"}
_NUMERAL = re.compile(
    r"(?P<open>\(?) *(?P<sign>[+-]?) *(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<power>e[+-]?\d{1,4})? *"
    r"(?P<unit>%|bps?)? *(?P<close>\)?)(?P<late_unit>%?)(?P<minus>-?)",
    re.ASCII,
)
# Digits are grouped in threes, or with commas in the Indian way.
_FORMS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}([, '])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}([. '])\d{3}(?:\1\d{3})*)(?:,\d*)?"),
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_PROOF = 3
"""So many different cells that fit only one decimal mark prove it."""
_NAMES = {".": "point", ",": "comma"}


class Numeral(NamedTuple):
    """A cell's value under each decimal mark, None where it is not a number under that mark."""

    point: float | None = None
    comma: float | None = None
    unit: str = ""
    currency: str = ""


def without_gaps(cells: Cells) -> Cells:
    """Null for `n/a`, `-` and their like, which are never zero."""
    if not is_text(cells):
        return cells
    gaps = pc.is_in(cells, _GAP_SPELLINGS)
    return pc.if_else(gaps, None, cells) if pc.any(gaps).as_py() else cells


def read_numeral(cell: str) -> Numeral:
    if cell.startswith(TYPED):
        value = float(cell[1:].removesuffix("%"))
        return Numeral(value, value, "%" if cell.endswith("%") else "")
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):  # a footnote's ¹ is no digit
            return Numeral()
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    text = cell.lower().removeprefix("'")
    if money := _CURRENCY.search(text):
        before, after = text[: money.start()], text[money.end() :]
        if re.search(r"\d", before) and re.search(r"\d", after):
            return Numeral()
        text = (before + after).strip()
    found = _NUMERAL.fullmatch(text)
    if not found or bool(found["open"]) != bool(found["close"]) or not found["digits"].strip(".,"):
        return Numeral()
    signs = found["open"] + found["sign"] + found["minus"]
    if len(signs) > 1 or (found["unit"] and found["late_unit"]):
        return Numeral()
    sign, digits, power = "-" if signs in ("(", "-") else "", found["digits"], found["power"] or ""

    def under(mark: str) -> float | None:
        form = _FORMS[mark].fullmatch(digits)
        if not form or (power and form[1]):
            return None
        return float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + power)

    point, comma = under("."), under(",")
    currency = money[0] if money else ""
    if currency in ("$", "£") and point is not None and comma is not None and "," in digits:
        comma = point  # $1,234 is not written for a dollar and a quarter
    return Numeral(point, comma, (found["unit"] or found["late_unit"])[:2], _SAME_CURRENCY.get(currency, currency))


@dataclass(frozen=True)
class Numbers:
    """A column under each decimal mark, and what its cells show about which is meant."""

    point: Cells
    comma: Cells
    marks: tuple[str, ...] = ()
    """The marks that some cell proves, the commoner first."""
    doubtful: tuple[int, str] | None = None
    """The first cell, such as 1,234, that the two marks read differently."""
    units: Cells | None = None
    """`%`, `bp` or nothing for each cell, if any has one."""
    currencies: frozenset[str] = frozenset()

    def under(self, mark: str) -> Cells:
        return self.point if mark == "." else self.comma


def survey(cells: Cells) -> Numbers:
    """`cells` are without gaps."""
    if not is_text(cells):
        numeric = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
        values = cells.cast(pa.float64(), safe=False) if numeric else pa.chunked_array([pa.nulls(len(cells), "f8")])
        return Numbers(values, values)
    if plain := _plain(cells, ".") or _plain(cells, ","):
        return plain
    distinct = Distinct(cells)
    numerals = list(map(read_numeral, distinct.texts))
    votes, doubtful = Counter[str](), []
    for text, numeral in zip(distinct.texts, numerals, strict=True):
        if (numeral.point is None) != (numeral.comma is None):
            grouped = text.count(".") + text.count(",") > 1
            votes["," if numeral.point is None else "."] += _PROOF if grouped else 1
        elif numeral.point != numeral.comma:
            doubtful.append(text)
    # One slip, such as 12,34 among many like 1,234, must not decide for them all.
    proven = votes.total() >= min(_PROOF, len(doubtful) / 2)
    marks = sorted(votes, key=lambda mark: (-votes[mark], mark != ".")) if proven else []
    units = [numeral.unit for numeral in numerals]
    return Numbers(
        distinct.spread([numeral.point for numeral in numerals], pa.float64()),
        distinct.spread([numeral.comma for numeral in numerals], pa.float64()),
        tuple(marks),
        (distinct.index(doubtful[0]), doubtful[0]) if doubtful else None,
        distinct.spread(units, pa.string()) if any(units) else None,
        frozenset(numeral.currency for numeral in numerals if numeral.currency),
    )


def _plain(cells: Cells, mark: str) -> Numbers | None:
    """The fast way, for a column of bare numbers that leaves no doubt."""
    if mark == "," and pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    try:
        values = (cells if mark == "." else pc.replace_substring(cells, ",", ".")).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if pc.any(pc.is_nan(values)).as_py():
        return None
    for part in (cells[:1000], cells):
        marked = part.filter(pc.match_substring(part, mark))
        doubtful = pc.match_substring_regex(marked, r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$")
        if len(pc.unique(marked.filter(pc.invert(doubtful)))) >= _PROOF:
            return Numbers(values, values, (mark,))
    return None if len(marked) else Numbers(values, values)


def decimal_mark(numbers: Numbers, given: str | None, elsewhere: set[str], *, standard: bool) -> str:
    """The column's own cells decide, then the user, then the file's other columns.

    In a `standard` file, which is comma-separated or Parquet, a point is a decimal point unless something says not.
    """
    marks = numbers.marks
    if numbers.doubtful is None:
        return given if given in marks else (*marks, ".")[0]
    index, text = numbers.doubtful
    if len(marks) == 1 and given and given not in marks:
        cause = f"is in a column with a decimal {_NAMES[marks[0]]}, but --decimal says {_NAMES[given]}"
        raise DoubtError(index, f"{cause}. Load this file without that option")
    if len(marks) == 1:
        return marks[0]
    if given:
        return given
    if not marks and len(elsewhere) == 1:
        return next(iter(elsewhere))
    if not marks and not elsewhere and standard and "." in text:
        return "."
    numeral = read_numeral(text)
    raise DoubtError(
        index, f"could be {numeral.point:g} or {numeral.comma:g}. Say which with --decimal point or --decimal comma"
    )


def shifted(values: Cells, places: int) -> Cells:
    """Times a power of ten, by moving the point: 1.1% is then exactly the 0.011 that a clean file would give."""
    if not places:
        return values
    finite = pc.is_finite(values)
    parts = pc.extract_regex(pc.if_else(finite, values, None).cast(pa.string()), r"(?P<d>[^e]+)(?:e\+?)?(?P<p>.*)")
    digits, power = pc.struct_field(parts, "d"), pc.struct_field(parts, "p")
    power = pc.add(pc.if_else(pc.equal(power, ""), "0", power).cast(pa.int64()), places)
    return pc.if_else(finite, pc.binary_join_element_wise(digits, power.cast(pa.string()), "e").cast("f8"), values)
