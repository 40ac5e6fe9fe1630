"""The blocks that every page is made of. The same ones make the reports, the dashboard and the workbooks."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import pandas as pd

from pdwatch.dashboards import formats
from pdwatch.dashboards.figures import Figure

MODEL, FIRMS = ("model",), ("portfolio", "sector")
"""The reader's filters. A block or section lists any that it `ignores`, and is marked while one of those is set."""


@dataclass(frozen=True)
class Column:
    name: str
    title: str
    show: Callable[[Any], str]
    style: Literal["text", "number", "status", "phrase", "sentence", "firm"]
    order: Sequence[str] = ()
    """The labels in the order that they sort in, where that is not the alphabet's. Any others come last."""
    is_linked: bool = False
    """Whether a cell leads to the `evidence` of its row: a page's name and an anchor, such as `data#checks`."""

    def place(self, label: Any) -> int:
        return self.order.index(label) if label in self.order else len(self.order)


def _kind(show: Callable[[Any], str], style: Any, **usual: Any) -> Callable[..., Column]:
    def column(name: str, title: str | None = None, **options: Any) -> Column:
        return Column(name, name.replace("_", " ") if title is None else title, show, style, **(usual | options))

    return column


text = _kind(formats.text, "text")
words = _kind(formats.words, "text")
mode = _kind(formats.mode_name, "text")
phrase = _kind(formats.text, "phrase")
sentence = _kind(formats.text, "sentence")
status = _kind(formats.text, "status", order=("red", "failed", "amber", "green", "passed", "not_evaluated"))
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
    ignores: Sequence[str] = ()
    total: Mapping[str, Any] | None = None
    """A last line, which is neither sorted nor downloaded."""
    look_up: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    """Adds the columns that a long table reads only for the rows on show, such as the firms' names."""

    @property
    def key(self) -> str:
        return slug(self.title)

    @property
    def values(self) -> pd.DataFrame:
        return self.completed().rows.reindex(columns=[column.name for column in self.columns])

    def completed(self) -> "Table":
        """Return the table with every column among its rows."""
        return replace(self, rows=self.look_up(self.rows), look_up=None) if self.look_up else self


@dataclass(frozen=True)
class Chart:
    figure: Figure
    caption: str
    """Says what is drawn, and on how many firms or defaults."""
    half: bool = False
    """It may stand beside another."""
    wide: bool = False
    """It runs over months, and a narrow screen shows only the last twelve."""
    ignores: Sequence[str] = ()


@dataclass(frozen=True)
class Tiles:
    """A few headline figures, each under its label."""

    figures: dict[str, str]
    ignores: Sequence[str] = ()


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
    ignores: Sequence[str] = ()
    """The filters that its answer and status ignore."""
    folded: bool = False
    """Its blocks are shown only if the reader asks."""
    anchors: Sequence[str] = ()
    """Those of the findings that it is the evidence for."""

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
    filters: Mapping[str, str] = field(default_factory=dict)
    """The model, portfolio and sector that the subtitle names."""

    def followed(self, ignores: Sequence[str]) -> dict[str, str]:
        return {name: value for name, value in self.filters.items() if name not in ignores}

    def scope(self, ignores: Sequence[str]) -> str:
        """Say what a figure that ignores these filters covers, or nothing if that is what the subtitle says."""
        followed = self.followed(ignores)
        ignored = self.filters.keys() - followed.keys()
        within = [name for name in FIRMS if name in followed]
        marks = [f"whole {within[0] if within else 'book'}"] if ignored - {"model"} or (ignored and not within) else []
        return ", ".join(marks + ["all models"] * ("model" in ignored))

    @property
    def tables(self) -> list[Table]:
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if isinstance(block, Table) and len(block.rows)]


def ignoring(filters: Sequence[str], *sections: Section) -> list[Section]:
    """Return the sections, with them and all their figures marked as ignoring these filters too."""

    def marked(one: Any) -> Any:
        return replace(one, ignores=(*one.ignores, *filters)) if hasattr(one, "ignores") else one

    return [replace(marked(section), blocks=list(map(marked, section.blocks))) for section in sections]


def with_grades(grades: Sequence[str], sections: Sequence[Section]) -> list[Section]:
    """Return the sections, with every column of ratings sorting in the order of these grades."""

    def graded(block: Block) -> Block:
        if not isinstance(block, Table):
            return block
        columns = [replace(one, order=grades) if one.name.startswith("rating") else one for one in block.columns]
        return replace(block, columns=columns)

    return [replace(section, blocks=list(map(graded, section.blocks))) for section in sections]


def slug(title: str) -> str:
    """Return the title as a key for an address."""
    return re.sub(r"[\W_]+", "-", title.lower()).strip("-")
