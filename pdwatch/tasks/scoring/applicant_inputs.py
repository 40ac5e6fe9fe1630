"""Reads applicants' statements as a run would, by loading them into a workspace that is then thrown away."""

import tempfile
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pandas as pd

from pdwatch.data import population, statements
from pdwatch.data.batches import ReadOptions
from pdwatch.data.files.pairs import check_encoding, check_map, check_set
from pdwatch.data.folder import Folder
from pdwatch.data.names import firms_with_ids, with_names
from pdwatch.data.schema import create_schema
from pdwatch.data.sql import is_in
from pdwatch.data.tables import STATEMENTS
from pdwatch.data.warehouse import cached_reads, connect
from pdwatch.months import month_end, month_number
from pdwatch.registry.documents import read_model
from pdwatch.registry.versions import Version
from pdwatch.tasks.ingestion.loading import load_files
from pdwatch.tasks.scoring.month_inputs import MonthInputs, read_month
from pdwatch.tasks.scoring.snapshot import Snapshot

_CENTURY = 1200
_DESCRIBED_BY = {
    "sector": ("sector",),
    "country": ("country", "region", "sovereign_notch"),
    "age_years": ("age_years",),
}


@dataclass(frozen=True)
class Applicants:
    inputs: MonthInputs
    names: pd.DataFrame
    """Each firm's `firm_id` and `name`, and whether it `is_known` to the workspace."""


def read_applicants(
    folder: Folder, file: Path, options: ReadOptions, versions: list[Version], latest: date | None, *, trust_units: bool
) -> Applicants:
    """Return each firm's latest statement in the file. Its age is judged at the `latest` published month, if any."""
    check_encoding(options.encoding)
    check_map(options.columns)
    check_set(options.values)
    today, settings = month_end(date.today()), folder.settings
    since = month_number(today) - month_number(latest) if latest else _CENTURY
    data = settings.data.model_copy(update={"statement_max_age_months": settings.data.statement_max_age_months + since})
    with tempfile.TemporaryDirectory(prefix="pdwatch-") as place:
        scratch = Folder(Path(place), settings.model_copy(update={"data": data}))
        with closing(connect(scratch.warehouse)) as con:
            create_schema(con, simulated=False)
        load_files(
            scratch,
            [file],
            STATEMENTS.name,
            replace(options, known_on=date.today()),
            trust_units=trust_units,
            scratch=True,
        )
        with cached_reads(scratch):
            inputs = read_month(Snapshot(scratch), today, versions, prices=False)
            names = with_names(scratch, pd.DataFrame({"firm": inputs.firms.index})).set_index("firm")
    accounts = inputs.statements.assign(in_book=True)
    if latest:
        accounts["age_years"] -= (today - latest).days / 365.25
    snapshot = Snapshot(folder)
    with snapshot.known_at(latest or today) as known:
        price_index = statements.price_indices(known).drop(columns="as_of")
        stored = firms_with_ids(known.con, names)
    inputs = replace(inputs, statements=statements.with_price_index(accounts, price_index), price_index=price_index)
    if len(stored):
        inputs = _with_what_is_stored(inputs, snapshot, stored, versions, latest or today)
    inputs = replace(inputs, firms=inputs.statements[inputs.firms.columns], settings=settings)
    return Applicants(inputs, names.assign(is_known=names.index.isin(stored["applicant"])))


def _with_what_is_stored(
    inputs: MonthInputs, snapshot: Snapshot, stored: pd.DataFrame, versions: list[Version], as_of: date
) -> MonthInputs:
    """Give the firms that the workspace knows what the file lacks: their details, loans and last year's accounts."""
    as_texts = dict.fromkeys(population.TEXTS, "str")
    accounts, applicant = inputs.statements.astype(as_texts), stored.set_index("firm")["applicant"]
    items = {item for version in versions for item in read_model(version.document).items}
    alone = accounts[accounts["previous_batch_id"].isna()].reindex(applicant.to_numpy()).set_axis(applicant.index)
    own = snapshot.among(is_in("firm", stored["firm"].tolist()))
    with own.known_at(as_of) as known:
        borrowers = population.KnownFirms(known)
        firms = borrowers.population(known).astype(as_texts).set_index("firm")
        firms = statements.with_settings(snapshot.settings, firms)
        held = population.exposures(known, borrowers.keys, snapshot.settings.portfolio.assumed_lgd)
        wanted = alone.dropna(subset="period_end").reset_index()[["firm", "period_end", "months"]]
        # As the latest run knew it, and failing that as it is known today.
        known_by = (statements.year_before(replace(known, as_of=day), wanted, items) for day in (as_of, inputs.as_of))
        before = pd.concat(known_by).drop_duplicates("firm").set_index("firm")
    firms, before = (rows.set_axis(applicant[rows.index].to_numpy()) for rows in (firms, before))
    lacking = accounts.isna().assign(sector=accounts["sector"] == population.NO_SECTOR).loc[firms.index]
    for name, columns in _DESCRIBED_BY.items():
        for column in columns:
            accounts.loc[firms.index[lacking[name]], column] = firms.loc[lacking[name], column]
    accounts.loc[firms.index, "in_default"] = firms["in_default"]
    accounts.update(before)
    return replace(inputs, statements=accounts, holdings=held.assign(firm=applicant[held["firm"]].to_numpy()))
