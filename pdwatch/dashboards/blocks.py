"""The blocks that every page is made of. The same ones make the reports, the dashboard and the workbooks."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import pandas as pd

from pdwatch.dashboards import formats
from pdwatch.dashboards.figures import Figure


@dataclass(frozen=True)
class Column:
    name: str
    title: str
    show: Callable[[Any], str]
    style: Literal["text", "number", "status", "phrase", "sentence", "firm"]


def _kind(show: Callable[[Any], str], style: Any) -> Callable[..., Column]:
    def column(name: str, title: str | None = None) -> Column:
        return Column(name, name.replace("_", " ") if title is None else title, show, style)

    return column


text = _kind(formats.text, "text")
words = _kind(formats.words, "text")
mode = _kind(formats.mode_name, "text")
phrase = _kind(formats.text, "phrase")
sentence = _kind(formats.text, "sentence")
status = _kind(formats.text, "status")
firm = _kind(formats.text, "firm")
month = _kind(formats.month, "text")
day = _kind(formats.day, "text")
count = _kind(formats.amount, "number")
money = _kind(formats.money, "number")
percent = _kind(formats.percent, "number")
change = _kind(formats.points, "number")
number = _kind(formats.decimal, "number")
ratio = _kind(partial(formats.decimal, places=3), "number")
figure = _kind(formats.significant, "number")
p_value = _kind(formats.p_value, "number")
written = _kind(formats.text, "number")
"""For figures that are already written out, each in its own unit."""


@dataclass(frozen=True)
class Table:
    """A page shows the first rows, and its workbook or download has them all. An empty one is left out."""

    title: str
    rows: pd.DataFrame
    columns: Sequence[Column]
    note: str = ""
    folded: bool = False
    """Detail that a reader opens only if they want it."""

    @property
    def key(self) -> str:
        return slug(self.title)

    @property
    def values(self) -> pd.DataFrame:
        return self.rows.reindex(columns=[column.name for column in self.columns])


@dataclass(frozen=True)
class Chart:
    figure: Figure
    caption: str
    """Says what is drawn, and on how many firms or defaults."""
    half: bool = False
    """It may stand beside another."""
    wide: bool = False
    """It runs over months, and a narrow screen shows only the last twelve."""


@dataclass(frozen=True)
class Tiles:
    """A few headline figures, each under its label."""

    figures: dict[str, str]


@dataclass(frozen=True)
class Facts:
    """Labelled statements, one to a line."""

    title: str
    facts: dict[str, str]


@dataclass(frozen=True)
class Link:
    text: str
    href: str


@dataclass(frozen=True)
class Span:
    text: str
    bold: bool = False
    italic: bool = False


@dataclass(frozen=True)
class Paragraph:
    spans: Sequence[Span]
    heading: int = 0
    """Its level, if it is a heading."""
    marker: str = ""
    """The bullet or number of an item in a list."""
    depth: int = 0

    @property
    def text(self) -> str:
        return "".join(span.text for span in self.spans)


@dataclass(frozen=True)
class Commentary:
    """What a person wrote, set apart from what pdwatch found."""

    title: str
    paragraphs: Sequence[Paragraph]


Block = str | Table | Chart | Tiles | Facts | Link | Commentary
"""Plain text is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    answer: str
    """The conclusion, in a sentence or two. Without data, it says what to load."""
    blocks: Sequence[Block] = ()
    status: str | None = None
    method: str = ""

    @property
    def key(self) -> str:
        return slug(self.title)


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]
    notices: Sequence[str] = ()
    """What a reader must know before trusting any figure: simulated data, starter models."""
    footer: str = ""

    @property
    def tables(self) -> list[Table]:
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if isinstance(block, Table) and len(block.rows)]


def slug(title: str) -> str:
    """Return the title as a key for an address."""
    return re.sub(r"[\W_]+", "-", title.lower()).strip("-")
