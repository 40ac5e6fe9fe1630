"""Refuses a file in which a second column could be the firm or the date, and its first rows don't settle which."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pdwatch.data.files.dates import is_date
from pdwatch.data.files.grid import Grid, cell_at
from pdwatch.data.files.headings import ALIAS, LAST_RESORT, MAPPED, PARTY, PARTY_ID, YEAR, Headings, Match, compact
from pdwatch.data.files.options import NeedsOption, flag
from pdwatch.data.tables import EXPOSURES, FIRMS, STATEMENTS

_ROWS = 1000
_LOAN_ID = re.compile(r"(?i)(l|ln|loan|fac|facility|acct?|deal)[-_ ]?\d")
_CLOSING = (
    r"(period|fiscal|year|statement|balance|accounts?)\w*(date|end|ended|ending)|(closing|data)date|"
    r"\w*stichtag|(bilanz|abschluss)?datum|\w*(cl[oô]ture|cierre)"
)
_PARTY_ABROAD = "(kunden?|kreditnehmer|schuldner|firma|unternehmen|cliente|deudor|empresa|emprunteur)(name|nr|nummer)?"


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]

    def is_like(self, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, compact(self.heading)))


def check_rivals(name: str, header: list[str], body: Grid, headings: Headings) -> None:
    """Ask which column is meant, where the one with the best heading may well be the wrong one."""
    rows = [cells for _, cells in body.select(slice(_ROWS)).rows()]
    columns = [_Column(heading, [cell_at(row, at) for row in rows]) for at, heading in enumerate(header)]
    chosen = headings.candidates(header)
    taken = {at for claims in chosen.values() for at, _ in claims}
    spare = [column for at, column in enumerate(columns) if at not in taken and not headings.entry(column.heading)]
    spare = [column for column in spare if any(column.cells)]
    for target, [(at, match), *equals] in chosen.items():
        own = columns[at]
        if equals:
            tied = [own.heading, *(header[other] for other, _ in equals)]
            best = next((heading for heading in tied if compact(heading) not in ("id", "date")), own.heading)
            raise NeedsOption(
                f"{name}: more than one column is {target}: {' and '.join(map(repr, tied))}. Remove or rename all "
                "but one, or say which is meant with --map.",
                flag("map", best, target) if match.rank != MAPPED and len(set(tied)) == len(tied) else "",
            )
        others = [column for column in spare if column.cells != own.cells]
        if match.rank == MAPPED or headings.table is FIRMS:
            continue
        if target == "firm_id":
            doubts = _other_firms(own, match, others, headings)
        elif target in ("date", "period_end"):
            doubts = _other_dates(own, match, others, headings, published="available_on" in chosen)
        else:
            continue
        for other, why in doubts:
            raise NeedsOption(
                f"{name}: {target} could be {other.heading!r} or {own.heading!r}, {why}. Say which with "
                f"{flag('map', other.heading, target)} or {flag('map', own.heading, target)}.",
                flag("map", other.heading, target),
            )


def _other_firms(
    own: _Column, match: Match, others: list[_Column], headings: Headings
) -> Iterator[tuple[_Column, str]]:
    """Yield each column that may be the firm in place of a bare `ID` or of a name, with the reason."""
    for other in sorted(others, key=lambda column: not column.is_like(PARTY_ID)):
        if match.rank == LAST_RESORT and other.is_like(PARTY_ID):
            yield other, "which may hold names"
        if not (own.is_like("id") and other.is_like(f"{PARTY_ID}|{PARTY}(name)?|name|cif|{_PARTY_ABROAD}")):
            continue
        pairs = {pair for pair in zip(own.cells, other.cells, strict=True) if all(pair)}
        # Statements of firms numbered from 1, one each beside its name, are the same whichever is the id.
        if headings.table is STATEMENTS and other.is_like(r"\w*name") and len(set(other.cells)) == len(other.cells):
            continue
        if any(own.cells == [str(start + row) for row in range(len(own.cells))] for start in (0, 1)):
            yield other, "which numbers the rows"
        elif len({firm for _, firm in pairs}) < 0.95 * len(pairs):  # A few firms may share a name.
            yield other, "which has several values for one firm"
        elif all(map(_LOAN_ID.match, own.cells)) or (headings.table is EXPOSURES and not other.is_like(r"\w*name")):
            yield other, "which may number the loans"


def _other_dates(
    own: _Column, match: Match, others: list[_Column], headings: Headings, *, published: bool
) -> Iterator[tuple[_Column, str]]:
    """Yield each column that may date the rows in place of a bare `Date`, a year or a `Report Date`."""
    for other in others:
        claims = {claim.rank for claim in headings.matches(other.heading) if claim.column == match.column}
        if own.is_like("date") and ALIAS in claims:
            yield other, "which does not say what it is the date of"
        elif match.rank == YEAR and other.is_like(_CLOSING) and any(map(is_date, other.cells)):
            yield other, "which gives no day"
        elif YEAR in claims and own.is_like("(report)?date") and not published and _are_later(own, other):
            yield other, "which seems to be the day of publication"


def _are_later(dates: _Column, years: _Column) -> bool:
    """Say whether most dates are in the year after their fiscal year, and not at a month's end."""
    later = [
        year[-4:] not in day and not re.search(r"(?<!\d)(28|29|30|31)(?![\d:])", day)
        for day, year in zip(dates.cells, years.cells, strict=True)
        if year[-4:].isdigit() and re.search(r"(?<!\d)\d{4}(?!\d)", day)
    ]
    return 2 * sum(later) > len(later)
