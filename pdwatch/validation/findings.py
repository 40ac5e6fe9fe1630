"""What every test ends in."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal

Status = Literal["green", "amber", "red", "not_evaluated"]


@dataclass(frozen=True)
class Finding:
    test: str
    status: Status
    message: str
    """One plain sentence: what was seen, and what to do."""
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    expected: float = math.nan
    p_value: float = math.nan
    n: int | None = None
    defaults: int | None = None
    model: str | None = None
    version: int | None = None
    mode: str | None = None
    subject: str | None = None
    horizon: int | None = None
    cohort_from: date | None = None
    cohort_to: date | None = None
    segment_by: str = "all"
    segment: str = "all"
    in_sample: bool = False
    provisional: bool = False
    starter: bool = False
