"""From one report's tagged amounts to statement items, each checked against the report's own totals."""

import math
from collections.abc import Iterable, Mapping

from pdwatch.data.feeds import xbrl_tags as tags

Values = dict[str, float]

_ROUNDING = 1.01
"""The notes round an amount that the statements give in full."""
_EBIT_FROM_PRETAX = "ebit_from_pretax"
_WITHIN = dict.fromkeys(("cash", "marketable_securities", "receivables", "inventory"), "current_assets") | {
    "current_assets": "total_assets",
    "fixed_assets": "total_assets",
    "intangible_assets": "total_assets",
    "short_term_debt": "current_liabilities",
    "long_term_debt": "total_liabilities",
}


def first_given(values: Values, choices: Iterable[str]) -> float | None:
    """Return the amount of the first of these tags that the report has."""
    return next((values[tag] for tag in choices if tag in values), None)


def balance_sheet(values: Values) -> Values:
    """Return the items of a balance sheet, less those that its totals contradict."""
    items = _as_tagged(values)
    return {item: value for item, value in items.items() if item not in _beyond_totals(items)}


def contradicted_items(values: Values) -> list[str]:
    """Return the items that `balance_sheet` leaves out, since each is more than the total that holds it."""
    return _beyond_totals(_as_tagged(values))


def flows(values: Values) -> Values:
    """Return the items of an income statement. They go through `completed` before they are stored."""
    items = _items(values, tags.FLOWS)
    _fill(items, "depreciation", _depreciation(values))
    interest = items.get("interest_expense", -values.get(tags.NET_INTEREST_INCOME, math.nan))
    if (pretax := first_given(values, tags.PRETAX_INCOME)) is not None and not math.isnan(interest):
        items[_EBIT_FROM_PRETAX] = pretax + interest
    return items


def completed(items: Values) -> Values:
    """Fill in what none of a period's reports gave. A later report's brief comparatives must not replace an item."""
    items = dict(items)
    _fill(items, "ebit", items.pop(_EBIT_FROM_PRETAX, None))
    if {"long_term_debt", "current_liabilities"} <= items.keys():
        items.setdefault("short_term_debt", 0.0)  # a firm that tags its debt has no tag for a kind that it lacks
    return items


def _as_tagged(values: Values) -> Values:
    items = _items(values, tags.BALANCES)
    _fill(items, "intangible_assets", _sum_of(_lines(values, tags.INTANGIBLES)))
    if tags.CASH_WITH_RESTRICTED in values:
        items.setdefault("cash", values[tags.CASH_WITH_RESTRICTED] - (first_given(values, tags.RESTRICTED_CASH) or 0))
    if tags.OWNERS_EQUITY in values:
        items.setdefault("equity", values[tags.OWNERS_EQUITY] + values.get(tags.MINORITY_EQUITY, 0))
    if "equity" in items:
        claims = items["equity"] + (first_given(values, tags.TEMPORARY_EQUITY) or 0)
        items.setdefault("total_liabilities", items["total_assets"] - claims)
    _fill(items, "long_term_debt", _long_term_debt(values, items))
    _fill(items, "short_term_debt", _short_term_debt(values, items))
    return items


def _long_term_debt(values: Values, items: Values) -> float | None:
    if (line := first_given(values, tags.LONG_TERM_DEBT)) is not None:
        return line
    if (whole := values.get(tags.LONG_TERM_WITH_CURRENT_PART)) is None:
        return _sum_of(_lines(values, tags.LONG_TERM_LINES))
    # Many firms give this tag to the non-current line itself. They then tag no current part.
    current = first_given(values, tags.CURRENT_PART) or 0
    if not current and whole > _ROUNDING * (
        items.get("total_liabilities", whole) - items.get("current_liabilities", 0)
    ):
        current = first_given(values, tags.SHORT_TERM_DEBT) or 0
    return whole - current if whole >= current else whole


def _short_term_debt(values: Values, items: Values) -> float | None:
    if (total := first_given(values, tags.SHORT_TERM_DEBT)) is not None:
        return total
    if not (lines := _lines(values, tags.SHORT_TERM_LINES)):
        return None
    # One line may hold the other, which shows where their sum is more than the totals leave room for.
    room = min(
        items.get("current_liabilities", math.inf),
        values.get(tags.ALL_DEBT, math.inf) - items.get("long_term_debt", 0),
    )
    return sum(lines) if sum(lines) <= _ROUNDING * room else max(lines)


def _depreciation(values: Values) -> float | None:
    """Return depreciation with amortisation, which some firms leave out of the tag that is meant to hold both."""
    depreciation, amortisation = first_given(values, tags.DEPRECIATION), first_given(values, tags.AMORTISATION) or 0
    total = max((values[tag] for tag in tags.DEPRECIATION_AND_AMORTISATION if tag in values), default=None)
    if total is None:
        return None if depreciation is None else depreciation + amortisation
    return total + amortisation if total < (depreciation or 0) + 0.5 * amortisation or total < amortisation else total


def _beyond_totals(items: Values) -> list[str]:
    return [item for item, total in _WITHIN.items() if items.get(item, 0) > _ROUNDING * items.get(total, math.inf)]


def _items(values: Values, wanted: Mapping[str, Iterable[str]]) -> Values:
    return {item: value for item, choices in wanted.items() if (value := first_given(values, choices)) is not None}


def _lines(values: Values, lines: Iterable[Iterable[str]]) -> list[float]:
    """Return the amounts of the lines that the report has. One amount under two tags counts once."""
    amounts: list[float] = []
    for amount in (first_given(values, line) for line in lines):
        if amount is not None and not any(math.isclose(amount, other, rel_tol=0.001) for other in amounts):
            amounts.append(amount)
    return amounts


def _sum_of(amounts: list[float]) -> float | None:
    return sum(amounts) if amounts else None


def _fill(items: Values, item: str, value: float | None) -> None:
    if value is not None:
        items.setdefault(item, value)
