"""Decides what the dashboard's server shows at each address."""

import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from datetime import date
from urllib.parse import urlencode

from cachetools import LRUCache

from pdwatch.dashboards.blocks import Link, Page, Section
from pdwatch.dashboards.pages import Selector, Site
from pdwatch.dashboards.server import PLOTLY, Shown
from pdwatch.data.folder import Folder
from pdwatch.data.runs import standing_runs
from pdwatch.data.selected_firms import portfolios_and_sectors
from pdwatch.data.selected_history import ledger_head
from pdwatch.data.warehouse import cached_reads, reading
from pdwatch.errors import InputError
from pdwatch.months import parse_month
from pdwatch.registry.attachments import read_document
from pdwatch.registry.evidence import evidence_entries
from pdwatch.tasks.monitoring.drift_report import drift_files
from pdwatch.tasks.monitoring.month_pages import PAGES, Addresses, MonthPages
from pdwatch.validation.discrimination import accuracy_ratio

_SELECTORS = ("month", "model", "portfolio", "sector")


class Dashboard:
    """Keeps the pages that it has built until the ledger grows, and never keeps a connection."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self._published = folder, list[date]()
        self._head: str | None = None
        self._months: LRUCache[date, tuple[MonthPages, list[Selector]]] = LRUCache(4)
        self._pages: LRUCache[tuple[object, ...], Page] = LRUCache(24)
        # The compiled passes take a second to load, which is better spent as the server starts than on a page.
        accuracy_ratio([0.0, 1.0], [False, True])

    def one_request(self) -> AbstractContextManager[None]:
        return cached_reads(self.folder)

    def get(self, path: str, query: Mapping[str, str]) -> Shown | bytes | None:
        name = path or "index"
        if name not in PAGES:
            return self._document(path)
        self._catch_up()
        kept = {key: query[key] for key in _SELECTORS if key in query}
        suffix = f"?{urlencode(kept)}" if kept else ""
        links = [Link(title, f"/{page}{suffix}") for page, title in PAGES.items()]
        if not self._published:
            nothing = Section(
                "No month has been published", "Load data and use `pdwatch run`. `pdwatch status` gives the next step."
            )
            return Shown(Page(PAGES[name], "", [nothing]), Site(links, PAGES[name], f"/{PLOTLY}"))
        as_of = parse_month(query["month"], "month") if "month" in query else self._published[0]
        pages, selectors = self._month(as_of)
        chosen = {key: query.get(key) for key in _SELECTORS[1:]}
        for selector in selectors[1:]:
            if chosen[selector.name] not in (None, *selector.choices):
                raise InputError(
                    f"{as_of:%Y-%m} has no {selector.name} {chosen[selector.name]!r}. Go back and choose another."
                )
        firm = query.get("firm") if name == "firm" else None
        # A run that only writes a drift report that had failed adds nothing to the ledger.
        key = as_of, name, firm, *chosen.values(), *drift_files(pages.report_folder)
        if key not in self._pages:
            addresses = Addresses(
                lambda entry, file: f"/evidence/{entry['entry']}/{file}", lambda file: f"/drift/{as_of:%Y-%m}/{file}"
            )
            self._pages[key] = pages.page(name, addresses, firm, **chosen)
        shown = {key: value for key, value in query.items() if key != "firm" or firm} | {"month": f"{as_of:%Y-%m}"}
        return Shown(self._pages[key], Site(links, PAGES[name], f"/{PLOTLY}", shown, selectors))

    def _catch_up(self) -> None:
        with reading(self.folder) as con:
            if (head := ledger_head(con)) != self._head:
                self._head, self._published = head, sorted(standing_runs(con), reverse=True)
                self._months.clear()
                self._pages.clear()

    def _month(self, as_of: date) -> tuple[MonthPages, list[Selector]]:
        if as_of not in self._months:
            pages = MonthPages(self.folder, as_of)
            months = [f"{month:%Y-%m}" for month in self._published]
            choices = {"model": [one.model for one in pages.scorers]} | portfolios_and_sectors(pages.view.selection)
            selectors = [Selector(name, names, f"all {name}s") for name, names in choices.items()]
            self._months[as_of] = pages, [Selector("month", months), *selectors]
        found: tuple[MonthPages, list[Selector]] = self._months[as_of]
        return found

    def _document(self, path: str) -> bytes | None:
        if re.fullmatch(r"drift/\d{4}-\d\d/drift-[a-z0-9_-]+\.html", path):
            file = self.folder.reports / path.removeprefix("drift/")
            return file.read_bytes() if file.is_file() else None
        with reading(self.folder) as con:
            for entry in evidence_entries(con):
                for name in entry["details"]["documents"]:
                    if path == f"evidence/{entry['entry']}/{name}" and name.endswith(".html"):
                        return read_document(con, entry, name)
        return None
