"""Describes a month's firms as they then stood, so that their cohort can later be cut into segments."""

import numpy as np
import pandas as pd

from pdwatch.data.column_arrays import labels_of
from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.lookup import places_of, take, totals_of
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.validation.benchmarks import benchmark_risks


def describe_firms(inputs: MonthInputs) -> pd.DataFrame:
    """Return the rows of the table `members`. A firm counts in the portfolio where its exposure is largest.

    Its `ead` is not stored with them, since the table `holdings` has it.
    """
    firms, holdings = inputs.statements, inputs.holdings
    recent = firms["recent"].to_numpy(bool, na_value=False)
    figures = {name: firms[name].to_numpy(float, na_value=np.nan) for name in ("audited", "total_assets", "sales")}
    held, ead = holdings["firm"].to_numpy(), holdings["ead"].to_numpy()
    largest = _largest_holding(firms.index, held, np.nan_to_num(ead))
    columns = {
        "firm": firms.index,
        **{name: firms[name].array for name in ("in_book", "in_default")},
        **{name: labels_of(firms[name]) for name in ("sector", "region", "country", "source")},
        "portfolio": labels_of(holdings["portfolio"]).take(largest, allow_fill=True),
        **{name: _if_recent(values, recent) for name, values in (figures | benchmark_risks(firms)).items()},
    }
    by_firm = {"agency_notch": inputs.agency_notches, "spread_bp": inputs.spreads}
    columns |= {
        name: take(one.to_numpy(float), places_of(firms.index, one.index), np.nan) for name, one in by_firm.items()
    }
    return pd.DataFrame(columns | {"ead": totals_of(firms.index, held, ead.astype(float))}, copy=False)


def _largest_holding(firms: pd.Index, held: Ints, ead: Floats) -> Ints:
    """Return the row of each firm's largest exposure, the first of any that are equal, or −1."""
    most, first = np.full(held.max(initial=0) + 1, -np.inf), np.full(held.max(initial=0) + 1, len(held))
    np.maximum.at(most, held, ead)
    rows = np.flatnonzero(ead == most[held])
    np.minimum.at(first, held[rows], rows)
    rows = first[first < len(held)]
    return take(rows, places_of(firms, held[rows]), -1)


def _if_recent(values: Floats, recent: Bools) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.where(recent, values, np.nan).astype(np.float32)
