"""The gates that a candidate must pass, or be approved over."""

import math
from dataclasses import dataclass
from typing import Literal

from pdwatch.validation.findings import Finding

_UNTESTED = "Nothing could be tested out of sample."


@dataclass(frozen=True)
class Gate:
    gate: str
    status: Literal["passed", "failed", "not_evaluated"]
    """One that could not be evaluated has not been passed."""
    seen: str


def accuracy_gate(rivals: list[Finding], p_limit: float, min_defaults: int) -> Gate:
    """`rivals` are paired comparisons: with the version in force, or else with each benchmark."""
    name = "accuracy out of sample"
    tested = [one for one in rivals if (one.defaults or 0) >= min_defaults and not math.isnan(one.p_value)]
    if not tested:
        return Gate(name, "not_evaluated", rivals[0].message if rivals else "There is no rival to test it against.")
    worst = min(tested, key=lambda one: (one.value >= 0, one.p_value if one.value < 0 else one.value))
    is_worse = worst.value < 0 and worst.p_value / 2 < p_limit
    seen = (
        f"The accuracy ratio is {worst.value + worst.expected:.2f}, against {worst.expected:.2f} for {worst.subject}, "
        f"on {worst.defaults:,} defaults"
    )
    if worst.value < 0:
        seen += f" (p = {worst.p_value / 2:.3f})"
    return Gate(name, "failed" if is_worse else "passed", f"{seen}.")


def level_gate(level: Finding | None) -> Gate:
    name = "level out of sample"
    if level is None or level.status == "not_evaluated":
        return Gate(name, "not_evaluated", level.message if level else _UNTESTED)
    return Gate(name, "failed" if level.status == "red" else "passed", level.message)


def collinearity_gate(largest_vif: float, limit: float) -> Gate:
    seen = f"The largest variance inflation factor is {largest_vif:.1f}, and the limit is {limit:g}."
    return Gate("collinearity", "passed" if largest_vif <= limit else "failed", seen)


def evidence_gate(count: int, of: str, least: int) -> Gate:
    seen = f"It rests on {count:,} {of}, and it takes {least}."
    return Gate("enough data", "passed" if count >= least else "failed", seen)
