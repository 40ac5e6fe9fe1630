"""Sector factors: where each sector's median distance to default stands against its own history."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.sector_names import our_sector, plain_name, stated_sector
from pdwatch.models.supplied_factors import FULL_HISTORY_MONTHS, Supplied, SuppliedIndex, SuppliedMonth
from pdwatch.models.supplied_factors import WHOLE_REGION as WHOLE_REGION
from pdwatch.models.supplied_factors import Place as Place
from pdwatch.months import add_months, month_range

UNASSIGNED = "Unassigned"
PRIOR_MONTHS, PRIOR_SPREAD = 24, 1.5
THIN_SECTOR_FIRMS = 10
CARRIED_MONTHS = 2

FLAGS = ("short_history", "stale", "supplied_factor", "mean_factor")
_COLUMNS = {"region": "str", "sector": "str", "firms": "int64"} | dict.fromkeys(
    ("factor", "z", "mean_z", "spread"), "float64"
)
_COLUMNS |= dict.fromkeys(FLAGS, "bool")


_Rows = dict[Place, dict[str, Any]]


@dataclass(frozen=True)
class Median:
    """The median distance to default of some listed firms in one month."""

    firms: int
    factor: float


Medians = Mapping[Place, Median]


@dataclass(frozen=True)
class FactorHistory:
    """Each month's median distances to default, as far as the prices reach, and the supplied factors."""

    by_month: Mapping[date, Medians] = field(default_factory=dict)
    supplied: Supplied = field(default_factory=Supplied)
    sector_names: Mapping[str, str] = field(default_factory=dict)
    """The setting of that name."""

    @property
    def months(self) -> list[date]:
        """Return the months in which any firm had a distance to default."""
        return sorted(month for month, medians in self.by_month.items() if medians)

    def with_month(self, as_of: date, medians: Medians) -> "FactorHistory":
        return replace(self, by_month={**self.by_month, as_of: medians})

    def in_hindsight(self, known_by: date = date.max) -> "FactorHistory":
        """Return a history in which each supplied row that was known by then counts from its own month."""
        return replace(self, supplied=self.supplied.in_hindsight(known_by))

    def regions_before(self, as_of: date) -> set[str]:
        """Return the regions that had their own factor in any earlier month, or a supplied one in the last."""
        own = {region for month, medians in self.by_month.items() if month < as_of for region, _ in medians}
        return own | {region for region, _ in self.supplied.at(add_months(as_of, -1)).indices}

    def at(self, as_of: date) -> "Factors":
        """Return the factors at a month's end. No later month has any part in them."""
        supplied = self.supplied.at(as_of)
        rows = self._rows(as_of, supplied)
        sectors = [row for (_, sector), row in rows.items() if sector != WHOLE_REGION]
        regions = [row for (_, sector), row in rows.items() if sector == WHOLE_REGION]
        return Factors(_frame(sectors, without="mean_z"), _frame(regions, without="sector"), self, supplied)

    def z_by_month(self, through: date) -> pd.DataFrame:
        """Return the `z` of each `as_of`, `region` and `sector`, looking back from that month over all the history."""
        past = self.in_hindsight(through)
        starts = [add_months(date(1970, 1, 31), int(one.months[0])) for one in self.supplied.series]
        rows = [
            (month, *place, row["z"])
            for month in month_range(min([through, *self.months, *starts]), through)
            for place, row in past._rows(month, past.supplied.at(month)).items()
        ]
        return pd.DataFrame(rows, columns=["as_of", "region", "sector", "z"])

    def _rows(self, as_of: date, supplied: SuppliedMonth) -> _Rows:
        rows: _Rows = {}
        for age in range(CARRIED_MONTHS + 1):
            month = add_months(as_of, -age)
            if self.by_month.get(month, {}).keys() - rows.keys():
                for place, row in self._fresh_factors(month).items():
                    rows.setdefault(place, {"region": place[0], "sector": place[1], **row, "stale": age > 0})
        return _with_supplied(rows, supplied.indices, self.sector_names)

    def _fresh_factors(self, month: date) -> dict[Place, dict[str, object]]:
        past, now = [self.by_month[one] for one in self.months if one <= month], self.by_month[month]
        series = {place: np.array([one[place].factor for one in past if place in one]) for place in sorted(now)}
        own_z = {place: standardise(values) for place, values in series.items()}
        fresh: dict[Place, dict[str, object]] = {}
        for (region, sector), values in series.items():
            peers = [z for place, z in own_z.items() if place[0] == region and place[1] != WHOLE_REGION]
            mean_z = float(np.mean(peers)) if peers else own_z[region, WHOLE_REGION]
            count = now[region, sector].firms
            weight = 1.0 if sector == WHOLE_REGION else count / (count + THIN_SECTOR_FIRMS)
            fresh[region, sector] = {
                "firms": count,
                "factor": values[-1],
                "z": weight * own_z[region, sector] + (1 - weight) * mean_z,
                "mean_z": mean_z,
                "spread": spread_of(values),
                "short_history": len(values) < FULL_HISTORY_MONTHS,
            }
        return fresh


def _with_supplied(own: _Rows, supplied: Mapping[Place, SuppliedIndex], names: Mapping[str, str]) -> _Rows:
    """Put the supplied indices in every place whose own listed firms give under 60 months."""
    rows = dict(own)
    for region in sorted({region for region, _ in supplied}):
        given = {sector: index for (its_region, sector), index in supplied.items() if its_region == region}
        listed = {sector: row for (its_region, sector), row in own.items() if its_region == region}
        whole = given.pop(WHOLE_REGION, None)
        if whole is None and not listed:
            mean_z = float(np.mean([index.z for index in given.values()]))
            whole = replace(next(iter(given.values())), z=mean_z, factor=np.nan)
        if WHOLE_REGION in listed and not listed[WHOLE_REGION]["short_history"]:
            whole = None
        chosen = given | ({WHOLE_REGION: whole} if whole else {})
        fallen_back = set()
        for sector in listed.keys() - chosen.keys() - {WHOLE_REGION}:
            if met := _meeting(sector, {name: index.z for name, index in given.items()}, names):
                chosen[sector] = given[met]
            elif whole:
                chosen[sector] = whole
                fallen_back.add(sector)
        for sector, index in sorted(chosen.items()):
            if sector not in listed or listed[sector]["short_history"]:
                # An index has no unit. How far distances to default move with it is told by the listed firms alone.
                spread = (listed.get(sector) or listed.get(WHOLE_REGION) or {"spread": PRIOR_SPREAD})["spread"]
                figures = {"firms": 0, "factor": index.factor, "z": index.z, "mean_z": index.z, "spread": spread}
                flags = {"supplied_factor": True, "mean_factor": sector in fallen_back}
                rows[region, sector] = {"region": region, "sector": sector, **figures, **flags}
    return rows


def _meeting(sector: str, z_of: Mapping[str, float], names: Mapping[str, str], *, usual: bool = True) -> str | None:
    """Return the sector in `z_of` that is this one under another name: one in the settings, or a `usual` one."""
    stated, ours = stated_sector(sector, names), our_sector(sector, names)
    if not (usual or stated):
        return None
    spelt = {plain_name(name): name for name in z_of}
    for name in filter(None, (sector, stated, ours)):
        if plain_name(name) in spelt:
            return spelt[plain_name(name)]
    alike = [name for name in z_of if ours and our_sector(name, names) == ours]
    # Where several sectors with different indices fall under one of ours, none of them stands for it.
    return alike[0] if len({z_of[name] for name in alike}) == 1 else None


@dataclass(frozen=True)
class Factors:
    """One month's factors. Both frames have `firms`, `factor`, `z`, `spread`, and a column for each flag."""

    sectors: pd.DataFrame
    """A row for each `region` and `sector`."""
    regions: pd.DataFrame
    """A row for each `region`, over all its listed firms. `mean_z` is for the firms whose sector has no row."""
    history: FactorHistory = field(default_factory=FactorHistory)
    """What they were built from. It has no months for factors that were read back from a published month."""
    supplied: SuppliedMonth = field(default_factory=SuppliedMonth)

    def for_firms(self, firms: pd.DataFrame, *, by_sector: bool) -> tuple[Floats, dict[str, Bools]]:
        """Return each firm's cycle index z, NaN where its region has none, and the factor's flags."""
        own, regional = self._rows_of(firms)
        has_own = (own >= 0) & by_sector

        def pick(of_sector: str, of_region: str, otherwise: float) -> Any:
            sectors, regions = _column(self.sectors, of_sector), _column(self.regions, of_region)
            return np.where(has_own, np.append(sectors, otherwise)[own], np.append(regions, otherwise)[regional])

        flags = {name: pick(name, name, False).astype(bool) for name in FLAGS}
        flags["mean_factor"] |= ~has_own & by_sector
        return pick("z", "mean_z" if by_sector else "z", np.nan), flags

    def sectors_with(self, firms: pd.DataFrame) -> pd.DataFrame:
        """Return `sectors`, and a row for each of the firms' sectors that borrows another's or a supplied index."""
        if not (self.supplied.indices or self.history.sector_names):
            return self.sectors
        places = firms[["region", "sector"]].drop_duplicates()
        sectors, regions, added = self.sectors.to_dict("records"), self.regions.to_dict("records"), []
        for sector, own, regional in zip(places["sector"], *self._rows_of(places), strict=True):
            if own >= 0 and sectors[own]["sector"] != sector:
                added.append(sectors[own] | {"sector": sector, "firms": 0})
            elif own < 0 <= regional and regions[regional]["supplied_factor"]:
                added.append(regions[regional] | {"sector": sector, "mean_factor": True})
        return _frame([*sectors, *added], without="mean_z")

    def spreads_for(self, firms: pd.DataFrame) -> Floats:
        """Return how far the factor of each firm's sector, or else of its region, moves for one unit of z."""
        own, regional = self._rows_of(firms)
        of_sector, of_region = (np.append(rows["spread"].to_numpy(), np.nan) for rows in (self.sectors, self.regions))
        return np.where(own >= 0, of_sector[own], of_region[regional])

    def _rows_of(self, firms: pd.DataFrame) -> tuple[Ints, Ints]:
        """Return each firm's row among the sectors and among the regions, or −1 where it has none."""
        of_firm, places = regions_and_sectors(firms)
        listed = zip(self.sectors["region"].tolist(), self.sectors["sector"].tolist(), strict=True)
        sectors = {place: row for row, place in enumerate(listed)}
        regions = {region: row for row, region in enumerate(self.regions["region"].tolist())}
        z, fell_back = self.sectors["z"].to_numpy(), _column(self.sectors, "mean_factor")
        usual = bool(self.supplied.indices) or any(
            _column(rows, "supplied_factor").any() for rows in (self.sectors, self.regions)
        )

        def row_of(region: str, sector: str) -> int:
            if (region, sector) in sectors or not (usual or self.history.sector_names):
                return sectors.get((region, sector), -1)
            z_of = {name: z[row] for (where, name), row in sectors.items() if where == region and not fell_back[row]}
            met = _meeting(sector, z_of, self.history.sector_names, usual=usual)
            return sectors[region, met] if met else -1

        rows = np.array([(row_of(*place), regions.get(place[0], -1)) for place in places], np.int64)
        return rows.reshape(-1, 2)[of_firm, 0], rows.reshape(-1, 2)[of_firm, 1]


def regions_and_sectors(firms: pd.DataFrame) -> tuple[Ints, list[Place]]:
    """Return each firm's position in a list of every region and sector that the firms have."""
    (region, regions), (sector, sectors) = (
        firms[name].array.factorize(use_na_sentinel=False) for name in ("region", "sector")
    )
    return region * len(sectors) + sector, list(product(np.asarray(regions).tolist(), np.asarray(sectors).tolist()))


def _column(rows: pd.DataFrame, name: str) -> Any:
    """Return a column as an array. A flag that the frame lacks holds for no row."""
    return rows[name].to_numpy() if name in rows else np.zeros(len(rows), dtype=bool)


def _frame(rows: Iterable[Mapping[Any, Any]], *, without: str) -> pd.DataFrame:
    rows = [{**dict.fromkeys(FLAGS, False), **row} for row in rows]
    columns = {name: pd.array([row[name] for row in rows], kind) for name, kind in _COLUMNS.items() if name != without}
    return pd.DataFrame(columns, copy=False)


def medians(firms: pd.DataFrame, dd: Floats) -> Medians:
    """Return the median distance of each sector and whole region. A firm whose `dd` is NaN does not count."""
    of_firm, places = regions_and_sectors(firms)
    groups: dict[Place, list[Floats]] = {}
    for number, (region, sector) in enumerate(places):
        if len(own := dd[(of_firm == number) & ~np.isnan(dd)]):
            for name in {sector, WHOLE_REGION} - {UNASSIGNED}:
                groups.setdefault((region, name), []).append(own)
    joined = {place: np.concatenate(parts) for place, parts in groups.items()}
    return {place: Median(len(values), float(np.median(values))) for place, values in joined.items()}


def standardise(history: Floats) -> float:
    """Return the z of the last value. A prior keeps a short history from making a small move look large."""
    return float((history[-1] - history.mean()) / spread_of(history))


def spread_of(history: Floats) -> float:
    """Return how far the factor moves for one unit of z."""
    squares = ((history - history.mean()) ** 2).sum()
    return float(np.sqrt((PRIOR_MONTHS * PRIOR_SPREAD**2 + squares) / (PRIOR_MONTHS + len(history) - 1)))
