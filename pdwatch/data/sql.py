"""Quoting, for the few places where SQL can't take a parameter."""

from collections.abc import Iterable
from datetime import date

Scalar = str | int | float | bool | date | None


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(value: Scalar) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, date):
        return f"DATE '{value.isoformat()}'"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, float):
        return f"'{float(value)!r}'::DOUBLE"
    return str(value)


def is_in(expression: str, values: Iterable[Scalar]) -> str:
    listed = ", ".join(map(literal, values))
    return f"{expression} IN ({listed})" if listed else "FALSE"
