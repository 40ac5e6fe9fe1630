"""The forms in which a model describes itself and explains a PD. The dashboards draw them."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from pdwatch.models.arrays import Floats
from pdwatch.models.distribution import Distribution


@dataclass(frozen=True)
class Contribution:
    """One variable's part in each of many firms' scores, against an average firm's. Above zero is riskier."""

    name: str
    values: Floats | None
    parts: Floats
    formula: str | None = None


class Shown(NamedTuple):
    """One column of a table of parameters."""

    name: str
    format: Literal["text", "words", "sentence", "figure", "ratio", "percent"]
    heading: str | None = None


VARIABLE_FIELDS = (Shown("name", "text", "variable"), Shown("group", "words"), Shown("formula", "sentence"))


@dataclass(frozen=True)
class Parameters:
    """A table of a model's parameters."""

    title: str
    rows: list[dict[Any, Any]]
    fields: tuple[Shown, ...]
    note: str = ""


@dataclass(frozen=True)
class PdCurves:
    """PDs along one input, with a curve for each name."""

    input: str
    values: Floats
    pds: dict[str, Floats]
    note: str


Exhibit = Parameters | PdCurves


@dataclass(frozen=True)
class Driver:
    """One variable's part in one firm's PD. What needs a development sample is NaN for a model without one."""

    variable: str
    group: str
    formula: str
    value: float = np.nan
    percentile: float = np.nan
    """From 0 to 100, in the development sample."""
    missing: bool = False
    transform: float = np.nan
    """The value as it enters the score."""
    weight: float = np.nan
    contribution: float = np.nan
    """Its part of the score, less its mean in the development sample. Above zero raises the PD."""
    relative_sensitivity: float = np.nan


def placed(value: float, distribution: Distribution | None) -> tuple[float, float, bool]:
    """Return a driver's `value`, `percentile` and `missing`."""
    percentile = np.nan if distribution is None else float(distribution.percentile(np.array([value]))[0])
    return float(value), percentile, bool(np.isnan(value))
