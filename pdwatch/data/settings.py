"""The settings in pdwatch.toml. Each docstring is the setting's comment there."""

from itertools import pairwise
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, field_validator, model_validator

from pdwatch.data.feeds.settings import Feeds
from pdwatch.data.files.settings import Load
from pdwatch.data.tables import DEFAULT_TYPES, RATING_NOTCHES
from pdwatch.models.modes import MODES
from pdwatch.validation.policy import Policy, Section

if TYPE_CHECKING:
    from pdwatch.models.ratings import Scale

RESULT_SECTIONS = ("data", "market", "portfolio", "ratings", "policy")


class Data(Section):
    statement_lag_days: int = Field(default=180, ge=0, le=3650)
    """A statement with no available_on is known this long after its period ends, or when it was loaded if
    that is earlier."""
    statement_max_age_months: int = Field(default=24, ge=1, le=600)
    """A statement whose period ended longer ago than this is not used."""
    default_types: list[str] = Field(default=[kind for kind in DEFAULT_TYPES if kind != "technical"])
    """The types of event that count as a default."""
    carry_scores_months: int = Field(default=0, ge=0, le=120)
    """For how many further months an outside score stands when no newer one arrives. With 0, an outside model
    has PDs only in the months in which it has scores."""
    regions: dict[str, list[str]] = Field(default={}, examples=[{"Americas": ["US", "CA"], "Europe": ["DE", "FR"]}])
    """Regions by their countries. Each has its own cycle factors, and other countries make the region `other`.
    Without this there is one region, `all`."""
    sector_names: dict[str, str] = Field(default={}, examples=[{"Shipping": "Transportation", "Wind": "Utilities"}])
    """Your own sectors, each with the sector whose cycle factor it takes where it has none itself. The usual names
    of GICS, ICB, NASDAQ and NACE find a supplied factor without this."""
    dollars_per_unit: float = Field(default=1.0, gt=0)
    """What one unit of the workspace's currency is worth in US dollars. The starter models measure size in them."""

    @field_validator("regions")
    @classmethod
    def _one_region_each(cls, regions: dict[str, list[str]]) -> dict[str, list[str]]:
        countries = [country.strip().casefold() for listed in regions.values() for country in listed]
        if len(set(countries)) < len(countries):
            raise ValueError("must list each country once")
        return regions

    @field_validator("default_types")
    @classmethod
    def _known_types(cls, kinds: list[str]) -> list[str]:
        if not kinds or set(kinds) - set(DEFAULT_TYPES):
            raise ValueError(f"must list one or more of {', '.join(DEFAULT_TYPES)}")
        return [kind for kind in DEFAULT_TYPES if kind in kinds]


class Market(Section):
    pd_floor: float = Field(default=0.0001, gt=0, lt=1)
    """The lowest one-year market PD."""
    pd_cap: float = Field(default=0.35, gt=0, lt=1)
    """The highest one-year market PD."""
    assumed_risk_free: float | None = Field(default=None, gt=-0.2, lt=1, examples=[0.03])
    """The rate to use in months for which no risk_free series is loaded. Without one, those months have no
    distances to default."""

    @model_validator(mode="after")
    def _floor_under_cap(self) -> Self:
        if self.pd_floor >= self.pd_cap:
            raise ValueError("pd_floor must be below pd_cap")
        return self


class Portfolio(Section):
    primary_order: list[str] = Field(default=list(MODES))
    """A firm's booked PD is the first of these that it has. cca is the cycle-adjusted (point-in-time) PD, and fso
    the statement-only (through-the-cycle) PD."""
    assumed_lgd: float = Field(default=0.45, ge=0, le=1)
    """The loss given default (LGD) of an exposure that has no lgd."""

    @field_validator("primary_order")
    @classmethod
    def _every_mode(cls, modes: list[str]) -> list[str]:
        if len(set(modes)) < len(modes) or set(modes) - set(MODES):
            raise ValueError(f"must list, once each at most, {', '.join(MODES)}")
        return modes + [mode for mode in MODES if mode not in modes]


class Ratings(Section):
    master_scale: dict[str, float] = Field(default={}, examples=[{"1": 0.001, "2": 0.005, "3": 0.02, "4": 0.08}])
    """Your own grades, from the best to the worst, each with its PD. A PD takes the nearest on the logit scale.
    Without this, grades are the agencies'."""
    master_scale_years: Literal[1, 5] = 1
    """Whether the master scale's PDs are for one year or five."""
    sovereigns: dict[str, str] = Field(default={}, examples=[{"BR": "Ba1", "MX": "BBB"}])
    """Countries' ratings. A shadow rating is capped at one notch above its firm's country."""

    @field_validator("master_scale")
    @classmethod
    def _rises(cls, grades: dict[str, float]) -> dict[str, float]:
        if len(grades) == 1 or any(low >= high for low, high in pairwise([0, *grades.values(), 1])):
            raise ValueError("must have two grades or more, with PDs that rise from above 0 to under 1")
        return grades

    @field_validator("sovereigns")
    @classmethod
    def _known_ratings(cls, ratings: dict[str, str]) -> dict[str, str]:
        if unknown := [rating for rating in ratings.values() if RATING_NOTCHES.get(rating) is None]:
            raise ValueError(f"{unknown[0]!r} is not a rating in Moody's or S&P spelling")
        return ratings

    @property
    def scale(self) -> "Scale":
        from pdwatch.models.ratings import AGENCY_SCALE, Scale

        grades = self.master_scale
        return Scale(tuple(grades), tuple(grades.values()), self.master_scale_years) if grades else AGENCY_SCALE


class Approval(Section):
    approvers: list[str] = Field(default=[])
    """Who may approve, reject, roll back, retire, confirm and sign. If the list is empty, anyone may, and a change of
    settings or data needs no second person."""
    strict: bool = False
    """Whether a change waits for a second person, from another system account, before it applies. Turning it off
    takes two people too."""
    propose_after_months: int = Field(default=3, ge=0)
    """The run proposes a recalibration when calibration or discriminatory power has been red for this many
    months in a row. With 0 it never does."""
    gate_accuracy_p: float = Field(default=0.05, ge=0, le=0.5)
    """A candidate fails when its accuracy ratio (Gini) is below the champion's, or a benchmark's, with a
    one-sided p-value under this. With 0 it is not held to policy.accuracy_floor either."""
    gate_level: bool = True
    """Whether a candidate fails when its calibration is red, or its level is far under the long-run default rate."""
    gate_long_run_shortfall: float = Field(default=0.2, ge=0, lt=1)
    """A candidate fails when its mean PD is more than this share below the default rate of five years or more,
    and that is beyond chance."""
    gate_max_vif: float = Field(default=10.0, ge=1)
    """A candidate fails with a variance inflation factor over this."""
    gate_min_defaults: int = Field(default=30, ge=0)
    """A candidate fails if its sample has fewer defaults than this, or fewer rated firms for a shadow rating model."""


class Inventory(Section):
    description: dict[str, str] = Field(default={}, examples=[{"corporate": "Rates companies with sales over 50m"}])
    """What each model is for, as its reviews state it."""
    owner: dict[str, str] = Field(default={}, examples=[{"corporate": "Credit Risk Modelling"}])
    """Who answers for each model."""
    tier: dict[str, int | str] = Field(default={}, examples=[{"corporate": 1}])
    """Each model's tier in your model risk policy, as a number or a word."""


class Notifications(Section):
    blocks: list[str] = Field(default=[], examples=[["slack-webhook/credit-risk"]])
    """Prefect notification blocks, each as TYPE/NAME. They are notified of a failed run, an issue that needs
    attention, and a candidate that awaits a decision."""


class Operations(Section):
    wait_seconds: float = Field(default=60, ge=0)
    """How long a command waits for another one that holds the workspace."""
    prefect_api_url: str | None = Field(default=None, examples=["http://127.0.0.1:4200/api"])
    """A Prefect server to record runs on. Without one, Prefect's own settings apply, and by default each
    command starts a temporary server."""
    mlflow_uri: str | None = Field(default=None, pattern=r"^https?://", examples=["http://127.0.0.1:5000"])
    """An MLflow server to register versions on, in place of the store in the workspace."""
    mlflow_prefix: str = Field(default="", pattern=r"^[\w.-]*$")
    """Put before the names of models and experiments in MLflow, to keep workspaces on one server apart."""
    dask_address: str | None = Field(default=None, examples=["tcp://127.0.0.1:8786"])
    """A Dask scheduler whose workers take long price histories and development tests. It needs a Prefect
    server."""
    drift_report: bool = True
    """Whether a run makes Evidently's report of input drift for its last month, which takes several seconds."""


class Settings(Section):
    data: Data = Data()
    market: Market = Market()
    portfolio: Portfolio = Portfolio()
    ratings: Ratings = Ratings()
    policy: Policy = Policy()
    approval: Approval = Approval()
    inventory: Inventory = Inventory()
    notifications: Notifications = Notifications()
    load: Load = Load()
    feeds: Feeds = Feeds()
    operations: Operations = Operations()

    def affecting_results(self) -> "Settings":
        """Return these settings with every section that changes no result at its defaults."""
        return Settings(**{name: getattr(self, name) for name in RESULT_SECTIONS})
