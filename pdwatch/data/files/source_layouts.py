"""Layouts: TOML files that say how a source's own exports are read. Those in layouts/ come with pdwatch."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError, field_validator

from pdwatch.data.files import limits
from pdwatch.data.files.grid import Grid
from pdwatch.data.files.headings import Headings, compact, is_usual
from pdwatch.data.files.options import PERCENT_COLUMNS, Pairs
from pdwatch.data.files.pairs import check_encoding, check_map, check_set, check_table
from pdwatch.data.hashes import sha256
from pdwatch.errors import InputError
from pdwatch.validation.policy import Section

SHIPPED = Path(__file__).with_name("layouts")
_FIGURES = re.compile(r"[\d\W]*")
_MOST_BYTES = 2**16
_TOO_DEEP = re.compile(r"""(?m)^[\s\[]*(?:(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*\.[ \t]*){20}""")


class Export(Section):
    """One kind of file that a source writes. docs/layouts.md explains each key."""

    note: str = ""
    table: str | None = None
    needs: list[str] = Field(default=[])
    usual: list[str] = Field(default=[])
    usual_pattern: re.Pattern[str] | None = None
    ignore: list[str] = Field(default=[])
    file_name: re.Pattern[str] | None = None
    map: dict[str, str] = Field(default={})
    set: dict[str, str | int | float] = Field(default={})
    scale: float = Field(default=1.0, gt=0)
    percent: list[str] = Field(default=[])
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    units: dict[str, Literal["thousands", "millions", "billions", "fraction"]] = Field(default={})
    keep: dict[str, list[str]] = Field(default={})
    gaps: dict[str, list[str]] = Field(default={})
    unsigned: list[str] = Field(default=[])
    name_pattern: re.Pattern[str] | None = None
    skip_names: re.Pattern[str] | None = None
    series: dict[str, str] = Field(default={})
    in_percent: list[str] = Field(default=[])
    lag_days: dict[str, Annotated[int, Field(ge=0, le=3660)]] = Field(default={})

    @field_validator("name_pattern")
    @classmethod
    def _has_a_group(cls, pattern: re.Pattern[str]) -> re.Pattern[str]:
        if pattern.groups != 1:
            raise ValueError("needs one group in brackets, around the part of the name to keep")
        return pattern

    def has_its_needs(self, labels: list[str]) -> bool:
        present = {compact(label) for label in labels}
        return bool(self.needs) and all(present & {compact(one) for one in need.split("|")} for need in self.needs)

    def known(self, labels: list[str]) -> list[str]:
        """Return those of these headings that the export can have."""
        listed = [one for need in self.needs for one in need.split("|")]
        found = {*_among(labels, [*listed, *self.usual, *self.ignore, *self.map, *self.keep, *self.series])}
        like = self.usual_pattern
        return [one for one in labels if one in found or (like and like.fullmatch(one) and not is_usual(one))]

    @property
    def rescales(self) -> bool:
        return self.scale != 1 or bool(self.units)

    def mapping(self, labels: list[str], own: Headings) -> Pairs:
        """Return the mapping for headings that the user has not mapped. Of several for a column, the first wins."""
        taken = own.columns_in([label for label in labels if own.entry(label)])
        present = {compact(label) for label in labels}
        mapping = {compact(label): (label, "") for label in _among(labels, self.ignore) if not own.entry(label)}
        for heading, target in sorted(self.map.items(), key=lambda pair: compact(pair[0]) not in present):
            if not own.entry(heading):
                column = target.strip("-% ").rpartition(".")[2]
                mapping[compact(heading)] = (heading, "" if column in taken else target)
                taken |= {column} if compact(heading) in present else set()
        return tuple(mapping.values())

    def values(self, path: Path) -> Pairs:
        """Return the values of its `set`, and those that the file's name gives."""
        named = self.file_name and self.file_name.search(path.name)
        values = self.set | (named.groupdict("") if named else {})
        return tuple((column, str(value)) for column, value in values.items() if value != "")


PLAIN = Export()
"""For a file that is read without a layout."""


@dataclass(frozen=True)
class SourceLayout:
    name: str
    """As it is given to --layout."""
    identity: str
    """For a file of the user's, its name and a hash, so that a changed layout reads a file anew."""
    sheets: Pairs
    encoding: str | None
    exports: tuple[Export, ...]


@dataclass(frozen=True)
class Chosen:
    layout: SourceLayout
    export: Export
    labels: list[str]
    """The file's headings, wherever they stand."""
    skipped: int
    """How many names above the headings the export would leave out."""

    @property
    def fit(self) -> tuple[bool, bool, int, int]:
        export = self.export
        return export.has_its_needs(self.labels), bool(export.file_name), len(export.known(self.labels)), -self.skipped


def _among(labels: list[str], listed: list[str]) -> list[str]:
    plain, patterns = {compact(one) for one in listed if "*" not in one}, [one.lower() for one in listed if "*" in one]
    return [
        label for label in labels if compact(label) in plain or any(fnmatchcase(label.lower(), p) for p in patterns)
    ]


@cache
def shipped() -> dict[str, SourceLayout]:
    return {
        path.stem: _parsed(path.stem, path.stem, path.read_text("utf-8")) for path in sorted(SHIPPED.glob("*.toml"))
    }


def read_layout(name: str) -> SourceLayout:
    """Return the shipped layout of this name, or else the one in this file."""
    if name.lower() in shipped():
        return shipped()[name.lower()]
    path = Path(name).expanduser()
    try:
        if not path.is_file():
            raise InputError(
                f"There is no layout or file {name!r}. The layouts are {', '.join(shipped())}. "
                f"To make your own, copy one from {SHIPPED}."
            )
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} holds over 64 KiB, which is the limit for a layout.")
        text = path.read_text("utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"The layout {path} can't be read as UTF-8 text: {error}") from None
    return _parsed(name, f"{path.stem}@{sha256(text)[:8]}", text)


class _Whole(Section):
    about: str = ""
    sheet: dict[str, str] = Field(default={})
    encoding: str | None = None
    exports: list[dict[str, object]] = Field(default=[{}], min_length=1)


def _parsed(name: str, identity: str, text: str) -> SourceLayout:
    try:
        if _TOO_DEEP.search(text):
            raise RecursionError
        shared = tomllib.loads(text)
        whole = _Whole.model_validate({key: shared.pop(key) for key in _Whole.model_fields if key in shared})
        exports = tuple(Export.model_validate(shared | own) for own in whole.exports)
        check_encoding(whole.encoding)
        for export in exports:
            check_map(export.map.items())
            if not {*export.percent} <= {*PERCENT_COLUMNS}:
                raise InputError(f"percent takes only the columns {', '.join(PERCENT_COLUMNS)}.")
            named = dict.fromkeys(export.file_name.groupindex if export.file_name else (), "its name")
            check_set((key, str(value)) for key, value in (export.set | named).items())
        for table in filter(None, [*whole.sheet.values(), *(export.table for export in exports)]):
            check_table(table)
    except ValidationError as invalid:
        causes = (f"{'.'.join(map(str, error['loc']))}: {error['msg']}" for error in invalid.errors()[:5])
        raise InputError(f"The layout {name} is wrong. {'; '.join(causes)}. See docs/layouts.md.") from None
    except RecursionError:
        raise InputError(f"The layout {name} is nested too deeply. See docs/layouts.md.") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"The layout {name} is wrong. {error}") from None
    return SourceLayout(name, identity, tuple(whole.sheet.items()), whole.encoding, exports)


def _headings_in(head: Grid) -> list[list[str]]:
    """Return each list of cells that may be the headings: the first rows, and last the first column."""
    if head.header is not None:
        return [list(filter(None, head.header))]
    rows = [cells for _, cells in head.select(slice(limits.HEADER_ROWS)).rows()]
    lists = [*rows, [cells[0] for cells in rows if cells]]
    return [[cell for cell in dict.fromkeys(cells) if not _FIGURES.fullmatch(cell)] for cells in lists]


def _fitting(
    layouts: Iterable[SourceLayout], path: Path, head: Grid, table: str | None, *, with_needs: bool = False
) -> list[Chosen]:
    """Return each export that the file may be, beside the headings that fit it best. The best fit comes first."""
    lists = _headings_in(head)

    def best(layout: SourceLayout, export: Export) -> Chosen:
        cells = (cell for labels in lists for cell in labels)
        skipped = sum(bool(export.skip_names.search(cell)) for cell in cells) if export.skip_names else 0
        return max((Chosen(layout, export, labels, skipped) for labels in lists), key=lambda one: one.fit)

    found = [
        best(layout, export)
        for layout in layouts
        for export in layout.exports
        if None in (table, export.table) or table == export.table
        if not export.file_name or export.file_name.search(path.name)
        if not with_needs or any(map(export.has_its_needs, lists))
    ]
    return sorted(found, key=lambda one: one.fit, reverse=True)


def as_asked(layout: SourceLayout, path: Path, head: Grid, table: str | None) -> list[Chosen]:
    """Return those of the layout's exports that may apply. One with units needs some sign that the file is its own."""
    return [
        one
        for one in _fitting([layout], path, head, table)
        if not (one.export.needs and one.export.rescales)
        or one.export.has_its_needs(one.labels)
        or not all(map(is_usual, one.export.known(one.labels)))
        or _among(one.labels, list(one.export.units))
    ]


def resembled(path: Path, head: Grid, table: str | None) -> list[Chosen]:
    """Return the shipped exports whose needed headings the file has, though it may have others too."""
    found = _fitting(shipped().values(), path, head, table, with_needs=True)
    return [one for one in found if len(one.export.known(one.labels)) > 1]


def matched(path: Path, head: Grid, table: str | None) -> list[Chosen]:
    """Return the shipped exports that the file matches exactly: it has every needed heading, and no strange one."""
    return [one for one in resembled(path, head, table) if one.export.known(one.labels) == one.labels]
