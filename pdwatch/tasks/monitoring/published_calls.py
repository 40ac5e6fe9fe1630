"""Returns a published month's call list."""

from datetime import date

import pandas as pd

from pdwatch.dashboards.calls import NO_CALL_LIST
from pdwatch.data.calls import chosen_calls, has_call_list
from pdwatch.data.folder import Folder
from pdwatch.data.runs import find_run
from pdwatch.data.selection import Selection
from pdwatch.data.warehouse import reading
from pdwatch.errors import InputError


def published_calls(folder: Folder, as_of: date | None, top: int | None) -> pd.DataFrame:
    """Return the first `top` calls, or all, by default of the latest month."""
    if top is not None and top < 1:
        raise InputError(f"--top is {top}. Give a number of firms, of 1 or more.")
    with reading(folder) as con:
        run = find_run(con, as_of)
    chosen = Selection(folder, run["run_id"], run["as_of"])
    if not has_call_list(chosen):
        raise InputError(NO_CALL_LIST)
    calls = chosen_calls(chosen, top)
    return calls.assign(**{name: pd.to_datetime(calls[name]).dt.date for name in ("as_of", "since")})
