"""Formats numbers and names for a reader. A missing value is blank, never zero."""

import math
import re
from collections.abc import Mapping
from typing import Any

from pdwatch.models.formula_units import unit_of
from pdwatch.models.modes import MODES

_AMBERS_NAMED = 5
_FIELD_WORDS = {"level": "calibration", "factor": "cycle index", "psi": "PSI", "cds": "CDS"}


def missing(value: Any) -> bool:
    """Tell whether a value is None or any library's NaN, without the cost of importing one."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        return True


def text(value: Any) -> str:
    if missing(value):
        return ""
    return ("yes" if value else "no") if type(value).__name__ == "bool" else str(value)


def printable(value: str) -> str:
    """Replace the characters that no Word file or workbook may hold."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", value)


def words(value: Any) -> str:
    """Write a code, or a list of codes such as a PD's flags, as words."""
    return text(value).replace("_", " ").replace(",", ", ").replace(",  ", ", ")


def cause_in_words(cause: str) -> str:
    """Name a cause of a change in PD, as it follows the word `from`."""
    phrases = {
        "statements": "new statements",
        "cycle": "the credit cycle",
        "handover": "the handover between a supplied cycle factor and the workspace's own",
        "market": "the market",
        "model": "a change of model",
        "override": "the start, change or end of an override",
    }
    return phrases.get(cause, words(cause))


def largest_cause(changes: Mapping[str, float]) -> str:
    """Return a clause such as `, with +0.12 pp from the cycle`, or nothing where the PD stood still."""
    cause = max(changes, key=lambda name: abs(changes[name]))
    return f", with {points(changes[cause])} from {cause_in_words(cause)}" if abs(changes[cause]) > 1e-9 else ""


def month(day: Any) -> str:
    return "" if missing(day) else f"{day:%Y-%m}"


def day(value: Any) -> str:
    return "" if missing(value) else f"{value:%Y-%m-%d}"


def months(first: Any, last: Any) -> str:
    return month(first) if month(first) == month(last) else f"{month(first)} to {month(last)}"


def percent(value: Any) -> str:
    """Write a fraction as a percentage, with enough decimals for two significant digits."""
    if missing(value):
        return ""
    if 0 < value < 0.00001:
        return "<0.001%"
    if 0 < abs(value) < 0.001:
        return f"{value:.3%}"
    return f"{value:.2%}" if abs(value) < 0.1 else f"{value:.1%}"


def points(value: Any) -> str:
    """Write a change in a fraction in percentage points."""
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
    """Write a number for a column that mixes ratios and amounts."""
    if missing(value):
        return ""
    return amount(value) if 1000 <= abs(value) < float("inf") else f"{value:.3g}"


def in_unit(value: Any, formula: str) -> str:
    """Write a variable's value as an analyst would quote it: `12.3%`, `1.80×`, or a logarithm's amount."""
    if missing(value):
        return ""
    unit = unit_of(formula)
    if unit == "logarithm":
        return money(math.exp(value))
    if math.isinf(value):
        return "no positive denominator"
    if unit == "times":
        return f"{value:z,.2f}×"
    return {"percent": percent, "points": points, "number": significant}[unit](value)


def p_value(value: Any) -> str:
    if missing(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def mode_name(code: Any) -> str:
    """Name a mode in one word, such as `cycle-adjusted`."""
    return MODES[code].title.split()[0] if code in MODES else text(code)


def scorer(row: Mapping[str, Any]) -> str:
    """Name the model that a row of PDs or findings is about, such as `statement v1 (cycle-adjusted, starter)`."""
    if missing(row["model"]):
        return "data"
    marks = [mode_name(row["mode"])] if row.get("mode") in MODES and MODES[row["mode"]].label else []
    marks += ["starter"] if row.get("starter") else []
    version = "" if missing(row["version"]) else f" v{int(row['version'])}"
    return f"{row['model']}{version}" + (f" ({', '.join(marks)})" if marks else "")


def subject_name(subject: Any) -> str:
    """Write a finding's subject, which stores another model's mode as a code, as `scorer` would name it."""
    named = re.fullmatch(r"(?P<model>.+) v(?P<version>\d+) (?P<mode>[A-Z]+)", text(subject))
    return scorer(named.groupdict() | {"mode": named["mode"].lower()}) if named else text(subject)


def name_of_test(finding: Mapping[str, Any]) -> str:
    """Return a test's code in words. The table of tests has titles, but would make `status` wait for SciPy."""
    return " ".join(_FIELD_WORDS.get(word, word) for word in words(finding["test"]).split())


def about(finding: Mapping[str, Any], title: str = "") -> str:
    """Name a finding's test, by its code unless a title is given, with whatever qualifies it."""
    parts = [subject_name(finding["subject"])] if finding["subject"] else []
    if finding["segment_by"] != "all":
        cut, segment = words(finding["segment_by"]), finding["segment"]
        parts.append(segment if segment in (cut, f"not {cut}") else f"{cut}: {segment}")
    if finding["horizon"] not in (None, 12):
        parts.append(f"{finding['horizon']} months")
    parts += [words(mark) for mark in ("provisional", "in_sample") if finding[mark]]
    parts += [] if finding["in_force"] else ["no longer in force"]
    return ", ".join([title or name_of_test(finding), *parts])


def segment_name(finding: Mapping[str, Any]) -> str:
    """Name a finding's segment, such as `grade 5-`, or `not financial` where the cut's name adds nothing."""
    cut, segment = words(finding["segment_by"]), str(finding["segment"])
    return segment if cut in segment.split() else f"{cut} {segment}"


def behind(headline: Mapping[str, Any]) -> str:
    """Name the red and amber findings behind a headline, by what sets each apart from it. Every red one is named."""
    said = ""
    for status, most in (("red", None), ("amber", _AMBERS_NAMED)):
        if names := [_apart(row, headline) for row in headline.get("behind", ()) if row["status"] == status]:
            shown = names[:most] + ([f"and {len(names) - most} more"] if most and len(names) > most else [])
            said += f" {f'Also {status}' if status == headline['status'] else status.capitalize()}: {'; '.join(shown)}."
    return said


def _apart(row: Mapping[str, Any], headline: Mapping[str, Any]) -> str:
    parts = [mode_name(row["mode"])] if row["mode"] != headline["mode"] else []
    parts += [subject_name(row["subject"])] if row["subject"] != headline["subject"] else []
    parts += [segment_name(row)] if row["segment_by"] != "all" else []
    parts += [f"{row['horizon']} months"] if row["horizon"] != headline["horizon"] and row["horizon"] else []
    other_cohorts = months(row["cohort_from"], row["cohort_to"]) if row["segment"] == headline["segment"] else ""
    return ", ".join(filter(None, parts)) or other_cohorts or "all obligors"
