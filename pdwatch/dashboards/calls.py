"""Draws the call list, and how earlier lists fared."""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import formats
from pdwatch.dashboards.view import View
from pdwatch.data.calls import has_call_list, listed_among_booked, unnamed_calls
from pdwatch.data.selected_firms import firm_counts
from pdwatch.months import numbered_month
from pdwatch.validation.calls import FALL_ENDS_ABOVE, FALL_NOTCHES, backtest_calls
from pdwatch.validation.cohorts import YEAR

NO_CALL_LIST = "This month was published before pdwatch made call lists. Restate it, or run the next month."
_TITLE = "Whom to call"
_YEARS_TESTED = 3


def calls_section(view: View) -> b.Section:
    """Draw the chosen portfolio's and sector's calls. They go by the booked PD, whichever model is chosen."""
    if not has_call_list(view.selection):
        return b.Section(_TITLE, NO_CALL_LIST)
    calls, scored = unnamed_calls(view.selection), firm_counts(view.selection)["scored"]
    if not scored and calls.empty:
        return b.Section(_TITLE, view.why_no_pds())
    method = (
        f"A borrower is listed for a booked PD of {100 * view.settings.policy.call_pd:g}% or more, for a fall of "
        f"{FALL_NOTCHES} notches in three or twelve months that ends above {FALL_ENDS_ABOVE:.0%}, for a lost share "
        f"price, or for newer interim accounts that rate {FALL_NOTCHES} notches worse. There is no quota."
    )
    columns = [b.count("rank"), b.firm("firm_id", "firm"), b.phrase("name"), b.text("rating")]
    columns += [b.percent("pd_1y", "booked PD")]
    if has_exposures := calls["ead"].notna().any():
        columns += [b.money("ead", "exposure"), b.money("expected_loss")]
    columns += [b.text("is_new", "new"), b.text("has_data_query", "data query"), b.sentence("reasons")]
    said = f"{len(calls):,} of {scored:,} borrowers with a PD are on the call list"
    said += f", and {calls['is_new'].sum():,} of them are new this month." if len(calls) else "."
    if has_exposures:
        said += f" Their expected loss is {formats.money(calls['expected_loss'].sum())}."
    if len(calls):
        first = view.with_names(calls.head(3))
        said += f" Begin with {', '.join(first['name'].fillna(first['firm_id']))}."
    note = "The list goes by the booked PD of all models, and the rank is in the whole book."
    table = b.Table("Call list", calls, columns, note, look_up=view.with_names)
    return b.Section(_TITLE, said, [table, *_backtest(view)], method=method)


def _backtest(view: View) -> list[b.Block]:
    """Draw the latest lists that have twelve months of outcomes, a year apart so that no default counts twice."""
    rows = []
    for month in range(view.through - YEAR, view.through - YEAR * (_YEARS_TESTED + 1), -YEAR):
        if len(view.outcomes) and has_call_list(then := view.in_month(month)):
            book = listed_among_booked(then)
            after = view.outcomes.after(month, book["firm"].to_numpy())
            pd_1y, listed = (book[name].to_numpy()[~after.already] for name in ("pd_1y", "listed"))
            defaulted = after.wait[~after.already] <= YEAR
            rows.append({"month": numbered_month(month), **backtest_calls(pd_1y, listed, defaulted)})
    if not rows:
        return ["No call list has twelve months of known defaults behind it yet, so none is backtested."]
    columns = [b.month("month", "list of"), b.count("firms", "borrowers"), b.count("listed")]
    columns += [b.count("defaults", "defaults in the next year"), b.count("caught")]
    columns += [b.count("caught_by_pd", "caught by PD alone")]
    note = "The last column is for a list of the same length that takes the highest PDs."
    return [b.Table("Call list backtest", pd.DataFrame(rows), columns, note)]
