"""Fills a new workspace from the simulated economy, through the ordinary loader, and tells how its book fared."""

import logging
import tempfile
from datetime import date
from pathlib import Path

from pdwatch.data.batches import ReadOptions
from pdwatch.data.folder import Folder
from pdwatch.data.simulation import simulate_economy
from pdwatch.data.simulation.cycle import DEMO_EPISODES, Episode
from pdwatch.data.warehouse import Connection, reading, records
from pdwatch.errors import InputError
from pdwatch.months import add_months
from pdwatch.tasks.ingestion.loading import load_files
from pdwatch.tasks.workspaces.creation import create_workspace, open_workspace

log = logging.getLogger(__name__)

_FEWEST_YEARS_SIMULATED = 10
_CALM = """SELECT min(as_of) AS first, max(as_of) AS last, count(*) AS judged,
        count(*) FILTER (status = 'green') AS green
    FROM findings WHERE as_of < ? AND status <> 'not_evaluated'"""
_MEAN_PDS = """SELECT as_of, avg(pd_1y) FILTER (mode = 'cca') AS adjusted, avg(pd_1y) FILTER (mode = 'fso') AS plain
    FROM pds WHERE as_of BETWEEN ? AND ? AND in_book AND sector = coalesce(?, sector)
    GROUP BY as_of HAVING adjusted IS NOT NULL ORDER BY as_of"""
_CALLED = """SELECT count(*) AS firms, count(calls.firm_id) AS called, count(date) AS defaults,
        count(date) FILTER (calls.firm_id IS NOT NULL) AS caught
    FROM (SELECT as_of, firm_id FROM pds WHERE as_of = $1 AND is_primary AND in_book AND sector = coalesce($2, sector))
    LEFT JOIN calls USING (as_of, firm_id)
    LEFT JOIN (SELECT firm_id, min(date) AS date FROM defaults WHERE date > $1 AND date <= $3 GROUP BY firm_id)
        USING (firm_id)"""


def build_demo(path: Path, *, firms: int, years: int, seed: int) -> tuple[date, date]:
    """Make and load the workspace, and return the first and last month to run."""
    if years < 1:
        raise InputError(f"years is {years}. Give 1 or more.")
    simulated = max(years, _FEWEST_YEARS_SIMULATED)
    log.info("Simulating %s firms over %d years", f"{firms:,}", simulated)
    economy = simulate_economy(
        firms=firms,
        years=simulated,
        seed=seed,
        episodes=DEMO_EPISODES,
        sensitivity=0.15,
        size_effect=0.55,
        irregular_items=True,
    )
    create_workspace(path, simulated=True)
    with tempfile.TemporaryDirectory(prefix="simulated-") as scratch:
        economy.write(Path(scratch))
        recorded = ReadOptions(defaults_from=add_months(economy.first_month, 1), defaults_through=economy.last_month)
        load_files(open_workspace(path), [Path(scratch)], None, recorded)
    return add_months(economy.last_month, 1 - 12 * years), economy.last_month


def tell_of_the_cycle(folder: Folder) -> list[str]:
    """Say what the published results show of the calm years and of each downturn, as far as they were run."""
    with reading(folder) as con:
        [calm] = records(con, _CALM, DEMO_EPISODES[0].first_month)
        said = [line for episode in DEMO_EPISODES if episode.depth and (line := _tell_of_downturn(con, episode))]
    if not calm["judged"]:
        return said
    months = f"{calm['first']:%Y-%m} to {calm['last']:%Y-%m}"
    return [f"{months}: Calm years. Of {calm['judged']:,} findings with a status, {calm['green']:,} are green.", *said]


def _tell_of_downturn(con: Connection, episode: Episode) -> str | None:
    if not (months := records(con, _MEAN_PDS, episode.first_month, episode.last_month, episode.sector)):
        return None
    worst = max(months, key=lambda month: month["adjusted"] / month["plain"])
    [book] = records(con, _CALLED, worst["as_of"], episode.sector, add_months(worst["as_of"], 12))
    return (
        f"{worst['as_of']:%Y-%m}: A {episode.name}{f' in {episode.sector}' if episode.sector else ''}. The cycle "
        f"adjustment takes the mean PD from {worst['plain']:.1%} to {worst['adjusted']:.1%}. The call list has "
        f"{book['called']:,} of {book['firms']:,} borrowers, and {book['caught']:,} of the {book['defaults']:,} "
        "that default within a year."
    )
