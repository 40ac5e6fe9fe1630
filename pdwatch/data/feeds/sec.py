"""SEC EDGAR: which firm a ticker is, what it has filed, and the facts in its reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, model_validator

from pdwatch.data.feeds.faults import NotFoundError
from pdwatch.data.feeds.settings import Feeds
from pdwatch.data.feeds.state import Filer
from pdwatch.data.feeds.web import ATTEMPTS, Pace, Rules, Web
from pdwatch.data.feeds.xbrl import Fact, is_report
from pdwatch.data.feeds.xbrl_tags import MONEY_TAGS, SHARE_TAGS

_BLOCKED = "It blocks callers who ask too fast or give no true name and e-mail. Check feeds.contact."
_RULES = Rules("SEC EDGAR", {403: _BLOCKED, 429: _BLOCKED}, pause_seconds=600, blocks=True)
_DELISTINGS = {"25", "25-NSE", "15-12B", "15-12G", "15-15D", "15F-12B", "15F-12G"}

ONE_CASE = timedelta(days=3 * 365)
"""A case is reported again when its plan is confirmed, which can take years."""


class _Ticker(BaseModel):
    cik_str: int
    ticker: str


class Filings(BaseModel):
    form: list[str]
    filed: list[date] = Field(alias="filingDate")
    items: list[str | None]

    @model_validator(mode="after")
    def _parallel(self) -> Self:
        if not len(self.form) == len(self.filed) == len(self.items):
            raise ValueError("the arrays differ in length")
        return self


class OlderFile(BaseModel):
    name: Annotated[str, Field(pattern=r"^[\w-]+\.json$")]
    last: date = Field(alias="filingTo")


class _Index(BaseModel):
    recent: Filings
    files: list[OlderFile] = []


class Submissions(BaseModel):
    cik: int
    name: str
    sic: str | None = None
    tickers: list[str | None] = []
    filings: _Index


class _Concept(BaseModel):
    units: dict[str, Any]


class _CompanyFacts(BaseModel):
    cik: int
    facts: dict[str, dict[str, _Concept]]


@dataclass(frozen=True)
class Edgar:
    settings: Feeds
    web: Web

    @classmethod
    def of(cls, settings: Feeds, *, attempts: int = ATTEMPTS) -> "Edgar":
        headers = {"User-Agent": settings.contact or ""}
        # The limit is ten a second, but callers have been blocked just under it.
        return cls(settings, Web(_RULES, Pace(1, 0.2), settings.timeout_seconds, attempts=attempts, headers=headers))

    def tickers(self) -> dict[str, int]:
        """Return the CIK of each ticker that trades today."""
        listed = self.web.parse(self.web.get(f"{self.settings.sec_url}/files/company_tickers.json"), dict[str, _Ticker])
        if not listed:
            raise self.web.unreadable("an empty list of tickers")
        return {row.ticker.upper(): row.cik_str for row in listed.values()}

    def submissions(self, cik: int) -> Submissions:
        body = self._get(f"submissions/CIK{cik:010d}.json", f"knows no CIK {cik}. Correct it in universe.csv")
        found = self.web.parse(body, Submissions)
        if found.cik != cik or not found.filings.recent.form:
            raise self.web.unreadable("an empty list of filings" if found.cik == cik else "another firm's filings")
        return found

    def older_filings(self, file: OlderFile) -> Filings:
        body = self._get(f"submissions/{file.name}", f"lacks the older filings in {file.name}. Fetch again later")
        return self.web.parse(body, Filings)

    def facts(self, cik: int) -> dict[str, list[Fact]]:
        """Return the facts that pdwatch uses, by tag. Money is in US dollars only."""
        absent = f"has no statements for CIK {cik}. Remove the firm from universe.csv"
        found = self.web.parse(self._get(f"api/xbrl/companyfacts/CIK{cik:010d}.json", absent), _CompanyFacts)
        if found.cik != cik:
            raise self.web.unreadable("another firm's statements")
        wanted: dict[str, list[Any]] = {}
        for taxonomy in ("dei", "us-gaap", "ifrs-full"):
            for tag, concept in found.facts.get(taxonomy, {}).items():
                unit = "USD" if tag in MONEY_TAGS else "shares" if tag in SHARE_TAGS else ""
                # A firm that changed standards has the same tag in both.
                if isinstance(rows := concept.units.get(unit), list):
                    wanted.setdefault(tag, []).extend(rows)
        return self.web.check(wanted, dict[str, list[Fact]])

    def _get(self, path: str, if_absent: str) -> bytes:
        try:
            return self.web.get(f"{self.settings.sec_data_url}/{path}")
        except NotFoundError:
            raise NotFoundError(f"SEC EDGAR {if_absent}.") from None


def note_filings(filer: Filer, filings: Filings, settled: date) -> None:
    """Add to what is remembered of the firm's reports, delistings and bankruptcies."""
    reports = [filer.first_report, filer.last_report]
    delistings, bankruptcies = set(filer.delistings), set(filer.bankruptcy_filings)
    for form, filed, items in zip(filings.form, filings.filed, filings.items, strict=True):
        if filed > settled:
            continue
        if is_report(form):
            reports.append(filed)
        elif form in _DELISTINGS:
            delistings.add(filed)
        elif form.startswith("8-K") and "1.03" in (items or "").replace(" ", "").split(","):
            bankruptcies.add(filed)
    filer.first_report = min(filter(None, reports), default=None)
    filer.last_report = max(filter(None, reports), default=None)
    filer.delistings, filer.bankruptcy_filings = sorted(delistings), sorted(bankruptcies)


def bankruptcy_cases(filings: Iterable[date]) -> list[date]:
    """Return the first filing of each case."""
    days = sorted(filings)
    return [day for day, before in zip(days, [date.min, *days], strict=False) if day - before > ONE_CASE]
