"""Draws the watchlist, and whether the PDs and the list gave warning of past defaults."""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.view import View
from pdwatch.validation.cohorts import Cohorts
from pdwatch.validation.early_warning import approach_paths, calendar_paths, lead_times

_MOST_DOTS = 1000
_MARKERS = {
    "severe": {"color": f.ORANGE, "symbol": "square"},
    "high": {"color": f.BLUE, "symbol": "circle"},
    "rising": {"color": f.GREEN, "symbol": "triangle-up"},
}
_PATH = [b.count("firms", "defaulters"), *(b.percent(f"p{at}", f"{at}th") for at in (25, 50, 75))]
_PATH += [b.percent(f"all_p{at}", f"all firms' {at}th") for at in (25, 50, 75)]


def watchlist_section(view: View, name: str, watchlist: pd.DataFrame, firms: int) -> b.Section:
    """Draw the view `watchlist`, given with each `firm`'s `sector` and `ead`, the most urgent first."""
    title, policy = f"Watchlist: {name}", view.settings.policy
    method = (
        f"A firm is high when its PD is above its sector's {100 * policy.watch_percentile:.0f}th percentile, rising "
        f"when its implied rating fell {policy.watch_notches} notches in twelve months, and severe when both hold."
    )
    if watchlist.empty:
        said = f"None of its {firms:,} firms is high or rising." if firms else "It scored no borrower here."
        return b.Section(title, said)
    severe, new = (watchlist["severity"] == "severe").sum(), watchlist["is_new"].sum()
    said = f"{len(watchlist):,} of {firms:,} firms are on the list: "
    said += f"{severe:,} severe, and {new:,} new or worse this month."
    drawn = view.with_names(watchlist.head(_MOST_DOTS))
    traces = [
        f.dots(severity, rows["notches"].fillna(0), rows["pd_1y"], rows["firm_id"], opacity=0.6, **marker)
        for severity, marker in _MARKERS.items()
        if len(rows := drawn[drawn["severity"] == severity])
    ]
    x, y = f.axis("notches fallen in twelve months", tickformat="d"), f.percent_axis("one-year PD", log=True)
    columns = [b.firm("firm_id", "firm"), b.phrase("name"), b.text("sector"), b.text("severity", order=[*_MARKERS])]
    columns += [b.text("is_new", "new"), b.month("since"), b.percent("booked_pd_1y", "booked PD")]
    if watchlist["pd_1y"].ne(watchlist["booked_pd_1y"]).any():
        columns.append(b.percent("pd_1y", "this model's PD"))
    columns.append(b.money("ead", "exposure"))
    caption = f"PD against downgrade, for {len(drawn):,} firms on the list. A firm with no PD a year ago stands at 0."
    table = b.Table(f"Firms to watch: {name}", watchlist, [*columns, b.sentence("reason")], look_up=view.with_names)
    blocks: list[b.Block] = [b.Chart(f.figure(traces, x=x, y=y), caption), table]
    return b.Section(title, said, blocks, method=method, folded=True)


def paths_section(name: str, defaulters: Cohorts, peers: pd.DataFrame, backtest: pd.DataFrame) -> b.Section:
    """Draw the PDs of the firms that defaulted in the window against everyone's, which `peers` has by month."""
    title = f"Early warning: {name}"
    lead = lead_times(defaulters, peers) if len(defaulters) else pd.Series()
    if lead.empty:
        return b.Section(title, "Among the firms that it scored here, no default is on record in these months.")
    warned = lead[lead > 0]
    said = f"{len(warned):,} of {len(lead):,} defaulters were in the riskiest fifth at their last score"
    said += f", and had been for {warned.median():.0f} months at the median." if len(warned) else "."
    by_month, by_wait = calendar_paths(defaulters, peers), approach_paths(defaulters, peers)
    columns = [b.text("rule"), b.percent("listed", "share of firms listed"), b.count("defaults"), b.count("caught")]
    columns += [b.percent("share_caught"), b.number("notice", "months of notice"), b.percent("false_alarms")]
    note = "Caught: listed at its last score. A false alarm is a listing that no default followed within a year."
    counts = f"{by_wait['firms'].min():,} to {by_wait['firms'].max():,} defaulters at each point"
    countdown = f.axis("months before default", autorange="reversed")
    blocks: list[b.Block] = [
        _paths(by_wait, "months_before", countdown, f"Towards default, with {counts}."),
        _paths(by_month, "month", f.month_axis(), f"By month, for those of {len(lead):,} that had yet to default."),
        b.Table(f"Watchlist backtest: {name}", backtest, columns, note),
        b.Table(f"Paths to default: {name}", by_wait, [b.count("months_before"), *_PATH], folded=True),
        b.Table(f"Paths by month: {name}", by_month, [b.month("month"), *_PATH], folded=True),
    ]
    method = (
        "Lines are median PDs, and bands run from the 25th to the 75th percentile. Lead time is how long a firm had "
        f"stayed in the riskiest fifth without a break, and can't exceed the {len(peers)} cohorts looked at."
    )
    return b.Section(title, said, blocks, method=method)


def _paths(rows: pd.DataFrame, across: str, axis: f.Axis, caption: str) -> b.Chart:
    traces = []
    for whose, prefix, colour in (("all firms", "all_", f.BLUE), ("defaulters", "", f.ORANGE)):
        traces += f.band("", rows[across], rows[f"{prefix}p25"], rows[f"{prefix}p75"], colour)
        traces.append(f.line(whose, rows[across], rows[f"{prefix}p50"], colour=colour))
    traces[-1]["text"] = [f"{firms:,} firms" for firms in rows["firms"]]
    return b.Chart(f.figure(traces, x=axis, y=f.percent_axis("one-year PD", log=True)), caption, half=True)
