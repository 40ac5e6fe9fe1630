"""Queries the booked PDs that newer interim accounts would change materially."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pdwatch.models.queries import Query
from pdwatch.tasks.scoring.booked_pds import Pds

_MATERIAL_FACTOR, _MATERIAL_GAP = 3, 0.01


def interim_queries(booked: pd.DataFrame, interim: Pds) -> Iterator[Query]:
    """Yield a query where the model that gave the booked PD would give a far different one on the interim accounts."""
    for scorer, rows in interim.items():
        own = booked[["model", "mode", "pd_1y"]].reindex(rows["firm"])
        annual = own["pd_1y"].where((own["model"] == scorer.model) & (own["mode"] == scorer.mode)).to_numpy()
        newer = rows["pd_1y"].to_numpy()
        low, high = np.minimum(annual, newer), np.maximum(annual, newer)
        for n in np.flatnonzero((high >= _MATERIAL_FACTOR * low) & (high - low >= _MATERIAL_GAP)):
            yield Query(
                int(rows["firm"].iloc[n]),
                "statements",
                rows["period_end"].iloc[n].date(),
                f"Its newer interim accounts would give a PD of {newer[n]:.2%}, against {annual[n]:.2%}.",
                "The PD on the annual accounts was booked. Look at the interim ones.",
                "newer_interim",
            )
