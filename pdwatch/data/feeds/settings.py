"""The section [feeds] of the settings."""

import re
from datetime import date
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from pdwatch.data.feeds.series import SERIES
from pdwatch.validation.policy import Section

INDUSTRY_RETURNS_URL = (
    "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/30_Industry_Portfolios_daily_CSV.zip"
)


class Feeds(Section):
    industry_returns: bool = False
    """Whether to fetch the returns of 30 US industries from Kenneth French's data library, which give every sector
    a cycle factor. It needs no key, contact or universe."""
    contact: str | None = Field(default=None, examples=["Your Name you@example.com"])
    """Your name and e-mail, which the SEC requires with each request. No universe is fetched without it."""
    prices: Literal["tiingo", "yahoo"] = "tiingo"
    """The source of share prices: "tiingo", with a key in the environment variable TIINGO_API_KEY, or
    "yahoo", which needs the package yfinance and is for personal use only."""
    prices_from: str = "2011-01"
    """The first month of prices and bankruptcies to fetch. The SEC has few statements before 2011."""
    fred_series: list[str] = Field(default=list(SERIES))
    """The macro series to fetch from FRED. Leave out any that you load yourself. With a key in the environment
    variable FRED_API_KEY, past revisions come with their dates."""
    max_missing: float = Field(default=0.1, ge=0, le=1)
    """A month is not published if more than this share of the universe lacks market data. 1 turns the check off."""
    tiingo_requests_per_hour: int = Field(default=50, ge=1)
    """Your Tiingo plan's limit. A fetch takes one request for each firm, and waits when the hour's are used."""
    timeout_seconds: float = Field(default=30, gt=0, le=3600)
    """How long a source may stay silent before the request is tried again."""
    sec_url: str = "https://www.sec.gov"
    """The address of the SEC's list of tickers."""
    sec_data_url: str = "https://data.sec.gov"
    """The address of the SEC's filings and statements."""
    tiingo_url: str = "https://api.tiingo.com"
    """The address of Tiingo."""
    fred_url: str = "https://fred.stlouisfed.org"
    """The address of FRED, without a key."""
    fred_api_url: str = "https://api.stlouisfed.org"
    """The address of FRED, with a key."""
    industry_returns_url: str = INDUSTRY_RETURNS_URL
    """The address of the zip of industry returns. A host alone is given the usual path."""

    @property
    def first_day(self) -> date:
        return date.fromisoformat(f"{self.prices_from}-01")

    @field_validator("contact")
    @classmethod
    def _has_an_address(cls, contact: str | None) -> str | None:
        if contact is not None and not (contact.isprintable() and re.search(r"\S@\S+\.\S", contact)):
            raise ValueError('must be your name and e-mail on one line, such as "Your Name you@example.com"')
        return contact and contact.strip()

    @field_validator("prices_from")
    @classmethod
    def _is_a_month(cls, month: str) -> str:
        if not re.fullmatch(r"20[0-9][0-9]-(0[1-9]|1[0-2])", month):
            raise ValueError('must be a month from 2000 on, such as "2011-01"')
        return month

    @field_validator("fred_series")
    @classmethod
    def _known_series(cls, names: list[str]) -> list[str]:
        if set(names) - set(SERIES):
            raise ValueError(f"may list only {', '.join(SERIES)}")
        return [name for name in SERIES if name in names]

    @field_validator("sec_url", "sec_data_url", "tiingo_url", "fred_url", "fred_api_url", "industry_returns_url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or re.search(r"[\s?#@]", url):
            raise ValueError("must be an address like https://host/path, with no query or password")
        return url.rstrip("/")
