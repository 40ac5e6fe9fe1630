"""Each borrower's yearly PDs under a file's scenarios, as an IFRS 9 or CECL engine takes them. Nothing is published."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pdwatch.data.exports import check_destination, writing_in_parts
from pdwatch.data.files.scenarios import read_scenario_file
from pdwatch.data.folder import Folder
from pdwatch.errors import InputError
from pdwatch.models.macro_regression import MacroRegression
from pdwatch.models.scenarios import EVERY, MOST_YEARS, WEIGHTED, Scenario, YearlyPds, weighted
from pdwatch.tasks.scoring import scenario_paths
from pdwatch.tasks.scoring.cycle_history import CycleHistory
from pdwatch.tasks.scoring.projection import PortfolioTotals, Projection
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.tasks.scoring.stress import Book
from pdwatch.validation.findings import Row

_LEAST_YEARS = 5
_ROWS_AT_ONCE = 1_000_000
_TEXT = pa.dictionary(pa.int32(), pa.string())
_OUTPUT = pa.schema(
    {"as_of": pa.date32(), "firm_id": _TEXT, "scenario": _TEXT, "year": pa.int32()}
    | dict.fromkeys(("forward_pd", "marginal_pd", "cumulative_pd"), pa.float64())
    | {"treatment": _TEXT}
)
_NO_PROVISION = (
    "These are PDs for an IFRS 9 or CECL engine. Staging and provisions stay outside pdwatch: the expected loss here "
    "is on today's exposures, with no repayment and no discounting."
)


@dataclass(frozen=True)
class ScenarioPds:
    as_of: date
    years: int
    scenarios: list[Row]
    """`scenario`, `weight`, its `lowest_z`, and that in words, `severity`."""
    paths: list[Row]
    """`scenario`, `region`, `sector`, `year` and `z`, for the years that the file gives. None stands for all."""
    regressions: list[MacroRegression]
    portfolios: list[Row]
    """By `portfolio`, `scenario` and `year`: `forward_pd`, `marginal_pd`, `cumulative_pd` and `expected_loss`, over
    the `firms` that have a PD and their `ead`. `unstressed_firms` of them can't follow the scenario."""
    treatments: list[Row]
    """`portfolio`, `treatment`, `firms` and `ead`, which account for every borrower."""
    output: Path | None
    rows: int
    """The number of rows in the output."""
    notices: list[str]


def scenario_pds(folder: Folder, path: Path, years: int | None, output: Path | None, as_of: date | None) -> ScenarioPds:
    """Return the portfolios' yearly PDs under each scenario and weighted, and write each borrower's to `output`."""
    if years is not None and not (isinstance(years, Integral) and 1 <= years <= MOST_YEARS):
        raise InputError(f"--years is {years!r}. Give a whole number from 1 to {MOST_YEARS}, which is the limit.")
    if output:
        check_destination(output)
        if output.exists() and path.exists() and output.samefile(path):
            raise InputError(f"--output would overwrite the scenarios in {path}. Name another file.")
    book, latest = Book.published(folder, as_of), Snapshot(folder)
    if book.firms.empty:
        raise InputError(f"No borrower has a PD in {book.as_of:%Y-%m}. The view `unscored` says why.")
    levels = scenario_paths.read_macro_levels(latest, book.as_of)
    file = read_scenario_file(path, list(levels.columns))
    years = int(years or max(_LEAST_YEARS, *(row.year for one in file.scenarios for row in one.rows)))
    weights = [one.weight for one in file.scenarios if one.weight is not None]
    weights = [1.0] if len(file.scenarios) == 1 else weights
    names = [one.name for one in file.scenarios] + [WEIGHTED] * bool(weights)
    projection = Projection(book, years)
    rows = len(projection.borrowers) * len(names) * years if output else 0
    if output:
        check_destination(output, rows)

    of_book = list(projection.borrowers["sector"].unique())
    sectors = scenario_paths.meet_sectors(file, of_book, folder.settings.data.sector_names)
    history = CycleHistory.read(latest, book.as_of, book.firms)
    regressions = scenario_paths.fit_regressions(file, levels, history, projection.regions or [history.main_region])
    scenarios = [scenario_paths.build_scenario(stated, sectors, regressions) for stated in file.scenarios]
    totals = _project(projection, scenarios, weights, names, output)
    return ScenarioPds(
        as_of=book.as_of,
        years=years,
        scenarios=[_described(scenario, history) for scenario in scenarios],
        paths=[
            {"scenario": scenario.name, "region": region or None, "sector": sector or None, "year": year, "z": z}
            for scenario in scenarios
            for (region, sector), path_of_z in scenario.paths.items()
            for year, z in enumerate(path_of_z, 1)
        ],
        regressions=regressions,
        portfolios=totals.rows(names),
        treatments=totals.treatments(),
        output=output,
        rows=rows,
        notices=[
            *file.notes,
            *scenario_paths.sector_notices(sectors),
            *scenario_paths.regression_notices(file, regressions),
            *_path_notices(scenarios, book.firms, years),
            *projection.notices(),
            _NO_PROVISION,
            *book.notices,
        ],
    )


def _project(
    projection: Projection, scenarios: list[Scenario], weights: list[float], names: list[str], output: Path | None
) -> PortfolioTotals:
    """Take the borrowers a part at a time, so that memory does not grow with the book."""
    totals, step = PortfolioTotals(projection, len(names)), max(_ROWS_AT_ONCE // (len(names) * projection.years), 1)
    with ExitStack() as stack:
        write = stack.enter_context(writing_in_parts(_OUTPUT, output, "scenario_pds")) if output else None
        for start in range(0, len(projection.borrowers), step):
            part = slice(start, start + step)
            each = projection.under(scenarios, part)
            each += [weighted(each, weights)] if weights else []
            pds = YearlyPds(np.stack([one.forward for one in each], 1), np.stack([one.marginal for one in each], 1))
            totals.add(part, pds)
            if write:
                write(_long_rows(projection.book.as_of, projection.borrowers.iloc[part], names, pds))
    return totals


def _long_rows(as_of: date, borrowers: pd.DataFrame, names: list[str], pds: YearlyPds) -> pa.Table:
    """Lay PDs of borrowers × scenarios × years out with a row for each."""
    borrower, scenario, year = np.indices(pds.forward.shape, np.int32).reshape(3, -1)

    def texts(values: Sequence[str], of_row: np.ndarray) -> pa.Array:
        return pa.array(values, pa.string()).dictionary_encode().take(of_row)

    columns = [
        pa.repeat(pa.scalar(as_of), len(year)),
        texts(borrowers["firm_id"].tolist(), borrower),
        texts(names, scenario),
        year + 1,
        *(pa.array(values.ravel(), from_pandas=True) for values in (pds.forward, pds.marginal, pds.cumulative)),
        texts(borrowers["treatment"].tolist(), borrower),
    ]
    return pa.table(columns, schema=_OUTPUT)


def _described(scenario: Scenario, history: CycleHistory) -> Row:
    z, place = min(((min(path), place) for place, path in scenario.paths.items()), default=(None, (EVERY, EVERY)))
    said = "it reaches no borrower" if z is None else history.severity(z, place)
    return {"scenario": scenario.name, "weight": scenario.weight, "lowest_z": z, "severity": said}


def _path_notices(scenarios: list[Scenario], firms: pd.DataFrame, years: int) -> Iterator[str]:
    if any(len(path) < years for scenario in scenarios for path in scenario.paths.values()):
        yield "After a scenario's last year its cycle index halves each year, so PDs return to their long-run level."
    for scenario in scenarios:
        if unreached := int(np.isnan(scenario.for_firms(firms)).sum()):
            yield (
                f"The scenario {scenario.name!r} gives no z for the sectors of {unreached:,} borrowers. They start "
                "from today's z, which halves each year. A row with no sector would cover them."
            )
