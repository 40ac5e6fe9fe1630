"""PDs for the statements in a file, at the latest cycle factors. Nothing is stored."""

import logging
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pdwatch.dashboards.formats import in_unit
from pdwatch.data.batches import ReadOptions
from pdwatch.data.exports import check_destination, write_table
from pdwatch.data.folder import Folder
from pdwatch.data.peers import peer_pds
from pdwatch.data.population import NO_SECTOR
from pdwatch.data.published import published_factors
from pdwatch.data.runs import standing_runs
from pdwatch.data.warehouse import cached_reads, reading
from pdwatch.errors import InputError
from pdwatch.models.description import Contribution
from pdwatch.models.factors import FactorHistory
from pdwatch.models.peers import PEER_COLUMNS, place_among_peers
from pdwatch.models.term_structure import term_structure
from pdwatch.months import add_months
from pdwatch.registry.documents import read_model
from pdwatch.registry.notices import notices
from pdwatch.registry.versions import Version, now_in_force
from pdwatch.tasks.scoring.applicant_inputs import Applicants, read_applicants
from pdwatch.tasks.scoring.booked_pds import Pds, with_primary
from pdwatch.tasks.scoring.pds import Answers, merged, model_inputs, score_version
from pdwatch.validation.findings import Scorer

log = logging.getLogger(__name__)

_BOOKED = ["pd_1y", "pd_5y", "rating", "rating_1y", "rating_5y", "mode", "model", "version", "flags"]
_MODES = [f"{mode}_pd_{horizon}" for mode in ("fso", "cca") for horizon in ("1y", "5y")]
_YEARS = ["pd_2y", "pd_3y", "pd_4y"]
_COLUMNS = ["firm_id", "name", "sector", "period_end", "total_assets", "factors_as_of", *_BOOKED, "reason", *_MODES]
_COLUMNS += [*_YEARS, "raising_the_pd", "lowering_the_pd", *PEER_COLUMNS]
_DRIVERS_EACH_WAY = 3


def score_applicants(
    folder: Folder, file: Path, options: ReadOptions, output: Path | None, *, trust_units: bool
) -> pd.DataFrame:
    """Return a row for each firm in the file, with the PD that a run would book from its accounts, or the reason."""
    if output:
        check_destination(output)
        if output.resolve() == file.resolve():
            raise InputError(f"--output would overwrite {file}. Name another file.")
    with cached_reads(folder), reading(folder) as con:
        versions = [one for one in now_in_force(con) if not read_model(one.document).reads_distances]
        if not versions:
            raise InputError("No model that reads statements is in force. `pdwatch models` lists the versions.")
        runs = standing_runs(con)
        run = runs[max(runs)] if runs else None
        applicants = read_applicants(
            folder, file, options, versions, run.as_of if run else None, trust_units=trust_units
        )
        inputs = applicants.inputs
        factors = published_factors(con, run.run_id) if run else FactorHistory().at(inputs.as_of)
        answers = [score_version(inputs, version, None, factors) for version in versions]
        pds = with_primary(inputs, merged(answers), versions)
        accounts = inputs.statements[["sector", "period_end", "total_assets"]]
        rows = applicants.names.join(accounts).assign(factors_as_of=run.as_of if run else None)
        parts = []
        for scorer, scored, version in _booked(pds, versions):
            own = _described(scored, pds, version, applicants)
            book = peer_pds(con, run.run_id if run else 0, scorer.model, scorer.mode)
            parts.append(own.join(place_among_peers(own.join(accounts), book)))
        said = notices(con, [version for *_, version in _booked(pds, versions)])
    rows = rows.join(pd.concat(parts)) if parts else rows
    rows = rows.reindex(columns=_COLUMNS).assign(period_end=rows["period_end"].dt.date)
    rows["reason"] = _reasons(answers).reindex(rows.index).fillna("no model covers it").where(rows["pd_1y"].isna())
    rows = rows.astype({"version": "Int64", "peers": "Int64"} | dict.fromkeys(rows.select_dtypes("category"), "str"))
    rows = rows.reset_index(drop=True)
    for notice in (*said, *_cautions(applicants, rows, run.as_of if run else None)):
        log.warning("%s", notice)
    if output:
        write_table(pa.Table.from_pandas(rows, preserve_index=False), output, "scores")
    return rows


def _booked(pds: Pds, versions: list[Version]) -> Iterator[tuple[Scorer, pd.DataFrame, Version]]:
    by_model = {version.model: version for version in versions}
    for scorer, rows in pds.items():
        if rows["is_primary"].any():
            yield scorer, rows[rows["is_primary"]].set_index("firm"), by_model[scorer.model]


def _described(booked: pd.DataFrame, pds: Pds, version: Version, applicants: Applicants) -> pd.DataFrame:
    """Add to a version's booked PDs those of its other modes, the years between, and the main drivers."""
    rows, model = booked[_BOOKED].copy(), read_model(version.document)
    for scorer, scored in pds.items():
        if scorer.model == version.model:
            for horizon in ("1y", "5y"):
                rows[f"{scorer.mode}_pd_{horizon}"] = scored.set_index("firm")[f"pd_{horizon}"]
    rows[_YEARS] = term_structure(rows["pd_1y"].to_numpy(), rows["pd_5y"].to_numpy(), [2, 3, 4]).cumulative
    contributions = model.contributions(model_inputs(applicants.inputs, model).loc[rows.index])
    if contributions:
        rows["raising_the_pd"], rows["lowering_the_pd"] = (_largest(contributions, sign) for sign in (1, -1))
    return rows


def _largest(contributions: list[Contribution], sign: int) -> list[str]:
    """Name for each firm the variables that move its score furthest that way from an average firm's."""
    parts = sign * np.array([one.parts for one in contributions]).T
    return [
        "; ".join(_with_value(contributions[at], firm) for at in order if parts[firm, at] > 0)
        for firm, order in enumerate(np.argsort(-parts, axis=1)[:, :_DRIVERS_EACH_WAY])
    ]


def _with_value(variable: Contribution, firm: int) -> str:
    """Name a variable, with a firm's value in the unit in which `explain` gives it."""
    name = variable.name.replace("_", " ")
    if variable.values is None:
        return name
    if variable.formula is None:
        return f"{name} ({'yes' if variable.values[firm] else 'no'})"
    return f"{name} ({in_unit(variable.values[firm], variable.formula) or 'missing'})"


def _reasons(answers: list[Answers]) -> pd.Series:
    unscored = pd.concat([answer.unscored for answer in answers]).drop_duplicates(["firm", "reason"])
    return unscored.groupby("firm")["reason"].agg("; ".join).astype("str")


def _cautions(applicants: Applicants, rows: pd.DataFrame, latest: date | None) -> Iterator[str]:
    """Say whatever bears on these PDs and is not in the file."""
    scored = rows[rows["pd_1y"].notna()]

    def some(firms: pd.Series) -> str:
        return ", ".join(firms.head(3)) + (f" and {len(firms) - 3:,} more" if len(firms) > 3 else "")

    if latest is None:
        yield "No month is published, so these are statement-only PDs, with no cycle adjustment and no peers."
        months = applicants.inputs.settings.data.statement_max_age_months
        if len(old := scored["firm_id"][scored["period_end"] < add_months(date.today(), -months)]):
            yield f"The accounts of {some(old)} are over {months} months old, which is too old for a run today."
    elif len(unplaced := scored["firm_id"][scored["sector"] == NO_SECTOR]):
        yield f"No sector is known for {some(unplaced)}. Add a column sector, sic or naics to get that sector's cycle."
    on_the_region = scored["flags"].astype("str").str.contains("mean_factor") & (scored["sector"] != NO_SECTOR)
    if len(unmatched := scored["sector"][on_the_region].drop_duplicates()):
        yield f"The workspace has no cycle factor for the sector {some(unmatched)}, so the whole region's was used."
    if len(known := applicants.names["firm_id"][applicants.names["is_known"]]):
        yield (
            f"The workspace knows {some(known)}. Its details, defaults and accounts of the year before were used where "
            "the file has none. Share prices, outside scores and overrides were not: see `pdwatch explain`."
        )
    for query in applicants.inputs.statement_queries:
        yield f"{applicants.names.at[query.firm, 'firm_id']}: {query.problem} {query.treatment}"
