"""Draw a whole economy, and lay it out as the input tables."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from pdwatch.data.simulation import opinions, records
from pdwatch.data.simulation.cycle import EPISODES, Episode, cycle_table, draw_cycle, macro_table
from pdwatch.data.simulation.listed import draw_listed_firms, draw_prices
from pdwatch.data.simulation.lives import draw_lives, with_reserve
from pdwatch.data.simulation.private import draw_private_firms
from pdwatch.data.simulation.records import Group
from pdwatch.data.simulation.timeline import LAST_MONTH, Timeline
from pdwatch.errors import InputError

_REFERENCE_SHARE = 0.25
_CURE_RATE = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Economy:
    tables: dict[str, pd.DataFrame]
    """The nine input tables, as they stand at the end of `last_month`."""
    truth: pd.DataFrame
    """as_of, firm_id, pd_1y, and for listed firms dd and asset_vol: each performing firm, each month."""
    cycle: pd.DataFrame
    """as_of, sector and the true z."""
    sensitivity: float
    """How far Φ⁻¹ of a private firm's PD rises when its sector's z falls by 1, and stays there for the year."""
    first_month: date
    """The first month with a year of prices and statements behind it. Defaults begin after it."""
    last_month: date
    episodes: tuple[Episode, ...]
    """Those that reach into these months, in order."""

    def write(self, folder: Path | str) -> None:
        """Save each table as `<table>.parquet`, ready to load. The truth is not among them."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            table.to_parquet(Path(folder) / f"{name}.parquet", index=False)


def simulate_economy(
    *,
    firms: int,
    seed: int,
    listed_share: float = 0.12,
    years: int = 10,
    episodes: bool | tuple[Episode, ...] = True,
    sensitivity: float = 0.2,
    correlation: float = 0.03,
    snapshot_months: int = 1,
    size_effect: float = 0.0,
    irregular_items: bool = False,
) -> Economy:
    """Draw an economy with about `firms` performing firms in each month of the `years` years that end with 2024.

    `episodes` says whether to have the usual three, or gives others in their place.
    `correlation` is the asset correlation of each month's common shock, which comes on top of the cycle.
    Exposures and the vendor's scores are dated every `snapshot_months` months.
    `size_effect` is the most that being small adds to Φ⁻¹ of a private firm's PD, beyond the usual slight effect.
    `irregular_items` gives private firms one-off gains and losses, and rates of interest of their own.
    """
    for name, value, low, high in (
        ("firms", firms, 1, np.inf),
        ("seed", seed, 0, np.inf),
        ("listed_share", listed_share, 0, 1),
        ("years", years, 1, 50),
        ("sensitivity", sensitivity, 0, 1),
        ("correlation", correlation, 0, 0.9),
        ("snapshot_months", snapshot_months, 1, 12),
        ("size_effect", size_effect, 0, 1),
    ):
        if not low <= value <= high:
            allowed = f"of {low} or more" if high == np.inf else f"from {low} to {high}"
            raise InputError(f"{name} is {value}. Give a value {allowed}.")

    timeline = Timeline(years)
    first_month = timeline.as_date(timeline.first)
    script = episodes if isinstance(episodes, tuple) else EPISODES if episodes else ()
    # The cycle has its own stream, so that one seed gives the same history at any size.
    common, rng = np.random.default_rng(seed).spawn(2)
    z = draw_cycle(common, timeline, script)
    shocks = common.standard_normal(timeline.length)

    listed_count = round(firms * listed_share)
    private_count = firms - listed_count
    listed = draw_listed_firms(rng, timeline, z, with_reserve(listed_count, timeline))
    private = draw_private_firms(
        rng, timeline, z, with_reserve(private_count, timeline), sensitivity, script, size_effect, irregular_items
    )
    live = partial(draw_lives, rng, timeline, shocks=shocks, correlation=correlation)
    snapshots = np.arange(0, len(timeline.months), snapshot_months)
    exchange = Group(
        timeline,
        listed,
        live(listed.hazards, firms=listed_count, cure_rate=0),
        is_borrower=rng.random(len(listed.sector)) >= _REFERENCE_SHARE,
        snapshots=snapshots,
    )
    unlisted = Group(
        timeline,
        private,
        live(private.hazards, firms=private_count, cure_rate=_CURE_RATE),
        is_borrower=np.ones(len(private.sector), dtype=bool),
        snapshots=snapshots,
    )

    def of_all_firms(table: Callable[[Generator, Group], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([_named(table(rng, group), group) for group in (exchange, unlisted)], ignore_index=True)

    return Economy(
        tables={
            "firms": of_all_firms(records.firms_table),
            "statements": of_all_firms(records.statements_table),
            "prices": _named(draw_prices(rng, timeline, z, listed, exchange.lives), exchange),
            "macro": macro_table(common, timeline, z),
            "defaults": of_all_firms(records.defaults_table),
            "ratings": of_all_firms(opinions.ratings_table),
            "cds": _named(opinions.cds_table(rng, exchange), exchange),
            "exposures": of_all_firms(records.exposures_table),
            "scores": of_all_firms(opinions.scores_table),
        },
        truth=of_all_firms(lambda _, group: records.truth_table(group)),
        cycle=cycle_table(timeline, z),
        sensitivity=sensitivity,
        first_month=first_month,
        last_month=LAST_MONTH,
        episodes=tuple(episode for episode in script if episode.last_month >= first_month),
    )


def _named(table: pd.DataFrame, group: Group) -> pd.DataFrame:
    """Return the table with each firm's id in place of its position."""
    ids = group.ids().array.take(table["firm"].to_numpy())
    return table.assign(firm=ids).rename(columns={"firm": "firm_id"})
