"""Books a month's overrides in place of the models' PDs."""

import pandas as pd

from pdwatch.data.booked import OVERRIDE
from pdwatch.data.column_arrays import stack_frames
from pdwatch.tasks.scoring.month_inputs import MonthInputs


def overridden_rows(inputs: MonthInputs, by_models: pd.DataFrame) -> pd.DataFrame | None:
    """Return the rows of the table `overridden`, for the performing borrowers that have an override, if any has."""
    if not inputs.overrides:
        return None
    firms, rows = inputs.firms, pd.DataFrame(map(vars, inputs.overrides))
    rows = rows[rows["firm"].isin(firms.index[firms["in_book"].to_numpy() & ~firms["in_default"].to_numpy()])]
    if rows.empty:
        return None
    scale, replaced = inputs.settings.ratings.scale, by_models.reindex(rows["firm"])
    return rows.assign(
        **scale.ratings_by_horizon(rows["pd_1y"], rows["pd_5y"]),
        **{name: replaced[name].array for name in ("model", "version", "mode")},
        rating=scale.rate(rows["pd_1y"], rows["pd_5y"]),
        sector=firms["sector"].reindex(rows["firm"]).array,
        model_pd_1y=replaced["pd_1y"].to_numpy(),
    )


def with_overrides(by_models: pd.DataFrame, overridden: pd.DataFrame | None) -> pd.DataFrame:
    """Return the booked PDs by firm. An override has the `model_pd_1y` and `model_mode` of the PD that it replaces."""
    if overridden is None:
        return by_models
    own = overridden.set_index(overridden["firm"].astype(by_models.index.dtype))
    own = own[["pd_1y", "pd_5y", "model_pd_1y"]].assign(model_mode=own["mode"].astype("str"), in_book=True)
    own = own.assign(model=OVERRIDE, mode=OVERRIDE, flags=OVERRIDE, margin_1y=0.0, margin_5y=0.0)
    return stack_frames([by_models[~by_models.index.isin(own.index)], own])
