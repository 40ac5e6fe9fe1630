"""A server on 127.0.0.1 that stands in for the SEC, FRED and Tiingo, and the fixtures that point pdwatch at it."""

import gzip
import json
import threading
import time
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

from pdwatch.data.feeds.settings import Feeds

CONTACT = "Risk Desk risk@example.com"
KEY = "k3y0123456789abcdef"
AAPL, GOOGL, LPA, MRVL, NVDA, SNOW, TSLA, WOLF = 320193, 1652044, 1997711, 1835632, 1045810, 1640147, 1318605, 895419
SIC = {GOOGL: "7370", LPA: "6500", MRVL: "3674", NVDA: "3674", SNOW: "7372"}
ADDRESSES = ("sec_url", "sec_data_url", "tiingo_url", "fred_url", "fred_api_url")
NO_FILINGS = {"form": [], "filingDate": [], "items": []}


@dataclass
class Reply:
    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    cut: bool = False
    silent: bool = False


@dataclass
class Request:
    path: str
    query: dict
    headers: dict


def trading(first, last, *, close=100.0, splits=None, dividends=None, seed=None):
    """Tiingo's rows for a share whose holder gains 0.1% a day, or a random return, whatever is split off or paid."""
    days = [day.date().isoformat() for day in pd.bdate_range(first, last)]
    gains = np.full(len(days), 0.001) if seed is None else np.random.default_rng(seed).normal(0, 0.02, len(days))
    rows, wealth = [], 1.0
    for day, gain in zip(days, gains, strict=True):
        split, paid = (splits or {}).get(day, 1.0), (dividends or {}).get(day, 0.0)
        if rows:
            close, wealth = close * (1 + gain) / split - paid, wealth * (1 + gain)
        rows.append(
            {"date": f"{day}T00:00:00.000Z", "close": close, "adjClose": wealth, "divCash": paid, "splitFactor": split}
        )
    return rows


def submissions(cik, filings, *, sic="3674", tickers=()):
    """`filings` are (form, date, items)."""
    recent = dict(zip(NO_FILINGS, map(list, zip(*filings, strict=True)), strict=True))
    return {"cik": f"{cik:010d}", "name": f"Firm {cik}", "sic": sic, "tickers": tickers, "filings": {"recent": recent}}


@cache
def _recording(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


class Sources(ThreadingHTTPServer):
    def __init__(self, recordings):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.recordings, self.url = recordings, f"http://127.0.0.1:{self.server_port}"
        self.requests, self.scripts, self.prices, self.documents = [], {}, {}, {}

    def recorded(self, pattern):
        return next(map(_recording, self.recordings.glob(pattern)), None)

    def script(self, part, *replies):
        """Give these replies in turn to requests whose path holds `part`, and then the usual ones."""
        self.scripts[part] = list(replies)

    def asked(self, part=""):
        return [request for request in self.requests if part in request.path]

    def values(self, **settings):
        return {"contact": CONTACT, **dict.fromkeys(ADDRESSES, self.url), **settings}

    def settings(self, **settings):
        return Feeds(**self.values(**settings))

    def configure(self, desk, universe=None, **settings):
        values = self.values(**{"fred_series": [], "prices_from": "2020-01", **settings})
        lines = [f"{key} = {json.dumps(value)}" for key, value in values.items() if value is not None]
        desk.configure("\n".join(["[feeds]", *lines]))
        if universe:
            (desk.path / "universe.csv").write_text(universe, encoding="utf-8")

    def small_firm(self, cik, ticker, *, years=range(2019, 2022), other_filings=(), shares=1e6):
        """A firm with one annual report each 20 February, and steady prices."""
        ends = [(f"{year - 1}-12-31", f"{year}-02-20") for year in years]

        def facts(value, unit="USD"):
            rows = [{"end": end, "val": value, "accn": on, "form": "10-K", "filed": on} for end, on in ends]
            return {"units": {unit: rows}}

        tags = {
            "Assets": facts(9e7),
            "Liabilities": facts(5e7),
            "CommonStockSharesOutstanding": facts(shares, "shares"),
        }
        filings = [*(("10-K", on, "") for _, on in ends), *other_filings]
        self.documents[f"/submissions/CIK{cik:010d}.json"] = submissions(cik, filings, tickers=[ticker])
        self.documents[f"/api/xbrl/companyfacts/CIK{cik:010d}.json"] = {"cik": cik, "facts": {"us-gaap": tags}}
        self.prices[ticker] = trading("2020-01-01", "2021-12-31")

    def answer(self, request):
        self.requests.append(request)
        path, name = request.path, request.path.rpartition("/")[2]
        for part, replies in self.scripts.items():
            if part in path and replies:
                return replies.pop(0)
        if path in self.documents:
            return Reply(self.documents[path])
        if path.startswith("/tiingo/daily/"):
            return self._tiingo(request)
        if path == "/graph/fredgraph.csv" and request.query["id"] == "DGS1":
            days = pd.bdate_range(request.query.get("cosd", "2020-01-01"), date.today())
            return Reply("observation_date,DGS1\n" + "".join(f"{day:%Y-%m-%d},1.25\n" for day in days))
        if path == "/files/company_tickers.json":
            return Reply(self.recorded("sec/company_tickers.json.gz"))
        kind = "companyfacts" if "companyfacts" in path else "submissions"
        if body := self.recorded(f"sec/{kind}_*_{name}.gz"):
            return Reply(body)
        # Not every firm's filings were recorded.
        if "-submissions-" in name:
            return Reply(NO_FILINGS)
        if kind == "submissions" and name.startswith("CIK") and (cik := int(name[3:13])) in SIC:
            return Reply(submissions(cik, [("10-K", "2026-02-02", "")], sic=SIC[cik]))
        return Reply("<?xml version='1.0'?><Error><Code>NoSuchKey</Code></Error>", 404)

    def _tiingo(self, request):
        ticker, query = request.path.split("/")[3], request.query
        if request.headers.get("Authorization") != f"Token {KEY}":
            return Reply({"detail": "Invalid token."}, 403)
        if ticker not in self.prices:
            return Reply({"detail": f"Error: Ticker '{ticker}' not found"}, 404)
        rows = [row for row in self.prices[ticker] if query["startDate"] <= row["date"][:10] <= query["endDate"]]
        # Each reply's adjusted prices are on the basis of its own last day.
        return Reply([row | {"adjClose": row["adjClose"] * rows[-1]["close"] / rows[-1]["adjClose"]} for row in rows])


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        reply = self.server.answer(Request(url.path, dict(parse_qsl(url.query)), dict(self.headers)))
        if reply.silent:
            self.rfile.read(1)  # until the caller hangs up
            return
        body = reply.body if isinstance(reply.body, bytes | str) else json.dumps(reply.body)
        body = body.encode() if isinstance(body, str) else body
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(body), **reply.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if reply.cut else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def sources(real_data, monkeypatch):
    monkeypatch.setenv("TIINGO_API_KEY", KEY)
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Sources(real_data / "feed_responses") as server:
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def sleeps(monkeypatch):
    """The seconds of each sleep, none of which is slept."""
    asked = []
    monkeypatch.setattr(time, "sleep", asked.append)
    return asked
