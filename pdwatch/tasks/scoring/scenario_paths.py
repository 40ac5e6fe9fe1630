"""Turns the scenarios of a file into paths of the cycle index for the book's sectors."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import pandas as pd

from pdwatch.data.files.scenarios import ScenarioFile, ScenarioRow, StatedScenario
from pdwatch.errors import InputError
from pdwatch.models.factors import Place
from pdwatch.models.macro_regression import MacroRegression, fit_macro_regression
from pdwatch.models.scenarios import EVERY, FURTHEST_Z, Scenario
from pdwatch.models.sector_names import our_sector
from pdwatch.tasks.scoring.cycle_history import CycleHistory
from pdwatch.tasks.scoring.snapshot import Snapshot

_WEAK_FIT = 0.3


def read_macro_levels(snapshot: Snapshot, as_of: date) -> pd.DataFrame:
    """Return each macro series' mean in each quarter that had ended, as known at the month, by the quarter's end."""
    with snapshot.known_at(as_of) as known:
        rows = known.frame(
            """SELECT series, last_day(date_trunc('quarter', date) + INTERVAL 2 MONTH) AS quarter,
                avg(value ORDER BY date) AS value FROM known_macro GROUP BY ALL"""
        )
    levels = rows.assign(quarter=rows["quarter"].dt.date).pivot(index="quarter", columns="series", values="value")
    return levels.loc[[quarter <= as_of for quarter in levels.index]].sort_index()


def fit_regressions(
    file: ScenarioFile, levels: pd.DataFrame, history: CycleHistory, regions: Sequence[str]
) -> list[MacroRegression]:
    """Return each region's regression, if the file gives macro values. Refuse values that must be in another unit."""
    if not file.series:
        return []
    regressions = [fit_macro_regression(region, history.of(region), levels[file.series]) for region in regions]
    for regression in regressions:
        for row in (row for scenario in file.scenarios for row in scenario.rows if row.macro):
            for term in regression.terms:
                if not term.is_believable(value := row.macro[term.series]):
                    raise InputError(
                        f"{file.name}, row {row.position}: {term.series} is {value:g}, but its history runs from "
                        f"{term.lowest:.4g} to {term.highest:.4g}. Give {term.unit}."
                    )
            if abs(z := regression.z(row.macro)) > FURTHEST_Z:
                raise InputError(
                    f"{file.name}, row {row.position}: these values give a cycle index of {z:.1f}, and the limit is "
                    f"±{FURTHEST_Z}. Check their units, or give the scenario as z."
                )
    return regressions


def regression_notices(file: ScenarioFile, regressions: Sequence[MacroRegression]) -> Iterator[str]:
    for regression in regressions:
        if regression.r_squared < _WEAK_FIT:
            yield (
                f"The macro series explain only {regression.r_squared:.0%} of the cycle index's variance, so even "
                "severe values give a mild z. Add a series, or give the scenarios as z."
            )
        for term in regression.terms:
            given = [row.macro[term.series] for one in file.scenarios for row in one.rows if row.macro]
            if outside := [value for value in given if not term.lowest <= value <= term.highest]:
                yield (
                    f"A {term.series} of {outside[0]:g} is outside its history, {term.lowest:.4g} to "
                    f"{term.highest:.4g}, so its z is an extrapolation."
                )


def meet_sectors(file: ScenarioFile, of_book: Sequence[str], names: Mapping[str, str]) -> dict[str, list[str]]:
    """Return the book's sectors for each that the file names: that of the same name, or else those that map alike."""
    met = {}
    for row in (row for scenario in file.scenarios for row in scenario.rows if row.sector):
        if row.sector not in met:
            same, ours = (
                [one for one in of_book if one.casefold() == row.sector.casefold()],
                our_sector(row.sector, names),
            )
            if not same and not ours:
                raise InputError(
                    f"{file.name}, row {row.position}: {row.sector[:60]!r} is not a known sector. The book has: "
                    f"{', '.join(sorted(of_book))}. Leave the cell empty for all sectors."
                )
            met[row.sector] = same or [one for one in of_book if our_sector(one, names) == ours]
    return met


def sector_notices(met: Mapping[str, list[str]]) -> Iterator[str]:
    for named, sectors in met.items():
        if not sectors:
            yield f"No borrower is in the sector {named!r}, so its rows change nothing."
        elif sectors[0].casefold() != named.casefold():
            yield f"The rows for {named!r} were applied to the book's {', '.join(sectors)}."


def build_scenario(
    stated: StatedScenario, sectors: Mapping[str, list[str]], regressions: Sequence[MacroRegression]
) -> Scenario:
    """Return the scenario's paths. In a year for which a sector has no row, it takes the row for all sectors."""
    rows: dict[str, dict[int, ScenarioRow]] = {}
    named = {row.sector.casefold() for row in stated.rows}
    for row in stated.rows:
        for sector in sectors[row.sector] if row.sector else [EVERY]:
            if sector.casefold() in named - {row.sector.casefold()}:
                continue  # It has rows under its own name.
            if (other := rows.setdefault(sector, {}).setdefault(row.year, row)) is not row:
                raise InputError(
                    f"In the scenario {stated.name!r}, {other.sector!r} and {row.sector!r} both stand for the book's "
                    f"{sector}. Give that sector one row for each year."
                )
    paths: dict[Place, list[float]] = {}
    for sector, own in rows.items():
        path = [row for _, row in sorted((rows.get(EVERY, {}) | own).items())]
        if path[0].macro:
            paths |= {(one.region, sector): [one.z(row.macro) for row in path] for one in regressions}
        else:
            paths[EVERY, sector] = [row.z for row in path if row.z is not None]
    return Scenario(stated.name, paths, stated.weight)
