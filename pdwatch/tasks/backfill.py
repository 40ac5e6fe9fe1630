"""Takes a run's months in turn. A small book's next month is scored while this one is tested and published."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from datetime import date
from itertools import pairwise

from pdwatch.data.warehouse import Hold
from pdwatch.months import add_months
from pdwatch.tasks.factors import Spread, extend_history
from pdwatch.tasks.results import ScoredMonth, Step, score_month
from pdwatch.tasks.snapshot import Snapshot

log = logging.getLogger(__name__)

# A larger month would keep readers waiting too long, and two of them at once take too much memory.
_SMALL_BOOK = 20_000


def for_each_month(
    snapshot: Snapshot, days: list[date], step: Step, spread: Spread, finish: Callable[[ScoredMonth], None]
) -> None:
    """Score each month, and hand it to `finish`, which publishes it. The caller holds the lock."""
    ahead: Future[ScoredMonth] | None = None
    with closing(Hold(snapshot.folder)) as hold, ThreadPoolExecutor(1) as thread:
        for number, (as_of, following) in enumerate(pairwise([*days, None]), 1):
            assert as_of is not None
            if not ahead:
                step(extend_history, snapshot, add_months(as_of, -1), keep=True, spread=spread)
            log.info("Month %s (%d of %d)", f"{as_of:%Y-%m}", number, len(days))
            scored, ahead = ahead.result() if ahead else score_month(snapshot, as_of, step), None
            # Unless the warehouse is held, publishing would have to wait for the other thread's reading.
            if following == add_months(as_of, 1) and len(scored.month.firms) <= _SMALL_BOOK and hold.renew():
                ahead = thread.submit(copy_context().run, score_month, snapshot, following, step, scored.month)
            else:
                hold.close()
            finish(scored)
            del scored  # or it would still take up memory while the next one is scored
