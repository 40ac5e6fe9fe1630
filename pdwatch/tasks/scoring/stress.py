"""The book under another state of the credit cycle. Nothing is published."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.booked import OVERRIDE
from pdwatch.data.folder import Folder
from pdwatch.data.published import book_to_stress, published_factors, stored_holdings
from pdwatch.data.runs import find_run
from pdwatch.data.standing import is_first
from pdwatch.data.warehouse import reading
from pdwatch.errors import InputError
from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.lookup import Labels, places_of
from pdwatch.models.overridden import Overridden
from pdwatch.models.protocol import Model
from pdwatch.models.scenarios import EVERY, FURTHEST_Z, Scenario
from pdwatch.registry.documents import read_model
from pdwatch.registry.notices import notices, that_scored
from pdwatch.registry.versions import versions_named
from pdwatch.tasks.scoring.cycle_history import CycleHistory
from pdwatch.tasks.scoring.factors import read_factor_history
from pdwatch.tasks.scoring.portfolios import mean_pd
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.findings import Row

DEFAULT_Z = -2.0
_READ_BY_MODELS = ["region", "sector", "pd_1y", "pd_5y", "dd", "fso_1y", "fso_5y"]


@dataclass(frozen=True)
class Stress:
    as_of: date
    scenario: str
    portfolios: list[Row]
    sectors: list[Row]
    """Both have `firms`, `unstressed_firms`, `ead`, `pd_1y`, `stressed_pd_1y`, `expected_loss` and `stressed_loss`."""
    migration: list[Row]
    """`rating`, `stressed_rating` and `firms`."""
    notices: list[str]
    severity: str = ""
    """The cycle index in words, such as "as weak as March 2009"."""


def stress(
    folder: Folder, z: float | None, sectors: Sequence[str], replay: date | None, as_of: date | None = None
) -> Stress:
    if z is not None and replay:
        raise InputError("Give --z or --replay, not both.")
    if z is not None and not (math.isfinite(z) and abs(z) <= FURTHEST_Z):
        raise InputError(f"--z is {z}. It counts standard deviations: -2 is a deep recession.")
    book, latest = Book.published(folder, as_of), Snapshot(folder)
    result = book.under(z, sectors, _replayed(latest, replay, book.firms) if replay else None)
    history = CycleHistory.read(latest, max(book.as_of, replay or book.as_of), book.firms)
    place = (EVERY, book.sectors_named(sectors)[0] if len(sectors) == 1 else EVERY)
    said = (
        history.severity_of_month(replay, place) if replay else history.severity(DEFAULT_Z if z is None else z, place)
    )
    return replace(result, severity=said)


def _replayed(snapshot: Snapshot, month: date, firms: pd.DataFrame) -> Scenario:
    factors = read_factor_history(snapshot, month).in_hindsight().at(month)
    if factors.regions.empty:
        raise InputError(
            f"The loaded prices and factors give no cycle factor for {month:%Y-%m}. Choose another month, or give --z."
        )
    return Scenario.replaying(f"the cycle of {month:%Y-%m}", factors, firms)


class Book:
    """A published month's firms with a PD, ready for any number of scenarios."""

    def __init__(self, snapshot: Snapshot) -> None:
        assert snapshot.run is not None
        self.snapshot, self.as_of, self.run_id = snapshot, snapshot.run.as_of, snapshot.run.run_id
        with reading(snapshot.folder) as con:
            versions = versions_named(con, snapshot.run.versions)
            self.factors = published_factors(con, self.run_id)
            self.notices = notices(con, that_scored(con, versions, self.as_of))
            self.models = {version.model: read_model(version.document) for version in versions}
            general = [name for name, model in self.models.items() if model.selects_all]
            self.firms = book_to_stress(con, self.run_id, snapshot.settings.portfolio.primary_order, general)
            self.holdings = stored_holdings(con, self.run_id)

    @classmethod
    def published(cls, folder: Folder, as_of: date | None) -> "Book":
        with reading(folder) as con:
            run_id = find_run(con, as_of)["run_id"]
        return cls(Snapshot(folder, as_run=run_id))

    def within(self, portfolio: str | None, sector: str | None) -> "Book":
        """Return the part of the book in this portfolio and sector, with only that portfolio's exposures."""
        part = copy.copy(self)
        if portfolio:
            part.holdings = self.holdings[self.holdings["portfolio"] == portfolio]
            part.firms = part.firms[part.firms["firm"].isin(part.holdings["firm"])]
        if sector:
            part.firms = part.firms[part.firms["sector"] == sector]
        return part

    def under(self, z: float | None, sectors: Sequence[str] = (), scenario: Scenario | None = None) -> Stress:
        """Return the book with these sectors, or else all, at z or in the first year of a scenario."""
        firms, named = self.firms, self.sectors_named(sectors)
        chosen = firms["sector"].isin(named).to_numpy() | (not sectors)
        scenario = scenario or Scenario.at(DEFAULT_Z if z is None else z)
        stressed, moved = self._stressed(chosen, scenario)
        left = chosen & ~moved
        portfolios, by_sector = self._totals(stressed[:, 0], left)
        kept = f"Firms that keep their PD, as a shadow, outside or carried one, or one with no factor: {left.sum():,}."
        lost = int((moved & firms["last_pd_1y"].notna()).sum())
        floored = f"Firms without a price that take the worse of their last market PD and their stressed PD: {lost:,}."
        return Stress(
            as_of=self.as_of,
            scenario=f"{scenario.name} in {', '.join(named) or 'every sector'}",
            portfolios=portfolios,
            sectors=by_sector,
            migration=self._migration(stressed),
            notices=[kept] * bool(left.any()) + [floored] * bool(lost) + self.override_notices() + self.notices,
        )

    def totals_at(self, z: float) -> tuple[list[Row], list[Row]]:
        """Return only the `portfolios` and `sectors` that `under` would, with every sector at z."""
        stressed, moved = self._stressed(np.ones(len(self.firms), dtype=bool), Scenario.at(z))
        return self._totals(stressed[:, 0], ~moved)

    def _totals(self, stressed: Floats, left: Bools) -> tuple[list[Row], list[Row]]:
        place = places_of(self.holdings["firm"], self.firms["firm"])
        held, own = place >= 0, place[place >= 0]
        book = {name: self.holdings[name].to_numpy(float)[held] for name in ("ead", "at_risk")}
        book |= {"firm": own, "left": left[own], "before": self.firms["pd_1y"].to_numpy()[own], "after": stressed[own]}
        portfolio, sector = Labels(self.holdings["portfolio"]), Labels(self.firms["sector"])
        return (
            _group_totals(book, "portfolio", portfolio.names, portfolio.codes[held]),
            _group_totals(book, "sector", sector.names, sector.codes[own]),
        )

    def by_model(self, firms: pd.DataFrame, chosen: Bools) -> Iterator[tuple[Model | Overridden, Ints]]:
        """Yield each model, with the positions of the chosen firms whose booked PD, or next best, it gave.

        Overrides come apart, with what moves them.
        """
        is_override = (firms["mode"] == OVERRIDE).to_numpy()
        for name, model in self.models.items():
            if len(rows := np.flatnonzero(chosen & ~is_override & (firms["model"] == name).to_numpy())):
                yield model, rows
        overridden = np.flatnonzero(chosen & is_override)
        names = firms["model"].iloc[overridden]
        for name in names.unique():
            yield Overridden(self.models.get(name)), overridden[(names == name).to_numpy()]

    def override_notices(self) -> list[str]:
        count = int((self.firms["mode"] == OVERRIDE).sum())
        said = (
            "Overrides, which move as far as the model's PD does, or by the default cycle sensitivity where that "
            f"can't move: {count:,}."
        )
        return [said] if count else []

    def estimates(self, model: Model | Overridden, firms: pd.DataFrame, z: Floats) -> tuple[Floats, Floats]:
        """Return the firms' one- and five-year PDs at z, before any margin, or NaN where they can't move."""
        return model.stressed(firms, z, self.factors, self.snapshot.settings.market)

    def sectors_named(self, asked: Sequence[str]) -> list[str]:
        known = {name.casefold(): name for name in self.firms["sector"].unique()}
        if unknown := [name for name in asked if name.casefold() not in known]:
            raise InputError(
                f"No firm with a PD is in the sector {unknown[0]!r}. There are: {', '.join(sorted(known.values()))}."
            )
        return [known[name.casefold()] for name in asked]

    def _stressed(self, chosen: Bools, scenario: Scenario) -> tuple[Floats, Bools]:
        """Return every firm's one- and five-year PD, and whether the scenario reached it."""
        firms = self.firms
        stressed, moved = firms[["pd_1y", "pd_5y"]].to_numpy(copy=True), np.zeros(len(firms), dtype=bool)
        for model, rows in self.by_model(firms, chosen):
            own = firms[_READ_BY_MODELS].iloc[rows]
            z = scenario.for_firms(own, by_sector=model.follows_sector)[:, 0]
            pds = model.with_margin(*self.estimates(model, own, z))
            reached = rows[has_one := ~np.isnan(pds[0])]
            moved[reached] = True
            for column, values, last in zip(stressed.T, pds, ("last_pd_1y", "last_pd_5y"), strict=True):
                # Each horizon takes its own worse, as in booking.
                column[reached] = np.fmax(values[has_one], firms[last].to_numpy()[reached])
        return stressed, moved

    def _migration(self, stressed: Floats) -> list[Row]:
        firms, scale = self.firms, self.snapshot.settings.ratings.scale
        grades = pd.DataFrame(
            {"rating": scale.notches(firms["pd_1y"], firms["pd_5y"]), "stressed_rating": scale.notches(*stressed.T)}
        )
        return [
            {"rating": scale.names[before], "stressed_rating": scale.names[after], "firms": int(count)}
            for (before, after), count in grades.value_counts().sort_index().items()
        ]


def _group_totals(book: Mapping[str, np.ndarray], by: str, names: list[str], group: Ints) -> list[Row]:
    """Add up the holdings of each group, in which a firm counts once."""
    totals = []
    for name in sorted(names):
        if not len(rows := np.flatnonzero(group == names.index(name))):
            continue
        ead, at_risk, before, after, firm, left = (
            book[column][rows] for column in ("ead", "at_risk", "before", "after", "firm", "left")
        )
        figures = {"ead": ead.sum(), "pd_1y": mean_pd(before, ead), "stressed_pd_1y": mean_pd(after, ead)}
        figures |= {"expected_loss": at_risk @ before, "stressed_loss": at_risk @ after}
        firms, unstressed = (int(np.count_nonzero(is_first(np.sort(some)))) for some in (firm, firm[left]))
        counts = {by: name, "firms": firms, "unstressed_firms": unstressed}
        totals.append(counts | {key: None if math.isnan(value) else float(value) for key, value in figures.items()})
    return totals
