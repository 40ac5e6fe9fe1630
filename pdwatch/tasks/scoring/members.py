"""Describes a month's firms as they then stood, so that their cohort can later be cut into segments."""

import numpy as np
import pandas as pd

from pdwatch.data.column_arrays import labels_of
from pdwatch.data.standing import is_first, order_by
from pdwatch.models.arrays import Bools, Floats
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
    order = order_by(held, np.nan_to_num(ead), -np.arange(len(held)))
    order = order[is_first(held[order])]
    largest = take(order, places_of(firms.index, held[order]), -1)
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


def _if_recent(values: Floats, recent: Bools) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.where(recent, values, np.nan).astype(np.float32)
