"""Renders pages as HTML that needs no network."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any
from urllib.parse import urlencode

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from plotly.offline import get_plotlyjs

from pdwatch.dashboards.blocks import Column, Link, Page, Table
from pdwatch.dashboards.formats import text

ROWS_IN_A_FILE, ROWS_ON_A_SCREEN = 200, 25


@dataclass(frozen=True)
class Selector:
    name: str
    choices: Sequence[str]
    everything: str | None = None
    """The label of the choice that selects nothing in particular."""


@dataclass(frozen=True)
class Site:
    """The navigation around a page that is one of several."""

    links: Sequence[Link]
    current: str
    plotly: str
    """The address of the copy of Plotly that the pages share."""
    query: Mapping[str, str] | None = None
    """The request's parameters, where a server can sort, page and download."""
    selectors: Sequence[Selector] = field(default_factory=list)

    def href(self, **changes: object) -> str:
        return "?" + urlencode({**(self.query or {}), **changes})

    def of_firm(self, firm_id: str) -> str:
        return "firm?" + urlencode(self._kept("month", "model", "portfolio", "sector") | {"firm": firm_id})

    def of_evidence(self, place: str) -> str:
        """Return the address of a page's anchor. Findings are the whole book's, so no portfolio or sector is kept."""
        page, _, anchor = place.partition("#")
        return page + (".html" if self.query is None else f"?{urlencode(self._kept('month', 'model'))}") + f"#{anchor}"

    def _kept(self, *names: str) -> dict[str, str]:
        return {name: value for name, value in (self.query or {}).items() if name in names}


@dataclass(frozen=True)
class _Window:
    """The rows of a table that are on show."""

    columns: list[Column]
    rows: list[tuple[Any, ...]]
    evidence: list[str]
    first: int
    total: int
    sort: str = ""
    page: int = 1


def _window(table: Table, site: Site | None) -> _Window:
    start, size, sort, page = 0, ROWS_IN_A_FILE, "", 1
    if site and site.query is not None:
        size = ROWS_ON_A_SCREEN
        if site.query.get("table") == table.key:
            sort, asked = site.query.get("sort", ""), site.query.get("page", "")
            if asked.isdecimal() and len(asked) < 10:
                page = min(max(int(asked), 1), math.ceil(len(table.rows) / size))
            table, start = _sorted(table, sort), (page - 1) * size
    shown = replace(table, rows=table.rows.iloc[start : start + size]).completed().rows
    values = {name: column.tolist() for name, column in shown.items()}
    # A column that no row fills is left out, such as the exposure of a book without any. A download keeps it.
    columns = [one for one in table.columns if any(map(text, values.get(one.name, ()))) or _fills(table.rows, one.name)]
    cells = list(zip(*(values[one.name] for one in columns), strict=True))
    evidence = list(map(text, values.get("evidence", [None] * len(shown))))
    return _Window(columns, cells, evidence, start + 1, len(table.rows), sort, page)


def _fills(rows: pd.DataFrame, name: str) -> bool:
    return name in rows and any(map(text, rows[name].unique()))


def _sorted(table: Table, sort: str) -> Table:
    name = sort.removeprefix("-")
    column = next((one for one in table.columns if one.name == name), None)
    if column is None or name not in (table := table if name in table.rows else table.completed()).rows:
        return table

    def places(labels: pd.Series) -> pd.Series:
        return labels.astype(object).map({label: column.place(label) for label in labels.dropna().unique()})

    key = places if column.order else None
    return replace(table, rows=table.rows.sort_values(name, ascending=name == sort, kind="stable", key=key))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("pdwatch.dashboards"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(window=_window, zip=zip)
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["code"] = lambda text: Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
    return environment


def plotly_script() -> str:
    return str(get_plotlyjs())


def render(page: Page, site: Site | None = None) -> str:
    """Return the page as HTML. Without a `site`, it is one file that carries all that it needs."""
    script = None if site else Markup(plotly_script())
    return _environment().get_template("page.html").render(page=page, site=site, script=script)
