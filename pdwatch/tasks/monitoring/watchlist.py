"""What this month's PDs say before any outcome is known: whom to watch, and whether the CDS market agrees."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.months import numbered_month
from pdwatch.tasks.monitoring.month_cohorts import MonthCohorts
from pdwatch.validation import cds
from pdwatch.validation.findings import Finding, Scorer
from pdwatch.validation.watchlist import Watch, watch

_SEVERITIES = pd.array(["rising", "high", "severe"], "str")
_NOBODY = pd.DataFrame({"firm": np.empty(0, np.int32), "since": np.empty(0, "datetime64[s]"), "severity": ""})


@dataclass(frozen=True)
class Spreads:
    priced: list[pd.DataFrame]
    findings: list[Finding]


def list_watched(month: MonthCohorts, earlier: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the watchlist of each model that has PDs. `earlier` holds each model's last list."""
    lists = {one.model: _watchlist(month, one, earlier.get(one.model, _NOBODY)) for one in month.current_main}
    return {scorer.model: lists.get(scorer.model, _NOBODY) for scorer in month.current}


def kept_on_watch(earlier: Mapping[str, pd.DataFrame], lost: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the firms that stay on each model's list, since losing a price is no reason to leave it."""
    reason = "lost its share price while on the watchlist"
    return {
        str(model): earlier[str(model)][["firm", "since", "severity"]]
        .merge(own[["firm", "pd_1y"]])
        .assign(model=model, is_new=False, reason=reason)
        for model, own in (lost.groupby("model") if len(lost) else ())
        if model in earlier
    }


def _watchlist(month: MonthCohorts, scorer: Scorer, before: pd.DataFrame) -> pd.DataFrame:
    settings, cohort, year_before = month.settings, month.current[scorer], month.year_before[scorer]
    book = cohort.where(cohort["in_book"])
    watched = watch(
        book, year_before, settings.ratings.scale, settings.policy, same_version=year_before.scorer == scorer
    )
    listed = watched.high | watched.rising
    rows = {
        name: values[listed]
        for name, values in ({"firm": book["firm"], "pd_1y": book["pd_1y"]} | vars(watched)).items()
    }
    severe = rows["high"] & rows["rising"]
    # A firm that was not on the last list has the place −1, and so gets the value that is appended.
    place = pd.Index(before["firm"]).get_indexer(rows["firm"])
    was_severe = np.append(before["severity"].array == "severe", False)[place]
    return pd.DataFrame(
        rows
        | {
            "model": scorer.model,
            "severity": _SEVERITIES.take(rows["high"].astype(np.int64) + severe),
            "since": np.append(before["since"].to_numpy("datetime64[s]"), np.datetime64(numbered_month(month.number)))[
                place
            ],
            "is_new": (place < 0) | (severe & ~was_severe),
            "reason": _reasons(watched.of(listed)),
        },
        copy=False,
    )


def _reasons(listed: Watch) -> pd.api.extensions.ExtensionArray:
    """Word each pair of a percentile and a fall only once, since a large book lists many firms for the same."""
    above = np.where(listed.high, 100 * listed.percentile, -1).astype(np.int64)
    fallen = np.where(listed.rising, listed.notches, -1).astype(np.int64)
    _, first, pair = np.unique(1000 * fallen + above, return_index=True, return_inverse=True)
    return pd.array(list(map(_reason, above[first], fallen[first])), dtype="str").take(pair)


def _reason(percent: int, notches: int) -> str:
    level, fall = f"PD above {percent}% of its peers", f"down {notches} notches in twelve months"
    return "; ".join([level] * int(percent >= 0) + [fall] * int(notches >= 0))


def compare_spreads(month: MonthCohorts) -> Spreads:
    """Price each quoted firm's CDS from its PD, and test how well the market agrees."""
    policy, parts, findings = month.settings.policy, [], []
    for scorer, cohort in month.current_main.items():
        if len(quoted := cds.quoted(cohort)):
            priced = cds.price_spreads(quoted, policy)
            parts.append(priced.assign(model=scorer.model))
            findings += scorer.own(cds.cds_findings(quoted, priced, policy))
    return Spreads(parts, findings)
