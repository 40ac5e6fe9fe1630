"""What a month needs of the months before it. A run reads it once, and then carries it forward in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from pdwatch.models.factors import FactorHistory
from pdwatch.months import add_months
from pdwatch.tasks.monitoring.call_list import EarlierCalls, read_earlier_calls
from pdwatch.tasks.monitoring.history import History, history_before
from pdwatch.tasks.scoring.attribution import BookedMonth, read_month_before
from pdwatch.tasks.scoring.factors import MapFunction, read_factor_history
from pdwatch.tasks.scoring.snapshot import Snapshot


@dataclass(frozen=True)
class Past:
    through: date
    """The latest month in it."""
    factors: FactorHistory
    booked: BookedMonth
    backtests: History
    calls: EarlierCalls


def read_past(snapshot: Snapshot, months: Sequence[date], carried: Past | None, map_months: MapFunction = map) -> Past:
    """Return the past of these consecutive months. One that was `carried` from the month before is not read again."""
    before = add_months(months[0], -1)
    if carried and carried.through == before:
        calls = read_earlier_calls(snapshot, months, carried.calls)
        return replace(carried, backtests=history_before(snapshot, months, carried.backtests), calls=calls)
    factors = read_factor_history(snapshot, before, keep=True, map_months=map_months)
    booked, calls = read_month_before(snapshot, months[0]), read_earlier_calls(snapshot, months)
    return Past(before, factors, booked, history_before(snapshot, months), calls)
