"""The stability of a model's inputs, against its development sample or the book's own past."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdwatch.models.arrays import Floats
from pdwatch.models.distribution import Distribution
from pdwatch.validation import stability_findings as judge
from pdwatch.validation.findings import SEVERITY, Finding
from pdwatch.validation.policy import Policy
from pdwatch.validation.stability import Bins, Stability

_NOTABLE_GAP = 0.05


@dataclass(frozen=True)
class Spread:
    """How an input was spread over the book in one month, as it is stored for later months."""

    firms: int
    distribution: str
    """A `Distribution`, in JSON."""


@dataclass(frozen=True)
class Input:
    """One of a model's variables: the firms' values in a month, and what they are compared with."""

    name: str
    reference: Distribution
    reference_n: int
    values: Floats
    is_growth: bool = False
    past_month: int | None = None
    """The month of the book that the reference describes. None for the development sample."""

    @cached_property
    def missing_share(self) -> float:
        return float(np.isnan(self.values).mean()) if len(self.values) else np.nan

    @property
    def added_gap(self) -> float:
        return self.missing_share - self.reference.missing_share

    @cached_property
    def stability(self) -> Stability:
        """The PSI. That the book has fewer gaps than it had is no shift, so only the values present then count."""
        bins = Bins.of_distribution(self.reference, self.reference_n)
        if self.past_month is not None and self.added_gap < 0:
            return bins.without_missing().compare(self.values[~np.isnan(self.values)])
        return bins.compare(self.values)

    @cached_property
    def _rounded(self) -> Floats:
        """The values in single precision, since processors differ in the last digits of a double."""
        with np.errstate(over="ignore"):
            return self.values.astype(np.float32).astype(np.float64)

    def spread(self, policy: Policy) -> Spread | None:
        """Return what later months need of this one, or None if it has too few values to be compared with."""
        if np.count_nonzero(np.isfinite(self._rounded)) < policy.psi_min_firms:
            return None
        return Spread(len(self.values), Distribution.of(self._rounded).model_dump_json())

    def against_past(self, past: Mapping[int, Spread], now: int, policy: Policy) -> "Input | None":
        """Return the input with a month of its own past for its reference, or None if it has no past."""
        if not (months := judge.months_to_compare(past, now)):
            return None
        tried: dict[int, Input] = {}

        def compare(month: int) -> tuple[int, Stability]:
            reference = Distribution.model_validate_json(past[month].distribution)
            tried[month] = Input(self.name, reference, past[month].firms, self._rounded, self.is_growth, month)
            return month, tried[month].stability

        return tried[judge.nearest_month(map(compare, months), policy)[0]]


def input_finding(one: Input, policy: Policy, *, pds_shifted: bool = False) -> Finding:
    """Judge an input's stability. `pds_shifted` says whether the PSI of the PDs is amber or red."""
    against = judge.SAMPLE if one.past_month is None else judge.book_of(one.past_month)
    finding = judge.judge_stability(one.name, one.stability, policy, against=against)
    if finding.status == "red" and one.is_growth and not pds_shifted and one.added_gap < _NOTABLE_GAP:
        said = "Growth follows the economy, and the PDs have not shifted with it, so this is amber at worst."
        finding = replace(finding, status="amber", message=f"{finding.message} {said}")
    if finding.status == "not_evaluated" or not abs(one.added_gap) >= _NOTABLE_GAP:
        return finding
    gaps = f"It is missing for {one.missing_share:.0%} of firms, against {one.reference.missing_share:.0%} there"
    if one.past_month is not None and one.added_gap < 0:
        return replace(finding, message=f"{finding.message} {gaps}, so only the values present are compared.")
    # Missing values are a bin of their own, so a gap in the data can look like a shift in the firms.
    return replace(finding, message=f"{finding.message} {gaps}.") if SEVERITY[finding.status] else finding


def representativeness(inputs: Sequence[Input], of_pds: Stability | None, policy: Policy) -> Finding:
    """Describe the book against a starter's sample, which must be these inputs' reference."""
    results = {one.name: one.stability for one in inputs} | ({"the PD": of_pds} if of_pds else {})
    gaps = {one.name: one.missing_share for one in inputs if one.added_gap >= _NOTABLE_GAP}
    return judge.describe_representativeness(results, gaps, policy)
