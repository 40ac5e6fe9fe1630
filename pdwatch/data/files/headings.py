"""Says which of a table's columns each heading stands for, and in what unit."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from pdwatch.data.files.aliases import HEADINGS, LAST_RESORTS, YEARS
from pdwatch.data.files.options import Pairs
from pdwatch.data.tables import TABLES, Table

CURRENCY_CODES = "usd|eur|gbp|chf|jpy|cad|aud|nzd|sek|nok|dkk|pln|czk|cny|hkd|sgd|inr|brl|mxn|zar"

MAPPED, OWN_NAME, ALIAS, LAST_RESORT, YEAR = range(5)

_MONEY = rf"(?:{CURRENCY_CODES}|[$€£¥])"
_MULTIPLES = {
    1e3: rf"thousands?|(?<![\d,.])['’]?000['’]?s?|[kt]{_MONEY}|{_MONEY} ?(?:k|['’]?000s?)|(?<=\()k(?=\))",
    1e6: rf"millions?|mn|mio|m{_MONEY}|{_MONEY} ?m[mn]?|(?<=\()mm?(?=\))",
    1e9: rf"billions?|bn|{_MONEY} ?bn?",
}
_PERCENT = r"%|(?<![a-z])(?:percent|per cent|pct)(?![a-z])"
_WORDS = "|".join([*_MULTIPLES.values(), _MONEY, "gbx|pence|bps?|basis points|fraction|decimal|units|yyyy-mm-dd"])
_UNIT = re.compile(rf"(?:\bin )?(?:{_PERCENT}|(?<![a-z])(?:{_WORDS})(?![a-z\d]))(?: of\b)?")
_ONE_HEADING = re.compile(r"(?is)(?=.*[a-z&])[^,;|\t]{1,49}")

PARTY = "(borrower|obligor|customer|cust|client|counterparty|cpty|debtor|company|firm|issuer|entity)"
PARTY_ID = f"{PARTY}(id|no|nr|num|number|code|key|ref)"


@dataclass(frozen=True)
class Match:
    column: str
    rank: int
    """Of two headings for one column the lower wins."""
    percent: bool = False
    negated: bool = False


def plain_name(heading: str) -> str:
    """Return a heading as a name: `Total Assets` and `total-assets` are both `total_assets`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", heading).lower()).strip("_")


def with_plain_spaces(text: str) -> str:
    """Return the text without the no-break and invisible spaces that come of copying from a page."""
    return re.sub("[\u00a0\u2000-\u200a\u202f]", " ", re.sub("[\u00ad\u200b\u2060\ufeff]", "", text))


def compact(text: str) -> str:
    """Return only the letters and digits, so that `TotalAssets` and `Total assets` are one."""
    return plain_name(text.replace("&", "and")).replace("_", "")


def without_unit(heading: str) -> str:
    return compact(_UNIT.sub(" ", heading.lower().replace("_", " ")))


def says_percent(text: str) -> bool:
    return bool(re.search(_PERCENT, text.lower()))


def says_pence(text: str) -> bool:
    return bool(re.search(r"(?<![A-Za-z])(GBp|(?i:gbx|pence))(?![A-Za-z])", text))


def says_basis_points(text: str) -> bool:
    return bool(re.search(r"(?<![a-z])(bps?|basis points)(?![a-z])", text.lower()))


def stated_multiple(text: str) -> float | None:
    """Return 1000 for `Sales ($000)` or `In thousands of euros`."""
    text = text.lower().replace("_", " ")
    return next((size for size, words in _MULTIPLES.items() if re.search(rf"(?<![a-z])({words})(?!\w)", text)), None)


@cache
def _names(table_name: str) -> dict[str, list[Match]]:
    names: dict[str, list[Match]] = {}
    for column in TABLES[table_name].names:
        names[compact(column)] = [Match(column, OWN_NAME)]
    for rank, source in ((ALIAS, HEADINGS), (LAST_RESORT, LAST_RESORTS), (YEAR, YEARS)):
        for column in TABLES[table_name].names:
            listed = f"{source.get(column, '')},{source.get(f'{table_name}.{column}', '')}"
            for alias in filter(None, map(compact, listed.split(","))):
                names.setdefault(alias, []).append(Match(column, rank))
    return names


@lru_cache(maxsize=4096)
def _usual(heading: str, table_name: str) -> tuple[Match, ...]:
    if len(heading) > 100 or not re.search("[A-Za-z]", heading):
        return ()
    names = _names(table_name)
    if exact := names.get(compact(heading.replace("%", "pct"))):
        return tuple(exact)
    # `Cash %` is a ratio, and not the cash.
    plain = {column.name for column in TABLES[table_name].columns if column.kind == "number"}
    percent = says_percent(heading)
    return tuple(
        replace(match, percent=percent, rank=max(match.rank, ALIAS))
        for match in names.get(without_unit(heading), [])
        if not percent or match.column in plain
    )


@cache
def _vocabulary() -> frozenset[str]:
    return frozenset(name for table in TABLES for name in _names(table))


def is_usual(heading: str) -> bool:
    """Say whether it names a column of any table, and is not several headings still joined."""
    return bool(_ONE_HEADING.fullmatch(heading)) and compact(heading) in _vocabulary()


def mapped_to(target: str, table: Table) -> Match | None:
    """Return what the right-hand side of a column mapping means in this table."""
    found = re.fullmatch(r"(-?)(?:(\w+)\.)?(\w+) ?(%?)", target.strip())
    if not found:
        return None
    minus, of_table, name, percent = found.groups()
    if of_table not in (None, table.name) or name not in table.names:
        return None
    kind = table.column(name).kind
    if (percent and kind != "number") or (minus and kind not in ("number", "money")):
        return None
    return Match(name, MAPPED, percent=bool(percent), negated=bool(minus))


class Headings:
    """The headings that one table understands, given the settings' mapping."""

    def __init__(self, table: Table, mapping: Pairs = ()) -> None:
        self.table = table
        self._mapped = {compact(pair[0]): pair for pair in mapping if not pair[1] or mapped_to(pair[1], table)}

    def matches(self, heading: str) -> tuple[Match, ...]:
        if entry := self.entry(heading):
            match = mapped_to(entry[1], self.table)
            return (replace(match, percent=match.percent or says_percent(heading)),) if match else ()
        return _usual(heading, self.table.name)

    def entry(self, heading: str) -> tuple[str, str] | None:
        """Return the part of the mapping that speaks of this heading."""
        return self._mapped.get(compact(heading)) if self._mapped else None

    def leaves_out(self, heading: str) -> bool:
        """Say whether the mapping passes over this heading."""
        return (entry := self.entry(heading)) is not None and not entry[1]

    def columns_in(self, header: list[str]) -> set[str]:
        return {matches[0].column for matches in map(self.matches, header) if matches}

    def candidates(self, header: list[str]) -> dict[str, list[tuple[int, Match]]]:
        """Return the places of the headings with the best claim to each column. One heading serves one column."""
        found: dict[str, list[tuple[int, Match]]] = {}
        claims = [(index, match) for index, heading in enumerate(header) for match in self.matches(heading)]
        taken: set[int] = set()
        # Beside `Borrower ID`, a bare `ID` is that of the row or the loan.
        if any(match.rank == ALIAS and re.fullmatch(PARTY_ID, compact(header[index])) for index, match in claims):
            taken = {index for index, match in claims if match.rank == ALIAS and compact(header[index]) == "id"}
        for index, match in sorted(claims, key=lambda claim: (claim[1].rank, self.table.names.index(claim[1].column))):
            rivals = found.get(match.column, [])
            if index not in taken and (not rivals or rivals[0][1].rank == match.rank):
                found[match.column] = [*rivals, (index, match)]
                taken.add(index)
        return found

    def places(self, header: list[str]) -> dict[str, int]:
        """Return the place of each column's heading."""
        return {column: claims[0][0] for column, claims in self.candidates(header).items()}

    def missing(self, columns: set[str]) -> list[str]:
        table = self.table
        present = columns.union(*table.needs_one_of)
        missing = [column.name for column in table.columns if column.required and column.name not in present]
        if table.needs_one_of and not any(set(group) <= columns for group in table.needs_one_of):
            missing.append(" or ".join(" and ".join(group) for group in table.needs_one_of))
        return missing
