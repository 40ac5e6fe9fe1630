"""Drift in discriminatory power, apart from what the economy alone would do to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from pdwatch.models.arrays import Floats
from pdwatch.months import numbered_month
from pdwatch.validation.benchmarks import BENCHMARKS
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination import AccuracyRatio, accuracy_ratio
from pdwatch.validation.findings import Finding, Status, too_few
from pdwatch.validation.placements import counts_among
from pdwatch.validation.policy import Policy

# How far a sound model's accuracy ratio moves with the economy alone: against its expected one, between two
# windows; and plainly, in each window.
ECONOMY_SPREAD, PLAIN_SPREAD = 0.035, 0.045
_STEP, _REACH = 0.002, 6.0
_EDGES = ndtr((np.arange(round(2 * _REACH / _STEP)) + 0.5) * _STEP - _REACH)
"""The PDs that lie midway between the steps of the probit scale."""
_Z_95 = float(ndtri(0.975))


@dataclass(frozen=True)
class Window:
    """The discriminatory power of some pooled cohorts at twelve months."""

    cohort_from: date
    cohort_to: date
    value: float
    std_error: float
    expected: float
    defaults: int
    z_score: float = math.nan
    naive_score: float = math.nan
    """The benchmarks' accuracy ratios on the same cohorts."""

    @classmethod
    def from_stored(cls, row: Mapping[str, Any]) -> "Window":
        """Read a stored window, in which a missing figure is None and a day may be text."""
        first, last = (date.fromisoformat(str(row[name])) for name in ("cohort_from", "cohort_to"))
        figures: list[Any] = [math.nan if row[field.name] is None else row[field.name] for field in fields(cls)[2:]]
        return cls(first, last, *figures)


def expected_accuracy(pds: Floats, defaults: int) -> float:
    """Return the accuracy ratio that these PDs imply, once shifted on the probit scale to add up to the defaults."""
    if not 0 < defaults < len(pds):
        return math.nan
    counts = counts_among(_EDGES, pds)
    probits, firms = np.flatnonzero(counts) * _STEP - _REACH, counts[counts > 0]
    shift = brentq(lambda shift: firms @ ndtr(probits + shift) - defaults, -3 * _REACH, 3 * _REACH)
    bad = firms * ndtr(probits + shift)
    good = firms - bad
    return float(2 * (bad @ (np.cumsum(good) - good / 2)) / (bad.sum() * good.sum()) - 1)


def measure_window(cohorts: Cohorts, power: AccuracyRatio | None = None, *, benchmarks: bool = True) -> Window:
    """Measure cohorts that have rows. Give their `power` if it is already known."""
    defaulted, firm = cohorts.defaulted(YEAR), cohorts["firm"]
    power = power or accuracy_ratio(cohorts["risk"], defaulted, firm)
    return Window(
        numbered_month(cohorts.months[0]),
        numbered_month(cohorts.months[-1]),
        power.value,
        power.std_error,
        expected_accuracy(cohorts.once("pd_1y"), int(np.count_nonzero(defaulted))),
        cohorts.events(YEAR),
        **{name: accuracy_ratio(cohorts.once(name), defaulted, firm).value for name in BENCHMARKS if benchmarks},
    )


def chance_of_fall(change: float, variance: float) -> float:
    """Return the one-sided chance of a change as low as this, when there was none."""
    return float(ndtr(change / math.sqrt(variance)))


def judge_drift(
    now: Window, baseline: Window | float | None, policy: Policy, *, called: str = "its baseline"
) -> Finding:
    """Judge the change from earlier cohorts, or from a stated ratio. The finding's `expected` is their plain ratio."""
    if baseline is None:
        return _untested("The model has no baseline yet.", now)
    stated = not isinstance(baseline, Window)
    before = baseline.value if isinstance(baseline, Window) else baseline
    if isinstance(baseline, Window):
        span = f"{called} ({baseline.cohort_from:%Y-%m} to {baseline.cohort_to:%Y-%m})"
        if now.cohort_from <= baseline.cohort_to and baseline.cohort_from <= now.cohort_to:
            return _untested(f"The cohorts overlap {span}.", now, before)
        if baseline.defaults < policy.min_defaults:
            few = too_few(baseline.defaults, policy.min_defaults, where=f" in {span}")
            return _untested(f"{few} See policy.stated_accuracy.", now, before)
        change = (now.value - now.expected) - (baseline.value - baseline.expected)
        variance = now.std_error**2 + baseline.std_error**2 + ECONOMY_SPREAD**2
    else:
        span, change, variance = "as stated", now.value - before, now.std_error**2 + 2 * PLAIN_SPREAD**2
    if now.defaults < policy.min_defaults:
        return _untested(too_few(now.defaults, policy.min_defaults), now, before)
    if math.isnan(change + variance):
        return _untested("Each window requires two firms that defaulted and two that survived.", now, before)
    if not stated and not now.value and not now.std_error:
        # Tied PDs are expected to have no power, so they would pass for "no fall".
        return _untested("Every firm has the same score, so there is no ranking: check the inputs.", now, before)

    p_value, reach = chance_of_fall(change, variance), _Z_95 * math.sqrt(variance)
    status: Status = "green"
    advice = "which is no significant fall" if change < 0 else "which is no fall"
    if -change >= policy.drift_red and p_value < policy.drift_red_p:
        status, advice = "red", "so discriminatory power has weakened: refit the model"
    elif -change >= policy.drift_amber and p_value < policy.drift_amber_p:
        status, advice = "amber", "so discriminatory power may be weakening: look at the segments"
    elif isinstance(baseline, Window) and baseline.expected - now.expected >= policy.drift_red:
        # A model whose PDs narrow as it weakens is as good as it claims to be, so the test above passes it.
        status = "amber"
        advice += (
            f", but the PDs have narrowed, and the ratio that they imply has fallen from {baseline.expected:.2f} to "
            f"{now.expected:.2f}: check the inputs and the book"
        )
    moved = f"{100 * change:+.0f} points"
    if isinstance(baseline, Window):
        # The parts are rounded so that they add up as printed.
        plain = round(100 * round(now.value, 2) - 100 * round(before, 2))
        implied = plain - round(100 * change)
        moved = (
            f"{plain:+d} points, less the {implied:+d} expected from the PDs themselves, is {plain - implied:+d} points"
        )
        moved += " after allowing for the economy"
    seen = f"The accuracy ratio is {now.value:.2f} against {before:.2f} {'' if stated else 'in '}{span}"
    message = f"{seen}{_benchmarks(now, baseline)}: {moved}, {advice}."
    return Finding(
        "accuracy_drift", status, message, change, change - reach, change + reach, before, p_value, None, now.defaults
    )


def _untested(why: str, now: Window, before: float = math.nan) -> Finding:
    return replace(Finding("accuracy_drift", "not_evaluated", why), expected=before, defaults=now.defaults)


def _benchmarks(now: Window, baseline: Window | float) -> str:
    changes = {title: getattr(now, name) - getattr(baseline, name, math.nan) for name, title in BENCHMARKS.items()}
    said = [f"{title} moved {100 * change:+.0f}" for title, change in changes.items() if not math.isnan(change)]
    return f", while {' and '.join(said)}" if said else ""
