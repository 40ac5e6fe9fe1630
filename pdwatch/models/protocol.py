"""The model protocol: all that the rest of pdwatch asks of a kind of model. A model is stored as JSON, never pickled.

Methods that fit or explain import their code when they are called, so that scoring loads no fitting library.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

import numpy as np
from pydantic import Field

from pdwatch.models.arrays import Bools, Floats, Texts
from pdwatch.models.description import Contribution, Driver, Exhibit
from pdwatch.models.distribution import Distribution
from pdwatch.models.formulas import column
from pdwatch.models.frozen import Frozen
from pdwatch.models.modes import MODES
from pdwatch.models.specs import Spec
from pdwatch.models.term_structure import keep_five_years_above_one

if TYPE_CHECKING:
    import pandas as pd

    from pdwatch.models.development_sample import Sample
    from pdwatch.models.factors import Factors

_HIGHEST_WITH_MARGIN = 0.999


@dataclass(frozen=True)
class Scores:
    """A model's answer for each row: PDs, or NaN and the reason why there are none."""

    pd_1y: Floats
    pd_5y: Floats
    reason: Texts
    """None where the row has PDs."""
    flags: dict[str, Bools]
    ranking: Floats | None = None
    """Given where it tells more firms apart than the one-year PD does."""

    @property
    def risk(self) -> Floats:
        """Return what the firms are ranked by. Higher is riskier."""
        return self.pd_1y if self.ranking is None else self.ranking

    @classmethod
    def stacked(cls, parts: Sequence["Scores"]) -> "Scores":
        """Return one model's answers for several frames as those for all their rows."""
        if len(parts) == 1:
            return parts[0]
        first, fifth, reason = (
            np.concatenate([getattr(one, name) for one in parts]) for name in ("pd_1y", "pd_5y", "reason")
        )
        flags = {name: np.concatenate([one.flags[name] for one in parts]) for name in parts[0].flags}
        ranking = None if parts[0].ranking is None else np.concatenate([one.risk for one in parts])
        return cls(first, fifth, reason, flags, ranking)

    def qualified(self, reason: Texts, flags: Mapping[str, Bools]) -> "Scores":
        """Add what the data says of each row. Where it gives a reason, that stands, and there is no one-year PD."""
        from pandas import notna

        pd_1y, merged, given = self.pd_1y.copy(), self.reason.copy(), np.flatnonzero(notna(reason))
        pd_1y[given], merged[given] = np.nan, reason[given]
        return replace(self, pd_1y=pd_1y, reason=merged, flags=self.flags | dict(flags))


class PdBounds(Protocol):
    """The floor and cap of a one-year market PD, as in the settings' section `market`."""

    @property
    def pd_floor(self) -> float: ...
    @property
    def pd_cap(self) -> float: ...


@dataclass(frozen=True)
class MonitoredInput:
    """One variable's distribution in the development sample, and the firms' values now."""

    name: str
    reference: Distribution
    values: Floats
    is_growth: bool = False
    """Whether it is a rate of growth, which moves with the economy."""


class Model(Frozen):
    """A kind of model subclasses this, adds the fields `kind` and `spec`, and overrides the defaults as it needs."""

    modes: ClassVar[tuple[str, ...]]
    """Keys of `MODES`. The first is the model's own estimate, and accounts for the firms that get no PD."""
    preset: ClassVar[str]
    """The preset that a fit uses when it is given no spec."""
    reads_distances: ClassVar[bool] = False
    """Whether it reads the listed firms' distances to default. Otherwise it reads the statements of the book."""
    fitted_on_ratings: ClassVar[bool] = False
    """Whether a fit or a new map learns from agency ratings, and so needs no defaults."""
    fits_ranking: ClassVar[bool] = True
    """False where the map to PDs is the whole model, so that no refit can change its discriminatory power."""

    if TYPE_CHECKING:  # Each kind declares these itself, which keeps their place in its stored JSON.
        kind: str = ""
        spec: Spec

    format_version: Literal[1] = 1
    starter: bool = False
    starter_edition: int = 1
    """Of the starter that it is, or was recalibrated from. `upgrade` offers only a later one."""
    fitted_on: str
    """Completes the sentence "This model rests on ...", wherever its PDs are shown."""
    cutoff: date | None = None
    """The last day whose knowledge went into the fit. PDs for earlier months are hindsight."""
    origin: str | None = None
    """After a recalibration, what the inherited parts were fitted on."""
    mapped_on: str | None = None
    """What a recalibrated map was fitted on."""
    notes_by_topic: dict[str, str] = Field(default={})
    """By topic, so that a recalibration can replace those that it outdates."""
    margin: float = Field(default=0.0, ge=0)
    """The margin of conservatism, as a share of the PD. It is no part of the estimate."""
    evidence_count: int = 0
    """The distinct defaults, or for a fit on ratings the rated firms, behind the one-year PD."""
    largest_vif: float | None = None
    pd_distribution: Distribution | None = None
    """The distribution of the one-year PDs of the `sample_rows` rows on which it was calibrated."""
    sample_rows: int = 0
    least_hazard_multiple: float = Field(default=1.1, ge=1)
    """In every mode, PD₅ ≥ 1 − (1 − PD₁) to this power. The default is the rule of versions stored without this key."""

    # What it reads, and whom it is for

    @classmethod
    def tested_on_all_listed(cls) -> bool:
        """Return whether it is fitted and backtested on all listed firms, and not only on the book."""
        return MODES[cls.modes[0]].tested_on_all_listed

    @property
    def items(self) -> frozenset[str]:
        """Return the statement items that it reads, of this year or last."""
        return frozenset()

    @property
    def price_base_date(self) -> date | None:
        """Return the date whose price index it reads as `base_cpi`, or None if its money is nominal."""
        return None

    @property
    def portfolios(self) -> tuple[str, ...]:
        """Return the portfolios for which it reads a column `portfolio:<name>`."""
        return self.spec.portfolios

    @property
    def selects_all(self) -> bool:
        return True

    def selects(self, firms: "pd.DataFrame") -> Bools:
        """Return whether the model is meant for each firm."""
        return np.ones(len(firms), dtype=bool)

    def in_own_money(self, firms: "pd.DataFrame") -> "pd.DataFrame":
        """Return the firms with their amounts in the money that the model was fitted in."""
        return firms

    # How it scores

    @abstractmethod
    def score(self, firms: "pd.DataFrame") -> Scores:
        """Return the PDs of its first mode for each row of a sample, with no cycle adjustment and no margin."""

    def score_month(self, firms: "pd.DataFrame", factors: "Factors", bounds: PdBounds) -> dict[str, Scores]:
        """Return a month's PDs in each of its modes, before the margin."""
        return {self.modes[0]: self.score(firms)}

    def with_margin(self, pd_1y: Floats, pd_5y: Floats) -> tuple[Floats, Floats]:
        """Return the PDs with the margin of conservatism added."""
        if not self.margin:
            return pd_1y, pd_5y
        first, fifth = (
            np.maximum(pds, np.minimum(pds * (1 + self.margin), _HIGHEST_WITH_MARGIN)) for pds in (pd_1y, pd_5y)
        )
        return first, keep_five_years_above_one(first, fifth, self.least_hazard_multiple)

    # How it moves with the credit cycle

    @property
    def follows_sector(self) -> bool:
        """Return whether its cycle index is that of a firm's sector. Otherwise it is that of the whole region."""
        return True

    def cycle_index(self, sample: "pd.DataFrame") -> Floats:
        """Return the z that it follows, for each row of a development sample."""
        return column(sample, "z" if self.follows_sector else "region_z")

    def adjust(self, pd_1y: Floats, pd_5y: Floats, z: Floats | float) -> tuple[Floats, Floats]:
        """Return its estimates adjusted for the cycle index z, or NaN if it has no cycle-adjusted mode."""
        return np.full_like(pd_1y, np.nan), np.full_like(pd_5y, np.nan)

    def stressed(self, firms: "pd.DataFrame", z: Floats, factors: "Factors", bounds: PdBounds) -> tuple[Floats, Floats]:
        """Return published firms' PDs had the cycle index been z, before the margin; NaN for those it can't move.

        `firms` has `region`, `sector`, `dd`, and the unadjusted estimates `fso_1y` and `fso_5y`. `factors` are those
        with which they were published.
        """
        return self.adjust(firms["fso_1y"].to_numpy(float), firms["fso_5y"].to_numpy(float), z)

    # How it is fitted and recalibrated. `rows` are always those known by the cut-off.

    @classmethod
    @abstractmethod
    def fit(cls, rows: "pd.DataFrame", spec: Any, cutoff: date) -> "Model":
        """Fit a new model from a spec of its own kind."""

    @abstractmethod
    def with_level(self, rows: "pd.DataFrame", one: "Sample", five: "Sample") -> "Model":
        """Calibrate it to its spec's central tendencies, or else to the one- and five-year samples' default rates."""

    def with_map(self, rows: "pd.DataFrame", cutoff: date) -> tuple["Model", str]:
        """Keep the ranking and refit the map to PDs. Return the model, and what the map was fitted on."""
        raise NotImplementedError(f"A {self.kind} model that fits a ranking must say how its map is refitted.")

    def suited_to(self, rows: "pd.DataFrame") -> tuple[Self, dict[str, str]]:
        """Return the model from which a recalibration on these rows starts, and notes by topic on any change."""
        return self, {}

    # How it explains and describes itself

    @property
    def notes(self) -> tuple[str, ...]:
        """Return what a user should know before relying on the model."""
        return tuple(self.notes_by_topic.values())

    @property
    def least_evidence(self) -> int:
        """Return the fewest defaults, or rated firms, behind any horizon that was fitted."""
        return self.evidence_count

    @property
    def variable_weights(self) -> dict[str, float]:
        """Return each variable's share of the one-year score."""
        return {}

    @property
    def has_sector_effects(self) -> bool:
        """Return whether its spec's key `sector_effects` had an effect, so that development tests what it adds."""
        return False

    def regressors(self, firms: "pd.DataFrame") -> dict[str, Floats]:
        """Return each variable as it enters the one-year score, for the tests of collinearity."""
        return {}

    def transforms(self, rows: "pd.DataFrame", outcome: Floats) -> "pd.DataFrame | None":
        """Return the fitted transforms beside the observed default rates, if it transforms its variables."""
        return None

    def monitored_inputs(self, firms: "pd.DataFrame") -> list[MonitoredInput]:
        """Return the variables whose stability is tested each month."""
        return []

    def explain(self, firm: "pd.DataFrame") -> list[Driver]:
        """Return each variable's part in the PD of the one firm in the frame."""
        return []

    def contributions(self, firms: "pd.DataFrame") -> list[Contribution]:
        """Return each variable's part in every firm's score."""
        return []

    def cycle_terms(self, firm: "pd.DataFrame", factors: "Factors") -> dict[str, float]:
        """Return the `z`, `gamma_1y` and `gamma_5y` behind one firm's cycle-adjusted PD, if it has that mode."""
        return {}

    @abstractmethod
    def describe(self) -> list[Exhibit]:
        """Return the tables and curves of its model card."""
