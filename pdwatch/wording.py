"""Counts, and lists of names and of months, as messages give them."""

from collections.abc import Sequence
from datetime import date


def first_few(names: Sequence[str], most: int, rest: str = ", ...") -> str:
    """Join the first names with commas, and add `rest` if there are more. It may give their number as `{}`."""
    return ", ".join(names[:most]) + (rest.format(len(names) - most) if len(names) > most else "")


def with_and(parts: Sequence[str]) -> str:
    """Join the parts as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def months_in_words(months: Sequence[date]) -> str:
    """Name one month, or count several and give the first and the last."""
    first, last = f"{months[0]:%Y-%m}", f"{months[-1]:%Y-%m}"
    return first if first == last else f"{len(months)} months, from {first} to {last}"


def counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'' if count == 1 else 's'}"
