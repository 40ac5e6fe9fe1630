"""Numbers as a reader sees them. A missing one is blank, never zero."""

import math
from collections.abc import Mapping
from typing import Any


def _missing(value: float | None) -> bool:
    return value is None or math.isnan(value)


def percent(value: float | None) -> str:
    """With enough decimals for two significant digits."""
    if value is None or _missing(value):
        return ""
    decimals = 1 if abs(value) >= 0.1 else 2 if abs(value) >= 0.001 or not value else 3
    return f"{value:.{decimals}%}" if not 0 < value < 0.00001 else "<0.001%"


def amount(value: float | None) -> str:
    return "" if _missing(value) else f"{value:,.0f}"


def decimal(value: float | None, places: int = 2) -> str:
    return "" if _missing(value) else f"{value:.{places}f}"


def scorer(row: Mapping[str, Any]) -> str:
    """Whom a row of PDs or findings is about, such as `statement v1 CCA (starter)`."""
    if not row["model"]:
        return "data"
    mode = {"fso": " FSO", "cca": " CCA"}.get(row["mode"], "")
    version = f" v{row['version']}" if row["version"] else ""
    return f"{row['model']}{version}{mode}" + (" (starter)" if row.get("starter") else "")
