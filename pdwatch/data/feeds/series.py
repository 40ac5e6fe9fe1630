"""The macro series that FRED supplies."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Series:
    fred_id: str
    lag_days: int | None
    """From the first day of the period to publication. A daily series has none: it is out the next working day."""
    percent: bool = False


SERIES = {
    "risk_free": Series("DGS1", None, percent=True),
    "credit_spread": Series("BAA10Y", None, percent=True),
    "cpi": Series("CPIAUCSL", 48),
    "industrial_production": Series("INDPRO", 48),
    "gdp": Series("GDPC1", 120),
}
