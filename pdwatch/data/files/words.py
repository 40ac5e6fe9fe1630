"""Reads ids, names, ratings and other choices. Each function gives None for a cell that it can't read."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache, partial

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files.aliases import CHOICES
from pdwatch.data.files.grid import TYPED, UNSAVED, Cells, as_text
from pdwatch.data.files.headings import compact, with_plain_spaces
from pdwatch.data.tables import RATING_NOTCHES, Column

TEXT_GAPS = ("", "-", "--", "–", "—", "n/a", "N/A", "#N/A", "#n/a", "#N/A N/A")
"""`NA` and `null` are not among them: they may be somebody's id or name."""

ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", UNSAVED)

TRUE_WORDS, FALSE_WORDS = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")
_BOOLEANS = dict.fromkeys((*TRUE_WORDS, "1.0", "1,0", "1.00"), True)
_BOOLEANS |= dict.fromkeys((*FALSE_WORDS, "0.0", "0,0", "0.00"), False)

# Aaa and AAA differ only by case, and mean the same.
_RATINGS = {rating.lower(): rating for rating in RATING_NOTCHES}
_OUTLOOK = (
    r"(?:on |rating |credit ?)?(?:watch|outlook|review)|cw|rw|rur|cw[npd]|rw[npe]|neg(?:ative)?|pos(?:itive)?|"
    r"sta(?:ble)?|dev(?:eloping)?|evolving|(?:for )?(?:possible )?(?:up|down)grade|sf|u|pi|p|e"
)
# In `BBB - Stable` the dash may be a notch or not, so that is no match.
_MARKED_RATING = re.compile(
    r"(?:\([pe]\) ?)?(?P<grade>[a-dnrsw]{1,3}[1-3]?)(?P<notch> [+-]$|[+-](?![a-z]{3})|)"
    rf"(?:[ /(\[,;]*(?:\*(?: ?[+-])?|[↑↓]|(?:{_OUTLOOK})(?![a-z]))[)\]]?)*"
)


def read_words(column: Column, cells: Cells) -> Cells:
    """Read a block of a column of text or of flags, taking each different cell once."""
    read: Callable[[str], object] = read_text
    if column.kind == "boolean":
        read = read_boolean
    elif column.choices:
        read = read_rating if column.name == "rating" else partial(read_choice, choices=column.choices)
    elif column.name in ("firm_id", "sic", "naics", "segment"):
        read = read_id
    elif column.name in ("grade", "model_grade"):
        read = read_grade
    cells = as_text(cells)
    texts = pc.unique(cells).drop_null()
    if read in (read_text, read_id):  # A block may have a different firm in every row.
        texts = texts.filter(pc.invert(pc.match_substring_regex(texts, r"^\w+$")))
    kind, codes = pa.bool_() if column.kind == "boolean" else pa.string(), pc.index_in(cells, texts)
    values = pa.array(map(read, texts.to_pylist()), kind).take(codes)
    return values if column.kind == "boolean" else pc.if_else(pc.is_valid(codes), values, cells)


def read_text(cell: str) -> str | None:
    return None if cell in ERRORS else unicodedata.normalize("NFC", cell.removeprefix(TYPED))


def read_id(cell: str) -> str | None:
    """Return an id, where `1001.0` is 1001 and `="007"` is 007. In `1.23457E+11` it has lost digits for good."""
    text = read_text(with_plain_spaces(cell))
    if text is None or re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
        return None
    found = re.fullmatch(r'(\d+)[.,]00?|="([^"]+)"', text)
    return (found[1] or found[2]) if found else text


def read_grade(cell: str) -> str | None:
    """Return a bank's own grade as it is written. `3.0` is a spreadsheet's 3, and `5−` a word processor's 5-."""
    return read_id(cell.replace("−", "-").replace("–", "-"))


def read_boolean(cell: str) -> bool | None:
    return _BOOLEANS.get(cell.lower())


def read_choice(cell: str, choices: tuple[str, ...]) -> str | None:
    return _spellings(choices).get(compact(cell))


@cache
def _spellings(choices: tuple[str, ...]) -> dict[str, str]:
    return {
        compact(spelling): choice
        for choice in choices
        for spelling in (choice, *CHOICES.get(choice, choice).split(","))
    }


def read_rating(cell: str) -> str | None:
    """Return the grade without its watch marks and outlook: `BBB+ *-` is BBB+, and `BBB *-` is BBB."""
    text = " ".join(cell.lower().replace("−", "-").replace("–", "-").split())
    found = _MARKED_RATING.fullmatch(text) if len(text) < 60 else None
    return (_RATINGS.get(found["grade"] + found["notch"].strip()) if found else None) or read_choice(cell, ("NR", "WR"))
