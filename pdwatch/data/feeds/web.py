"""Asks one source over HTTP: within its limits, with retries, and without letting its key out."""

import json
import logging
import os
import re
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Self, TypeVar

import httpx
from pydantic import TypeAdapter, ValidationError
from tenacity import RetryCallState, Retrying, retry_if_result, stop_after_attempt

from pdwatch.data.feeds.faults import FeedError, NotFoundError, SourceError, StoppedError

log = logging.getLogger(__name__)

ATTEMPTS = 4
_LONGEST_RETRY_SECONDS = 120
_TIMEOUTS_FOR_A_BODY = 10

Shape = TypeVar("Shape")


def key_from_environment(name: str) -> str | None:
    key = os.environ.get(name, "").strip()
    if key and not re.fullmatch(r"[A-Za-z0-9_.-]+", key):
        raise StoppedError(f"{name} holds characters that no key has. Set it to the key alone, without quotes.")
    return key or None


class Pace:
    """At most so many requests in any so many seconds."""

    def __init__(self, requests: int, seconds: float, earlier: Iterable[float] = ()) -> None:
        self._seconds = seconds
        self._times = deque(sorted(earlier), maxlen=requests)

    def delay(self) -> float:
        full = len(self._times) == self._times.maxlen
        return min(max(self._times[0] + self._seconds - time.time(), 0), self._seconds) if full else 0

    def wait(self, source: str) -> None:
        if delay := self.delay():
            if delay > 60:
                log.info("Waiting %.0f minutes, to keep within the limit of %s", delay / 60, source)
            time.sleep(delay)
        self._times.append(time.time())


@dataclass(frozen=True)
class Rules:
    """How a source says no."""

    name: str
    refusals: Mapping[int, str]
    """The statuses that end this fetch, each with its remedy."""
    pause_seconds: float
    """How long to stay away after a 429 that names no time."""
    blocks: bool = False
    """A refusal is a block, which grows if one goes on asking."""


@dataclass(frozen=True)
class _Reply:
    status: int = 0
    body: bytes = b""
    retry_after: float | None = None
    failure: str | None = None


class Web:
    def __init__(
        self,
        rules: Rules,
        pace: Pace,
        timeout: float,
        *,
        attempts: int = ATTEMPTS,
        headers: Mapping[str, str] | None = None,
        key: str | None = None,
    ) -> None:
        self.rules, self.pace, self.requests = rules, pace, 0
        self._timeout, self._attempts, self._key = timeout, attempts, key
        self._headers = {name: value.encode() for name, value in (headers or {}).items()}
        self._client: httpx.Client | None = None

    def __enter__(self) -> Self:
        logging.getLogger("httpx").addFilter(self._hide_key)  # it logs each URL
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("httpx").removeFilter(self._hide_key)
        if self._client:
            self._client.close()

    def get(self, url: str, **query: str | int) -> bytes:
        """Return the body of a reply with status 200."""
        retrying = Retrying(
            retry=retry_if_result(self._worth_retrying),
            stop=stop_after_attempt(self._attempts),
            wait=lambda call: max(_reply_of(call).retry_after or 0, 2 ** (call.attempt_number - 1)),
            retry_error_callback=_reply_of,
        )
        reply: _Reply = retrying(self._ask, url, query)
        if reply.status != 200:
            raise self._fault(reply)
        return reply.body

    def parse(self, body: bytes, shape: type[Shape]) -> Shape:
        try:
            document = json.loads(body)
        except (ValueError, RecursionError):
            cut = body.lstrip().startswith((b"{", b"["))
            raise self.unreadable("JSON that breaks off" if cut else self.describe(body)) from None
        return self.check(document, shape)

    def check(self, document: Any, shape: type[Shape]) -> Shape:
        try:
            return TypeAdapter(shape).validate_python(document)
        except ValidationError as error:
            fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "top level"
        raise self.unreadable(f"JSON of an unexpected shape ({place}: {fault['msg']})")

    def unreadable(self, what: str) -> SourceError:
        return SourceError(
            f"{self.rules.name} sent {self._without_key(what)} in place of data. Fetch again later; if it goes on, "
            "check its address in [feeds] and any proxy."
        )

    def describe(self, body: bytes) -> str:
        text = " ".join(self._without_key(body.decode(errors="replace")).split())
        if not text:
            return "an empty reply"
        return "a web page" if text.startswith("<") else f"the text {text[:160]!r}"

    def _ask(self, url: str, query: dict[str, str | int]) -> _Reply:
        """Make one request. A failure comes back as words, since httpx's exceptions hold the key."""
        self.pace.wait(self.rules.name)
        self.requests += 1
        deadline, body = time.monotonic() + _TIMEOUTS_FOR_A_BODY * self._timeout, bytearray()
        try:
            self._client = self._client or httpx.Client(timeout=self._timeout, follow_redirects=False)
            with self._client.stream("GET", url, params=query, headers=httpx.Headers(self._headers)) as response:  # type: ignore[arg-type]
                for chunk in response.iter_bytes():
                    body += chunk
                    if time.monotonic() > deadline:
                        return _Reply(failure="sent its reply too slowly")
                return _Reply(response.status_code, bytes(body), _seconds(response.headers.get("Retry-After", "")))
        except httpx.TimeoutException:
            return _Reply(failure=f"did not answer within {self._timeout:g} seconds")
        except (httpx.RemoteProtocolError, httpx.ReadError, httpx.DecodingError):
            return _Reply(failure="broke off its reply")
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            return _Reply(failure=f"can't be reached ({self._without_key(str(error))})")

    def _worth_retrying(self, reply: _Reply) -> bool:
        if (reply.retry_after or 0) > _LONGEST_RETRY_SECONDS:
            return False
        if reply.status == 429:
            return reply.retry_after is not None and not self.rules.blocks
        return reply.failure is not None or reply.status >= 500

    def _fault(self, reply: _Reply) -> FeedError:
        rules, status = self.rules, reply.status
        if reply.failure:
            return SourceError(f"{rules.name} {reply.failure}. Check the network, and fetch again.")
        answered = f"{rules.name} answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if status in rules.refusals:
            pause = rules.pause_seconds if rules.blocks or (status == 429 and reply.retry_after is None) else 0
            return StoppedError(f"{answered}. {rules.refusals[status]}", max(pause, reply.retry_after or 0))
        if status == 404:
            return NotFoundError(f"{answered}. Check its address in [feeds].")
        if reply.retry_after:
            return StoppedError(f"{answered}, and asks for a pause. Fetch again later.", reply.retry_after)
        remedy = "Fetch again later." if status >= 500 else "Check its address in [feeds]."
        return SourceError(f"{answered}. {remedy}")

    def _without_key(self, text: str) -> str:
        return text.replace(self._key, "***") if self._key else text

    def _hide_key(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self._without_key(record.getMessage()), None
        return True


def _reply_of(call: RetryCallState) -> _Reply:
    return call.outcome.result() if call.outcome else _Reply()


def _seconds(retry_after: str) -> float | None:
    """Return the wait that Retry-After gives, as seconds or as a time. Over a month is taken for a mistake."""
    try:
        if retry_after.strip().isdecimal():
            seconds = float(retry_after)
        else:
            moment = parsedate_to_datetime(retry_after)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    except ValueError:
        return None
    return max(seconds, 0) if seconds <= 31 * 86_400 else None
