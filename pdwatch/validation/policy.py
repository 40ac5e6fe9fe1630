"""The thresholds by which findings are judged."""

import hashlib
import json
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Fraction = Annotated[float, Field(ge=0, le=1)]
Correlation = Annotated[float, Field(ge=0, le=0.99)]


class Section(BaseModel):
    """A group of settings: immutable, and strict about its keys and types."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def digest(self) -> str:
        # Values at their defaults are left out, so that a release that adds a setting moves no hash.
        changed = json.dumps(self.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
        return hashlib.sha256(changed.encode()).hexdigest()


class Policy(Section):
    min_defaults: int = Field(default=10, ge=2)
    """Discriminatory power is not evaluated on fewer defaults than this."""
    accuracy_floor: float = Field(default=0.40, ge=0, le=1)
    """An accuracy ratio (Gini) under this is amber, and red if its whole interval is, at horizons up to a year."""
    drift_amber: float = Field(default=0.05, gt=0, lt=1)
    """A fall in the accuracy ratio of this much is amber, if its p-value is under drift_amber_p."""
    drift_amber_p: float = Field(default=0.05, gt=0, lt=0.5)
    """The p-value under which a fall is amber."""
    drift_red: float = Field(default=0.10, gt=0, lt=1)
    """A fall of this much is red, if its p-value is under drift_red_p. Such a fall in the expected ratio is amber."""
    drift_red_p: float = Field(default=0.01, gt=0, lt=0.5)
    """The p-value under which a fall is red."""
    stated_accuracy: dict[str, Fraction] = Field(default={}, examples=[{"vendor": 0.75}])
    """An accuracy ratio to measure an outside or starter model's drift from, in place of its first twelve cohorts."""
    correlation: Correlation = 0.08
    """The asset correlation in the calibration test. A higher one raises fewer false alarms, and catches less."""
    model_correlations: dict[str, Correlation] = Field(default={}, examples=[{"market": 0.19}])
    """The asset correlation for single models."""
    level_amber_p: float = Field(default=0.05, gt=0, lt=0.5)
    """Calibration is amber when so many defaults, or so few, are at most this likely."""
    level_red_p: float = Field(default=0.01, gt=0, lt=0.5)
    """Calibration is red when so many defaults are at most this likely."""
    level_min_assets: float = Field(default=0.0, ge=0)
    """Calibration tests leave out firms with fewer assets, whose defaults tend to go unrecorded."""
    level_without_capped: bool = False
    """Calibration tests leave out PDs that are at their cap."""
    relative_amber_p: float = Field(default=0.05, gt=0, lt=0.5)
    """A grade or segment with more than its share of defaults, or grades out of order, are amber at this p-value."""
    relative_red_p: float = Field(default=0.01, gt=0, lt=0.5)
    """A grade or segment is red at this p-value, if it also has relative_red_ratio times its expected defaults."""
    relative_red_ratio: float = Field(default=1.25, ge=1)
    """The multiple of its expected defaults from which a grade or segment can be red."""
    override_amber_p: float = Field(default=0.05, gt=0, lt=0.5)
    """It is amber when final grades rank worse than the model's, with a p-value under this."""
    override_red: float = Field(default=0.05, gt=0, lt=1)
    """Overrides that cut the accuracy ratio by this much are red, if the p-value is under override_red_p."""
    override_red_p: float = Field(default=0.01, gt=0, lt=0.5)
    """The p-value under which that cut is red."""
    initial_auc: dict[str, Fraction] = Field(default={}, examples=[{"corporate": 0.85}])
    """A model's AUC at its initial validation. Without it, the first cohort's serves."""
    prudent_confidence: float = Field(default=0.90, ge=0.5, lt=1)
    """The confidence of Pluto and Tasche's upper bounds on the grades' PDs."""
    supervisory_statuses: bool = False
    """Whether the Jeffreys, binomial, Hosmer-Lemeshow, Spiegelhalter and initial-AUC tests set a status. They take
    defaults to be independent, so they raise false alarms."""
    psi_amber: float = Field(default=0.10, gt=0)
    """A population stability index this high is amber, if it is also beyond chance."""
    psi_red: float = Field(default=0.25, gt=0)
    """A population stability index this high is red, if it is also beyond chance."""
    psi_min_firms: int = Field(default=100, ge=1)
    """Stability is not evaluated on fewer firms than this."""
    data_amber: Fraction = 0.05
    """It is amber when this share of firms has no PD, is lost in a month, has stale data, or newly lacks an input."""
    data_red: Fraction = 0.20
    """It is red when this share of firms is lost in a month."""
    stale_input_amber_months: int = Field(default=4, ge=0)
    """It is amber when a portfolio's exposures, or the risk-free rate, are over this many months old."""
    stale_input_red_months: int = Field(default=12, ge=0)
    """It is red when they are over this many months old."""
    late_default_days: int = Field(default=90, ge=0)
    """A default that becomes known later than this is reported as late."""
    call_pd: float = Field(default=0.05, gt=0, le=1)
    """A borrower is on the call list when its booked one-year PD is this or more."""
    watch_percentile: float = Field(default=0.85, gt=0, lt=1)
    """A firm is high on the watchlist when its PD is above this percentile of its sector."""
    watch_notches: int = Field(default=2, ge=1)
    """A firm is rising on the watchlist when its implied rating fell this many notches in twelve months."""
    cds_lgd: float = Field(default=0.60, gt=0, le=1)
    """The loss given default in fair-value spreads, where there are too few quotes to fit one."""
    cds_correlation_floor: Fraction = 0.30
    """A rank correlation of PDs with CDS spreads that is clearly under this is amber."""

    @model_validator(mode="after")
    def _red_is_worse(self) -> Self:
        for low, high in (
            ("level_red_p", "level_amber_p"),
            ("relative_red_p", "relative_amber_p"),
            ("override_red_p", "override_amber_p"),
            ("drift_red_p", "drift_amber_p"),
            ("drift_amber", "drift_red"),
            ("psi_amber", "psi_red"),
            ("data_amber", "data_red"),
            ("stale_input_amber_months", "stale_input_red_months"),
        ):
            if getattr(self, low) > getattr(self, high):
                raise ValueError(f"{low} must not be above {high}")
        return self

    def policy_hash(self) -> str:
        """Return a hash of every threshold, so that it also changes when a release changes a default value."""
        return hashlib.sha256(json.dumps(self.model_dump(mode="json"), sort_keys=True).encode()).hexdigest()

    def for_model(self, model: str) -> Self:
        """Return the policy with that model's own asset correlation."""
        return self.model_copy(update={"correlation": self.model_correlations.get(model, self.correlation)})
