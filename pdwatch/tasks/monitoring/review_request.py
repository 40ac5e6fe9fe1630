"""What a review is asked to cover. It is checked before Prefect starts, so that a mistake is refused at once."""

import math
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdwatch.dashboards.formats import printable
from pdwatch.data.text import encoding_of
from pdwatch.errors import InputError
from pdwatch.months import month_number, parse_month
from pdwatch.registry.decisions import require_name

if TYPE_CHECKING:
    import pandas as pd

_ALWAYS = (-30_000, 29_000)
_LONGEST_COMMENTARY = 200_000
_NOT_MARKDOWN = (b"PK\x03\x04", b"%PDF", b"{\\rtf", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


@dataclass(frozen=True)
class ReviewRequest:
    model: str | None = None
    version: int | None = None
    from_: str | None = None
    to: str | None = None
    against_from: str | None = None
    against_to: str | None = None
    min_assets: float | None = None
    min_sales: float | None = None
    sector: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if bool(self.against_from) != bool(self.against_to):
            raise InputError("Give both --against-from and --against-to: the cohorts to compare with.")
        span, against = self.span, self.against
        if span[0] > span[1]:
            raise InputError("--from is after --to.")
        if against and against[0] > against[1]:
            raise InputError("--against-from is after --against-to.")
        for option, least in (("--min-assets", self.min_assets), ("--min-sales", self.min_sales)):
            if least is not None and not (math.isfinite(least) and least >= 0):
                raise InputError(f"{option} must be an amount of 0 or more.")

    @property
    def span(self) -> tuple[int, int]:
        """Return the first and last cohort, as month numbers."""
        return _number(self.from_, "--from", _ALWAYS[0]), _number(self.to, "--to", _ALWAYS[1])

    @property
    def against(self) -> tuple[int, int] | None:
        if not self.against_from:
            return None
        return _number(self.against_from, "--against-from", 0), _number(self.against_to, "--against-to", 0)

    @property
    def is_filtered(self) -> bool:
        return bool(self.min_assets or self.min_sales or self.sector)

    def has_sector(self, sectors: "pd.Categorical") -> Any:
        """Say which of these sectors were asked for, in whatever case."""
        asked = {name.strip().casefold() for name in self.sector}
        return sectors.isin([name for name in sectors.categories if name.casefold() in asked])

    @property
    def command(self) -> str:
        words = ["pdwatch", "review"]
        for name, values in vars(self).items():
            for value in values if isinstance(values, tuple) else [] if values is None else [values]:
                words += [f"--{name.strip('_').replace('_', '-')}", str(value)]
        return shlex.join(words)

    @property
    def filters(self) -> str:
        """Say which firms are kept, or nothing if all are."""
        least = {"assets": self.min_assets, "sales": self.min_sales}
        kept = [f"{name} of {amount:,.0f} or more" for name, amount in least.items() if amount]
        return "; ".join([*kept, *([f"sector {' or '.join(self.sector)}"] if self.sector else [])])

    def file_stem(self, label: str) -> str:
        """Return the name of the pack's files. No two reviews have the same `label`."""
        model = re.sub(r"[^A-Za-z0-9]+", "-", self.model or "all")[:40]
        version = f"v{self.version}" if self.version else None
        return "-".join(filter(None, ["review", label, model, version, self.from_, self.to]))


@dataclass(frozen=True)
class Author:
    """Who makes a review, and what they say of it in Markdown."""

    name: str | None = None
    commentary: str = ""
    notes: tuple[str, ...] = ()
    """On how the commentary's file was read."""


def read_author(by: str | None, commentary: Path | None) -> Author:
    """Check the author's name, and read their commentary."""
    if by is not None:
        require_name(by)
    name = by and by.strip()
    if commentary is None:
        return Author(name)
    if not commentary.is_file():
        raise InputError(f"There is no file {commentary}. Give --commentary a Markdown file.")
    if commentary.stat().st_size > _LONGEST_COMMENTARY:
        raise InputError(f"{commentary} is over {_LONGEST_COMMENTARY:,} bytes, which is the limit for commentary.")
    content = commentary.read_bytes()
    if content.startswith(_NOT_MARKDOWN):
        raise InputError(f"{commentary} is not plain text. Save it as Markdown, in UTF-8.")
    encoding = encoding_of(commentary, content)
    if not (markdown := printable(content.decode(encoding).removeprefix("\ufeff"))).strip():
        raise InputError(f"{commentary} is empty. Write the commentary in it, or leave out --commentary.")
    note = f"{commentary} is not UTF-8, so it was read as Windows-1252. If that is wrong, save it as UTF-8."
    return Author(name, markdown, (note,) if encoding == "cp1252" else ())


def _number(month: str | None, option: str, otherwise: int) -> int:
    return month_number(parse_month(month, option)) if month else otherwise
