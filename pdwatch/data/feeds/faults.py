"""The ways in which a feed fails. Each message gives the cause and the remedy, and never a key."""

from dataclasses import dataclass


class FeedError(Exception):
    """One firm or series can't be fetched. The others may be."""


class NotFoundError(FeedError):
    """The source does not know what was asked for."""


class SourceError(FeedError):
    """The source gave no usable reply. Several in a row mean that it is down."""


class StoppedError(FeedError):
    """The source must not be asked again in this fetch, nor by any other for `seconds`."""

    def __init__(self, message: str, seconds: float = 0) -> None:
        super().__init__(message)
        self.seconds = seconds


@dataclass(frozen=True)
class Problem:
    feed: str
    subject: str | None
    """The firm, series or file, or None if the whole feed failed."""
    message: str
