"""Says what a number's signs, units and marks mean, and has Arrow parse it. One decimal mark holds for a column."""

import re
from collections import Counter
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files.grid import TYPED, Cell, Cells, DoubtError, first, is_text
from pdwatch.data.files.headings import CURRENCY_CODES

VENDOR_GAPS = tuple(f"#N/A {why}" for why in ("N/A", "Field Not Applicable", "Invalid Security", "History", "N.A."))
_GAPS = ["", "-", "--", "–", "—", "−", ".", "..", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none", "nat"]
_GAPS += ["nd", "nm", "n.m.", "<na>", "@na", "$-", "$ -"]
_GAP_SPELLINGS = pa.array({*_GAPS, *map(str.upper, _GAPS), *map(str.title, _GAPS), "NaN", "NaT", *VENDOR_GAPS})

_CURRENCY = re.compile(rf"(?:us|[acr]|hk|nz)?\$|[€£¥₹]|{CURRENCY_CODES}")
_SAME_CURRENCY = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "jpy": "¥", "inr": "₹"}
_POWER = r"(?:[eE][+-]?\d{1,4})?"
_DIGITS = rf"[\d.,](?:[\d.,' ]*[\d.,])?{_POWER}"
_AROUND = re.compile(r"(\(?)([+-]?)#(%|bps?|)(\)?)(%?)(-?)")
# Digits are grouped in threes, or with commas in the Indian way.
_THREES = r"[1-9]\d{0,2}(?:(?:%s\d{3})+|(?: \d{3})+|(?:'\d{3})+)"
_FORMS = {
    ".": rf"^(?:(?:\d+\.?\d*|\.\d+){_POWER}|(?:{_THREES % ','}|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:\.\d*)?)$",
    ",": rf"^(?:(?:\d+,?\d*|,\d+){_POWER}|{_THREES % '[.]'}(?:,\d*)?)$",
}
_BARE = rf"^-?\d+(?:\.\d+)?{_POWER}$"
_PROOF = 3
"""So many different cells that fit only one decimal mark prove it."""
_NAMES = {".": "point", ",": "comma"}


def without_gaps(cells: Cells) -> Cells:
    """Return null for `n/a`, `-` and their like, which are never zero."""
    return pc.if_else(pc.is_in(cells, _GAP_SPELLINGS), None, cells) if is_text(cells) else cells


@dataclass(frozen=True)
class Numbers:
    """A block's cells under each decimal mark. One that is not a number under that mark is null."""

    point: Cells
    comma: Cells
    units: Cells | None = None
    """`%`, `bp` or nothing for each cell, if any has one."""
    currencies: frozenset[str] = frozenset()

    def under(self, mark: str) -> Cells:
        return self.point if mark == "." else self.comma


def _meaning(around: str) -> dict[str, object]:
    """Return the sign, unit and currency of a form such as `($#)`, where # is the digits. A wrong one has no sign."""
    text = around.lower().removeprefix("'").removeprefix(TYPED)
    currency = money[0] if (money := _CURRENCY.search(text)) else ""
    found = _AROUND.fullmatch(text.replace(currency, "", 1).replace(" ", ""))
    if not found:
        return {}
    opening, sign, unit, closing, late_unit, minus = found.groups()
    if bool(opening) != bool(closing) or len(opening + sign + minus) > 1 or (unit and late_unit):
        return {}
    return {
        "sign": -1.0 if opening + sign + minus in ("(", "-") else 1.0,
        "unit": (unit or late_unit)[:2],
        "currency": _SAME_CURRENCY.get(currency, currency),
        "typed": around.startswith(TYPED),
        "english": currency in ("$", "£"),
    }


def survey(cells: Cells) -> Numbers:
    """Read a block's cells, which are without gaps."""
    if not is_text(cells):
        numeric = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
        values = cells.cast(pa.float64(), safe=False) if numeric else pa.chunked_array([pa.nulls(len(cells), "f8")])
        return Numbers(values, values)
    if pc.all(pc.match_substring_regex(cells, _BARE), min_count=0).as_py():  # There is no sign or unit to interpret.
        point, dotted = cells.cast(pa.float64()), pc.match_substring(cells, ".")
        grouped = pc.if_else(pc.match_substring_regex(cells, f"^-?{_THREES % '[.]'}$"), cells, None)
        return Numbers(point, pc.if_else(dotted, pc.replace_substring(grouped, ".", "").cast(pa.float64()), point))
    if pc.all(pc.string_is_ascii(cells)).as_py() is False:
        cells = pc.utf8_normalize(pc.replace_substring_regex(cells, r"\p{No}", "?"), "NFKC")  # A footnote is no digit.
        cells = pc.replace_substring(pc.replace_substring_regex(cells, "[−–]", "-"), "’", "'")
    around = pc.replace_substring_regex(cells, _DIGITS, "#")
    forms = pc.unique(around).drop_null()
    meanings, codes = list(map(_meaning, forms.to_pylist())), pc.index_in(around, forms)

    def each(part: str, kind: str) -> Cells:
        return pa.array([meaning.get(part) for meaning in meanings], kind).take(codes)

    digits = pc.utf8_trim(cells, "".join({*"".join(forms.to_pylist())}))
    sign = each("sign", "f8")
    point, comma = (pc.multiply(_parsed(digits, mark), sign) for mark in ".,")
    # A workbook's own numbers have a point, and $1,234 is not written for a dollar and a quarter.
    english = pc.and_(pc.and_(each("english", "bool"), pc.is_valid(comma)), pc.match_substring(digits, ","))
    comma = pc.if_else(pc.or_(each("typed", "bool"), pc.and_(english, pc.is_valid(point))), point, comma)
    units = each("unit", "str").fill_null("") if any(meaning.get("unit") for meaning in meanings) else None
    return Numbers(point, comma, units, frozenset(str(one["currency"]) for one in meanings if one.get("currency")))


def _parsed(digits: Cells, mark: str) -> Cells:
    plain = pc.if_else(pc.match_substring_regex(digits, _FORMS[mark]), digits, None)
    for grouping in ",. '".replace(mark, ""):
        plain = pc.replace_substring(plain, grouping, "")
    return pc.replace_substring(plain, ",", ".").cast(pa.float64())


@dataclass
class MarkEvidence:
    """What the blocks of a column show about its decimal mark."""

    votes: Counter[str] = field(default_factory=Counter)
    proofs: set[str] = field(default_factory=set)
    """A few of the cells that fit only one mark."""
    open_cells: set[str] = field(default_factory=set)
    """A few of the cells, such as 1,234, that the two marks read differently."""
    doubtful: Cell | None = None
    """The first of those."""

    def add(self, numbers: Numbers, cells: Cells, positions: Cells) -> None:
        point, comma = pc.is_valid(numbers.point), pc.is_valid(numbers.comma)
        for mark, proving in ((".", pc.and_not(point, comma)), (",", pc.and_not(comma, point))):
            self.votes += Counter({mark: pc.sum(proving).as_py() or 0})
            if len(self.proofs) < _PROOF:
                self.proofs.update(pc.unique(cells.filter(proving))[:_PROOF].to_pylist())
        differing = pc.not_equal(numbers.point, numbers.comma)
        if len(self.open_cells) < 2 * _PROOF and (index := first(differing)) is not None:
            self.open_cells.update(pc.unique(cells.filter(differing))[: 2 * _PROOF].to_pylist())
            self.doubtful = self.doubtful or Cell(positions[index].as_py(), cells[index].as_py())

    @property
    def marks(self) -> list[str]:
        """Return the marks that cells prove, the commoner first. One slip among many like 1,234 proves nothing."""
        weight = sum(_PROOF if text.count(".") + text.count(",") > 1 else 1 for text in self.proofs)
        proven = weight >= min(_PROOF, len(self.open_cells) / 2)
        return sorted(self.votes, key=lambda mark: (-self.votes[mark], mark != ".")) if proven else []


def decimal_mark(evidence: MarkEvidence, given: str | None, elsewhere: set[str], *, standard: bool) -> str:
    """Return the mark that the column's own cells show, or else the user, or else the file's other columns.

    In a `standard` file, which is comma-separated or Parquet, a point is a decimal point unless something says not.
    """
    marks, cell = evidence.marks, evidence.doubtful
    if cell is None:
        return given if given in marks else (*marks, ".")[0]
    if len(marks) == 1 and given and given not in marks:
        cause = f"is in a column with a decimal {_NAMES[marks[0]]}, but --decimal says {_NAMES[given]}"
        raise DoubtError(cell, f"{cause}. Load this file without that option")
    if len(marks) == 1:
        return marks[0]
    if given:
        return given
    if not marks and len(elsewhere) == 1:
        return next(iter(elsewhere))
    if not marks and not elsewhere and standard and "." in cell.text:
        return "."
    point, comma = (survey(pa.chunked_array([[cell.text]])).under(mark)[0].as_py() for mark in ".,")
    raise DoubtError(cell, f"could be {point:g} or {comma:g}. Say which with --decimal point or --decimal comma")


def shifted(values: Cells, places: int) -> Cells:
    """Move the decimal point, so that 1.1% is exactly the 0.011 that a clean file would give."""
    if not places:
        return values
    finite = pc.is_finite(values)
    parts = pc.extract_regex(pc.if_else(finite, values, None).cast(pa.string()), r"(?P<d>[^e]+)(?:e\+?)?(?P<p>.*)")
    digits, power = pc.struct_field(parts, "d"), pc.struct_field(parts, "p")
    power = pc.add(pc.if_else(pc.equal(power, ""), "0", power).cast(pa.int64()), places)
    return pc.if_else(finite, pc.binary_join_element_wise(digits, power.cast(pa.string()), "e").cast("f8"), values)
