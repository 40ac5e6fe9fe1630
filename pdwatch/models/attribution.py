"""Splits a change in PD into causes that add up to it exactly."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.lookup import Labels
from pdwatch.models.modes import CYCLE_ADJUSTED, MODES

FIRM_CAUSES = ("statements", "cycle", "handover", "market", "outside_scores", "model", "override")
CAUSES = ("defaults", "exits", *FIRM_CAUSES, "exposure", "entries")


def firm_changes(firms: Mapping[str, Any]) -> dict[str, Floats]:
    """Return each cause's part in `after` − `before`, for each firm.

    `mode` is the earlier PD's. `same` is what the earlier version gives now in that mode, NaN if it gives nothing.
    `fso_before` and `fso_same` are its statement-only PDs, and `cca_same` its cycle-adjusted PD now, if that has
    become the one to book. `same_source`, if given, is `same` had the factor not been handed over between a supplied
    one and the workspace's own. Where the earlier source gives none it is NaN, and the whole move is the handover's.
    `model_after`, if given, is `after` but for an override. Where it is NaN, the rest of the move is the override's.
    """
    before, after, same, fso_before, fso_same, cca_same = (
        np.asarray(firms[name], float) for name in ("before", "after", "same", "fso_before", "fso_same", "cca_same")
    )
    mode = Labels(pd.Series(firms["mode"], copy=False))
    is_cca = mode.among(CYCLE_ADJUSTED) & ~np.isnan(fso_same)
    # New statements are valued at the earlier month's point in the cycle.
    own = np.where(is_cca | np.isnan(same), before, same)
    new = np.flatnonzero(is_cca & (fso_same != fso_before))
    with np.errstate(invalid="ignore"):
        own[new] = ndtr(ndtri(fso_same[new]) + ndtri(before[new]) - ndtri(fso_before[new]))
    cycled = np.where(is_cca, np.where(np.isnan(same), fso_same, same), np.where(np.isnan(cca_same), own, cca_same))
    by_own_inputs = own - before
    parts = {
        cause: by_own_inputs * mode.among([code for code in MODES if MODES[code].cause == cause])
        for cause in FIRM_CAUSES
    }
    same_source = np.asarray(firms.get("same_source", same))
    unswitched = np.where(is_cca & ~np.isnan(same), np.where(np.isnan(same_source), own, same_source), cycled)
    model_after = np.asarray(firms.get("model_after", after))
    model_after = np.where(np.isnan(model_after), cycled, model_after)
    parts |= {"cycle": unswitched - own, "handover": cycled - unswitched}
    return parts | {"model": model_after - cycled, "override": after - model_after}


def portfolio_changes(firms: Mapping[str, Any]) -> pd.DataFrame:
    """Return the `change` in one portfolio's PD and the `loss_change` in its expected loss, by cause.

    `firms` has a figure for each firm with a PD in either month: `before` and `after` (NaN in a month without), `ead_`
    and `at_risk_` before and after, `defaulted`, and the firm's own changes. Each month must have some firm.
    `by_override`, if given, marks the firms that stayed, and gained or lost their only PD with an override.
    """
    book = {name: np.asarray(column) for name, column in firms.items()}
    before, after = book["before"], book["after"]
    was, is_now = ~np.isnan(before), ~np.isnan(after)
    by_override = book.get("by_override", np.zeros(len(before), dtype=bool))
    stayed, survived = was & (is_now | by_override), was & (is_now | ~book["defaulted"])
    moved = list(accumulate((np.where(by_override, 0, book[cause]) for cause in FIRM_CAUSES[:-1]), initial=before))
    has_override = by_override.any() or book["override"][stayed].any()
    kept = is_now & (was | by_override)
    steps: list[tuple[Bools, str, list[Floats]]] = [
        (was, "before", [before]),
        (survived, "before", [before]),
        (stayed, "before", moved),
        (kept, "before", [after if has_override else moved[-1]]),
        (kept, "after", [after]),
        (is_now, "after", [after]),
    ]

    levels: list[float] = []
    losses = []
    for rows, when, stages in steps:
        ead, at_risk = (book[f"{amount}_{when}"][rows] for amount in ("ead", "at_risk"))
        weights = ead if ead.sum() > 0 else np.ones(len(ead))
        for pds in (every[rows] for every in stages):
            # Where no firm is left the PD stands as it was, and the entries then take the whole change.
            levels.append((pds * weights).sum() / weights.sum() if rows.any() else levels[-1])
            losses.append((pds * at_risk).sum())
    has_money = not any(np.isnan(book[f"ead_{when}"]).all() for when in ("before", "after"))
    changes = {"cause": CAUSES, "change": np.diff(levels), "loss_change": np.diff(losses) if has_money else np.nan}
    parts = pd.DataFrame(changes)
    # A handover and an override are rare, and only a month in which they move a PD has a row for them.
    is_shown = {"handover": book["handover"][stayed & is_now].any(), "override": has_override}
    return parts[np.array([is_shown.get(cause, True) for cause in CAUSES], dtype=bool)]
