"""Chooses the one PD to book for each firm. `data/booked.py` gives the same relation for published months."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdwatch.data.column_arrays import labelled, stack_labels
from pdwatch.models.arrays import Floats
from pdwatch.models.lookup import places_of, take
from pdwatch.models.modes import MODES
from pdwatch.registry.documents import read_model
from pdwatch.registry.versions import Version
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.validation.findings import Scorer

Pds = dict[Scorer, pd.DataFrame]
"""Each scorer's rows as in the table `pds`, in firm_id order. None is empty."""

_TEXTS, _NONE = ("model", "mode", "flags"), np.empty(0, np.int8)
_COPIED = {"firm": "int32", "in_book": "bool"} | dict.fromkeys(("pd_1y", "pd_5y", "margin_1y", "margin_5y"), "float64")
_FIGURES = _COPIED | {"version": "int32", "unadjusted_1y": "float64"}


def with_primary(inputs: MonthInputs, pds: Pds, versions: list[Version]) -> Pds:
    """Mark each firm's PD to book.

    Among models of one kind, a fitted one goes before a starter, and one for some firms before one for all.
    """
    order = inputs.settings.portfolio.primary_order
    general = {version.model for version in versions if read_model(version.document).selects_all}
    ranked = sorted(pds, key=lambda one: (order.index(one.mode), one.starter, one.model in general, one.model))
    size = int(np.max(inputs.firms.index.to_numpy(), initial=0)) + 1
    taken, under_offer = np.zeros((2, size), dtype=bool)
    under_offer[inputs.firms.index] = inputs.firms["under_offer"]
    primary = {scorer: np.zeros(len(rows), dtype=bool) for scorer, rows in pds.items()}
    # Under a buyout offer the share price says nothing about default, so any other PD is better.
    for last_resort in (False, True):
        for scorer in ranked:
            firms = pds[scorer]["firm"].to_numpy()
            chosen = ~taken[firms] & (last_resort or not MODES[scorer.mode].from_share_prices or ~under_offer[firms])
            primary[scorer] |= chosen
            taken[firms[chosen]] = True
    return {scorer: rows.assign(is_primary=primary[scorer]) for scorer, rows in pds.items()}


def booked_pds(pds: Pds) -> pd.DataFrame:
    """Return each firm's booked PD. A cycle-adjusted one has the PD that it started from, `unadjusted_1y`."""
    parts = [{name: np.empty(0, kind) for name, kind in _FIGURES.items()} | dict.fromkeys(_TEXTS, labelled(_NONE, []))]
    for scorer, rows in pds.items():
        if len(chosen := np.flatnonzero(rows["is_primary"].to_numpy())):
            own = {name: rows[name].values[chosen] for name in (*_COPIED, *_TEXTS)}
            source = pds.get(Scorer(scorer.model, scorer.version, MODES[scorer.mode].adjusted_from or ""))
            own["version"] = np.full(len(chosen), scorer.version or 0, np.int32)
            parts.append(own | {"unadjusted_1y": pds_of_firms(source, own["firm"])})
    booked = {name: np.concatenate([part[name] for part in parts]) for name in _FIGURES}
    booked |= {name: stack_labels([part[name] for part in parts]) for name in _TEXTS}
    booked["version"] = pd.arrays.IntegerArray(booked["version"], booked["version"] == 0)
    firms = pd.Index(booked.pop("firm"), name="firm")
    return pd.DataFrame(booked, firms, copy=False)


def figures_of(rows: pd.DataFrame, firms: ArrayLike, names: Iterable[str]) -> dict[str, Floats]:
    """Return these columns of a frame that is indexed by firm, for each of `firms`, with NaN for one that it lacks."""
    places = places_of(firms, rows.index)
    return {name: take(rows[name].to_numpy(float), places, np.nan) for name in names}


def pds_of_firms(rows: pd.DataFrame | None, firms: pd.Index) -> Floats:
    """Return each firm's one-year PD among a scorer's rows, or NaN."""
    if rows is None:
        return np.full(len(firms), np.nan)
    return take(rows["pd_1y"].to_numpy(), places_of(firms, rows["firm"].to_numpy()), np.nan)
