"""Sector factors: where each sector's median distance to default stands against its own history."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats
from pdwatch.months import add_months

UNASSIGNED = "Unassigned"
PRIOR_MONTHS, PRIOR_SPREAD = 24, 1.5
THIN_SECTOR_FIRMS = 10
FULL_HISTORY_MONTHS = 60
CARRIED_MONTHS = 2

_WHOLE_REGION = ""  # no sector can have this name, since an empty cell is Unassigned
_FLAGS = ("short_history", "stale")


@dataclass(frozen=True)
class Factors:
    """Both frames have `firms`, `factor`, `z`, `spread`, `short_history` and `stale`."""

    sectors: pd.DataFrame
    """By `region` and `sector`."""
    regions: pd.DataFrame
    """By `region`, over all its listed firms. `mean_z` is the mean across its sectors."""

    def for_firms(self, firms: pd.DataFrame, *, by_sector: bool) -> tuple[Floats, dict[str, Bools]]:
        """Each firm's z, NaN where its region has none, and the factor's flags."""
        regional = firms[["region"]].merge(self.regions, how="left")
        own = firms[["region", "sector"]].merge(self.sectors, how="left")
        has_own = own["z"].notna().to_numpy() & by_sector
        z = np.where(has_own, own["z"], regional["mean_z" if by_sector else "z"]).astype(float)
        flags = {name: np.where(has_own, own[name].eq(True), regional[name].eq(True)) for name in _FLAGS}
        return z, flags | {"mean_factor": ~has_own & by_sector}

    def spreads_for(self, firms: pd.DataFrame) -> Floats:
        """How far the factor of each firm's sector, or else of its region, moves for one unit of z."""
        own = firms[["region", "sector"]].merge(self.sectors, how="left")["spread"]
        return np.asarray(own.fillna(firms[["region"]].merge(self.regions, how="left")["spread"]), dtype=np.float64)


def medians(distances: pd.DataFrame) -> pd.DataFrame:
    """One month's `firms` and `factor` for each sector and whole region, from `region`, `sector` and `dd`."""
    both = pd.concat([distances[distances["sector"] != UNASSIGNED], distances.assign(sector=_WHOLE_REGION)])
    return both.groupby(["region", "sector"], as_index=False)["dd"].agg(firms="size", factor="median")


def standardise(history: Floats) -> float:
    """The z of the last value. The prior in its spread keeps a short history from making a small move look large."""
    return float((history[-1] - history.mean()) / spread_of(history))


def spread_of(history: Floats) -> float:
    """How far the factor moves for one unit of z."""
    squares = ((history - history.mean()) ** 2).sum()
    return float(np.sqrt((PRIOR_MONTHS * PRIOR_SPREAD**2 + squares) / (PRIOR_MONTHS + len(history) - 1)))


def build_factors(history: pd.DataFrame, as_of: date) -> Factors:
    """The factors at `as_of`, from each month's `medians` under its `as_of`."""
    history = history.sort_values(["region", "sector", "as_of"])
    rows: dict[tuple[str, str], dict[str, object]] = {}
    for age in range(CARRIED_MONTHS + 1):
        month = pd.Timestamp(add_months(as_of, -age))
        latest = history[history["as_of"] == month]
        if set(zip(latest["region"], latest["sector"], strict=True)) - set(rows):
            for key, row in _fresh_factors(history[history["as_of"] <= month], month).items():
                rows.setdefault(key, {"region": key[0], "sector": key[1], **row, "stale": age > 0})
    types = {"region": str, "sector": str, "firms": int, "factor": float, "z": float, "mean_z": float, "spread": float}
    frame = pd.DataFrame(list(rows.values()), columns=[*types, *_FLAGS])
    frame = frame.astype(types | dict.fromkeys(_FLAGS, bool))
    whole = frame["sector"] == _WHOLE_REGION
    return Factors(frame[~whole].drop(columns="mean_z"), frame[whole].drop(columns="sector"))


def _fresh_factors(history: pd.DataFrame, month: pd.Timestamp) -> dict[tuple[str, str], dict[str, object]]:
    factor, firms = history["factor"].to_numpy(), history["firms"].to_numpy()
    is_current = (history["as_of"] == month).to_numpy()
    series = {key: rows for key, rows in history.groupby(["region", "sector"]).indices.items() if is_current[rows[-1]]}
    own_z = {key: standardise(factor[rows]) for key, rows in series.items()}
    fresh: dict[tuple[str, str], dict[str, object]] = {}
    for (region, sector), rows in series.items():
        peers = [z for key, z in own_z.items() if key[0] == region and key[1] != _WHOLE_REGION]
        mean_z = float(np.mean(peers)) if peers else own_z[region, _WHOLE_REGION]
        count = int(firms[rows[-1]])
        weight = 1.0 if sector == _WHOLE_REGION else count / (count + THIN_SECTOR_FIRMS)
        fresh[region, sector] = {
            "firms": count,
            "factor": factor[rows[-1]],
            "z": weight * own_z[region, sector] + (1 - weight) * mean_z,
            "mean_z": mean_z,
            "spread": spread_of(factor[rows]),
            "short_history": len(rows) < FULL_HISTORY_MONTHS,
        }
    return fresh
