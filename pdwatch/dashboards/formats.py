"""Numbers as a reader sees them. A missing one is blank, never zero."""

from collections.abc import Mapping
from typing import Any


def missing(value: Any) -> bool:
    """None, or any library's NaN, without the cost of importing one."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        return True


def text(value: Any) -> str:
    if missing(value):
        return ""
    return ("yes" if value else "no") if type(value).__name__ == "bool" else str(value)


def words(value: Any) -> str:
    """One of our own names, such as a test's or a flag's."""
    return text(value).replace("_", " ").replace(",", ", ").replace(",  ", ", ")


def largest_cause(changes: Mapping[str, float]) -> str:
    """A clause such as `, with +0.12 pp from the cycle`, or nothing where the PD stood still."""
    phrases = {
        "statements": "new statements",
        "cycle": "the cycle",
        "market": "the market",
        "model": "a change of model",
    }
    cause = max(changes, key=lambda name: abs(changes[name]))
    said = f", with {points(changes[cause])} from {phrases.get(cause, words(cause))}"
    return said if abs(changes[cause]) > 1e-9 else ""


def month(day: Any) -> str:
    return "" if missing(day) else f"{day:%Y-%m}"


def months(first: Any, last: Any) -> str:
    return month(first) if month(first) == month(last) else f"{month(first)} to {month(last)}"


def percent(value: Any) -> str:
    """With enough decimals for two significant digits."""
    if missing(value):
        return ""
    if 0 < value < 0.00001:
        return "<0.001%"
    if 0 < abs(value) < 0.001:
        return f"{value:.3%}"
    return f"{value:.2%}" if abs(value) < 0.1 else f"{value:.1%}"


def points(value: Any) -> str:
    """A change in a fraction, in percentage points."""
    if missing(value):
        return ""
    decimals = 2 if abs(value) >= 0.001 else 3
    return "0" if abs(value) < 1e-12 else f"{100 * value:+.{decimals}f} pp"


def amount(value: Any) -> str:
    return "" if missing(value) else f"{round(value):,}"


def money(value: Any) -> str:
    if missing(value):
        return ""
    for size, unit in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.{2 if abs(value) < 10 * size else 1}f}{unit}"
    return amount(value)


def decimal(value: Any, places: int = 2) -> str:
    return "" if missing(value) else f"{value:z.{places}f}"


def significant(value: Any) -> str:
    """For a column that mixes ratios and amounts."""
    if missing(value):
        return ""
    return amount(value) if 1000 <= abs(value) < float("inf") else f"{value:.3g}"


def p_value(value: Any) -> str:
    if missing(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def scorer(row: Mapping[str, Any]) -> str:
    """Whom a row of PDs or findings is about, such as `statement v1 CCA (starter)`."""
    if missing(row["model"]):
        return "data"
    mode = {"fso": " FSO", "cca": " CCA"}.get(row.get("mode", ""), "")
    version = "" if missing(row["version"]) else f" v{int(row['version'])}"
    return f"{row['model']}{version}{mode}" + (" (starter)" if row.get("starter") else "")


def about(finding: Mapping[str, Any]) -> str:
    """What a finding tests, with whatever qualifies it."""
    parts = [finding["subject"]] if finding["subject"] else []
    if finding["segment_by"] != "all":
        parts.append(f"{words(finding['segment_by'])}: {finding['segment']}")
    if finding["horizon"] not in (None, 12):
        parts.append(f"{finding['horizon']} months")
    parts += [words(mark) for mark in ("provisional", "in_sample") if finding[mark]]
    parts += [] if finding["in_force"] else ["no longer in force"]
    return words(finding["test"]) + (f" ({'; '.join(parts)})" if parts else "")
