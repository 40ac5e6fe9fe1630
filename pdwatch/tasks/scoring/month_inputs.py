"""All that a month's results rest on, read once. The steps that follow need no warehouse."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import takewhile

import numpy as np
import pandas as pd

from pdwatch.data import opinions, population, statements
from pdwatch.data.column_arrays import labelled
from pdwatch.data.known import Known
from pdwatch.data.market import risk_free
from pdwatch.data.misscaled import misscaled_queries, without_misscaled
from pdwatch.data.rating_records import known_by, read_snapshots
from pdwatch.data.runs import standing_runs
from pdwatch.data.settings import Settings
from pdwatch.data.warehouse import Connection, reading
from pdwatch.models.queries import Query
from pdwatch.months import add_months, month_number
from pdwatch.registry.documents import read_model
from pdwatch.registry.overrides import Override, overrides_in_each
from pdwatch.registry.versions import Version, in_force_in_each, versions_named, waiting
from pdwatch.tasks.scoring.market_inputs import Market, read_markets
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.benchmarks import BENCHMARK_ITEMS
from pdwatch.validation.findings import Scorer
from pdwatch.validation.rating_records import RatingRecords


@dataclass(frozen=True)
class PreviousRun:
    """What last month's run went by."""

    settings: Settings
    defaults_through: date
    versions: list[Version]
    batches: Sequence[int]


@dataclass(frozen=True)
class Accounts:
    """The part of a month's inputs from which a model of statements takes its variables."""

    statements: pd.DataFrame
    """Each of the month's firms, beside the items of its statement that any of the month's models reads."""
    price_index: pd.DataFrame
    holdings: pd.DataFrame
    """Each firm of each portfolio, with its `ead` and that times its LGD, `at_risk`. With no exposures the book is
    one portfolio, `all`, with no money."""


@dataclass(frozen=True)
class MonthInputs(Accounts):
    """What was known at `as_of`. Frames about firms are indexed by the firm's key, in firm_id order."""

    as_of: date
    settings: Settings
    versions: list[Version]
    candidates: list[Version]
    """These await a decision, and score beside the versions in force."""
    previous: PreviousRun | None
    firms: pd.DataFrame
    """Every firm that is in the book or has not left."""
    interims: pd.DataFrame
    """Like `statements`, for the firms of the book that have interim accounts newer than their scored ones."""
    statement_queries: list[Query]
    """About the statements that were left out."""
    market: Market
    snapshot_dates: dict[str, date]
    """The date of each portfolio's exposures."""
    rate_date: date | None
    outside_scores: pd.DataFrame
    rating_records: dict[str, RatingRecords]
    """The history of each outside model that has grades, flags or the like. Only the monthly run reads it."""
    agency_notches: pd.Series
    spreads: pd.Series
    defaults: pd.DataFrame
    defaults_through: date
    """The month through which a run takes the defaults to be complete."""
    defaults_from: date | None
    exits: pd.Series
    """The number of the month in which each firm left."""
    overrides: Sequence[Override] = ()

    @property
    def number(self) -> int:
        return month_number(self.as_of)

    @property
    def replaced(self) -> list[Version]:
        """Return the versions that scored last month, and no longer do."""
        return [one for one in self.previous.versions if one not in self.versions] if self.previous else []

    def is_in_force(self, scorer: Scorer) -> bool:
        return scorer.version is None or (scorer.model, scorer.version) in ((v.model, v.version) for v in self.versions)


def read_month(
    snapshot: Snapshot, as_of: date, versions: list[Version] | None = None, *, prices: bool = True
) -> MonthInputs:
    [inputs] = read_months(snapshot, [as_of], versions, prices=prices)
    return inputs


def read_accounts(snapshot: Snapshot, as_of: date, version: Version) -> Accounts:
    """Read only what this version's variables need, which is quicker than the whole month."""
    with snapshot.known_at(as_of) as known:
        known = without_misscaled(known)
        firms, settings = population.KnownFirms(known), snapshot.settings
        everyone = statements.with_settings(settings, firms.population(known))
        read = statements.KnownStatements(known, _items_for([version]))
        [index] = known.by_day(statements.price_indices(known))
        [exposures] = known.by_day(population.exposures(known, firms.keys, settings.portfolio.assumed_lgd))
    [accounts] = known.by_day(read.beside(everyone), "firm")
    return Accounts(statements.with_price_index(accounts, index), index, _holdings(exposures, accounts))


def read_months(
    snapshot: Snapshot, months: Sequence[date], versions: list[Version] | None = None, *, prices: bool = True
) -> Iterator[MonthInputs]:
    """Yield the inputs of any number of months, of which six years at most are in memory at a time."""
    reader = InputReader(snapshot, months, versions, prices=prices)
    for together in snapshot.months_read_together(months):
        yield from reader.read_inputs(together)


@dataclass(frozen=True)
class _Records:
    """What is read for many months at once: every version of their firms and statements, their defaults and markets."""

    items: frozenset[str]
    misscaled: pd.DataFrame | None
    firms: population.KnownFirms
    accounts: statements.KnownStatements
    defaults: dict[date, pd.DataFrame]
    markets: dict[date, Market]
    """Each is taken out with its month, since a large market's paths fill much memory."""


class InputReader:
    """Reads the inputs of these months, a stretch of them at a time.

    Without `versions`, each month has those in force for it, and follows on from the month before. Without `prices`,
    its market is empty.
    """

    def __init__(
        self, snapshot: Snapshot, months: Sequence[date], versions: list[Version] | None = None, *, prices: bool = True
    ) -> None:
        self._snapshot, self._months, self._versions, self._prices = snapshot, months, versions, prices
        self._ahead: _Records | None = None

    def read_inputs(self, months: Sequence[date]) -> list[MonthInputs]:
        """Read the inputs of consecutive months, with one query for each table."""
        snapshot, settings, versions = self._snapshot, self._snapshot.settings, self._versions
        with reading(snapshot.folder) as con:
            scoring = _versions_of(con, snapshot, months) if versions is None else [versions] * len(months)
            candidates = waiting(con) if versions is None and not snapshot.run else []
            overrides = overrides_in_each(con, months)
            first = _previous_run(con, snapshot, months[0]) if versions is None else None
        previous = [first] + [
            PreviousRun(settings, snapshot.outcomes_through(as_of), own, snapshot.inputs.batches)
            if versions is None
            else None
            for as_of, own in zip(months[:-1], scoring, strict=False)
        ]
        used = {*candidates, *(first.versions if first else ()), *(one for own in scoring for one in own)}
        records = self._records(months, _items_for(used), first.batches if first else snapshot.inputs.batches)
        with reading(snapshot.folder) as con:
            known = Known.on(con, snapshot.inputs, months, records.misscaled)
            everyone, left_out = records.firms.population(known), misscaled_queries(known)
            firms = known.by_day(everyone, "firm")
            snapshot_dates, rates = population.snapshot_dates(known), risk_free(known)
            indices = known.by_day(statements.price_indices(known))
            exposures = known.by_day(population.exposures(known, records.firms.keys, settings.portfolio.assumed_lgd))
            snapshots = read_snapshots(known, settings.ratings) if versions is None else {}
            opinions_of = (opinions.outside_scores, opinions.agency_notches, opinions.latest_spreads)
            scores, notches, spreads, exits = (
                known.by_day(read(known), "firm") for read in (*opinions_of, population.exits)
            )
        accounts, interims = _accounts(known, records.accounts, statements.with_settings(settings, everyone))
        return [
            MonthInputs(
                as_of=months[n],
                settings=settings,
                versions=scoring[n],
                candidates=candidates,
                previous=previous[n],
                firms=firms[n],
                statements=statements.with_price_index(accounts[n], indices[n]),
                interims=statements.with_price_index(interims[n], indices[n]) if len(interims[n]) else interims[n],
                statement_queries=left_out[n],
                price_index=indices[n],
                market=records.markets.pop(months[n]),
                holdings=_holdings(exposures[n], firms[n]),
                snapshot_dates=snapshot_dates[months[n]],
                rate_date=rates[months[n]].day if months[n] in rates else None,
                outside_scores=scores[n],
                rating_records=known_by(snapshots, month_number(months[n])),
                agency_notches=notches[n]["notch"],
                spreads=spreads[n]["spread"],
                defaults=records.defaults[months[n]],
                defaults_through=snapshot.outcomes_through(months[n]),
                defaults_from=snapshot.defaults_from,
                exits=exits[n]["month"],
                overrides=overrides[n],
            )
            for n in range(len(months))
        ]

    def _records(self, months: Sequence[date], items: frozenset[str], earlier_batches: Sequence[int]) -> _Records:
        """Reading these is most of the work in a large book, so it is done for a year of consecutive months at once."""
        if self._ahead is None or self._ahead.items != items or not set(months) <= self._ahead.markets.keys():
            self._ahead = None
            following = (add_months(months[0], step) for step in range(len(months), 12))
            year = [*months, *takewhile(self._months.__contains__, following)]
            self._ahead = _read_records(self._snapshot, year, items, earlier_batches, prices=self._prices)
        records = self._ahead
        self._ahead = records if records.markets.keys() - set(months) else None
        return records


def _items_for(versions: Iterable[Version]) -> frozenset[str]:
    return BENCHMARK_ITEMS.union(["sales"], *(read_model(version.document).items for version in versions))


def _read_records(
    snapshot: Snapshot, months: Sequence[date], items: frozenset[str], earlier_batches: Sequence[int], *, prices: bool
) -> _Records:
    with reading(snapshot.folder) as con:
        known = without_misscaled(Known.on(con, snapshot.inputs, months))
        firms, rate = population.KnownFirms(known), snapshot.settings.market.assumed_risk_free
        markets = read_markets(known if prices else known.among("FALSE"), firms, rate)
    with reading(snapshot.folder) as con:  # DuckDB keeps all that a connection has read
        known = replace(known, con=con)
        accounts = statements.KnownStatements(known, items)
        defaults = population.default_records(known, earlier_batches)
    defaults["newly_loaded"] &= defaults["as_of"] == pd.Timestamp(months[0])
    by_month = (dict(zip(months, own, strict=True)) for own in (known.by_day(defaults), markets))
    return _Records(items, known.misscaled, firms, accounts, *by_month)


def _accounts(
    known: Known, read: statements.KnownStatements, everyone: pd.DataFrame
) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """Return each month's `statements` and `interims`."""
    accounts = read.beside(everyone)
    behind = accounts["newer_interim"].to_numpy(bool, na_value=False) & accounts["in_book"].to_numpy()
    interims = read.beside(everyone[behind], prefer_annual=False) if behind.any() else accounts[behind]
    return known.by_day(accounts, "firm"), known.by_day(interims, "firm")


def _versions_of(con: Connection, snapshot: Snapshot, months: Sequence[date]) -> list[list[Version]]:
    return [versions_named(con, snapshot.run.versions)] if snapshot.run else in_force_in_each(con, months)


def _previous_run(con: Connection, snapshot: Snapshot, as_of: date) -> PreviousRun | None:
    if not (run := standing_runs(con, snapshot.before_run).get(add_months(as_of, -1))):
        return None
    through = date.fromisoformat(run.parts["defaults_through"])
    return PreviousRun(run.settings_then, through, versions_named(con, run.versions), run.batches)


def _holdings(exposures: pd.DataFrame, firms: pd.DataFrame) -> pd.DataFrame:
    if len(exposures):
        return exposures.reset_index(drop=True)
    book = firms.index[firms["in_book"]]
    portfolio = labelled(np.zeros(len(book), np.int8), ["all"])
    return pd.DataFrame({"portfolio": portfolio, "firm": book, "ead": np.nan, "assumed_lgd": False, "at_risk": np.nan})
