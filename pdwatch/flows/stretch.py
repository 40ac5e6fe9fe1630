"""Takes consecutive months through a step together. A task for each month would cost more than a small book's work."""

import logging
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import wraps
from typing import TypeVar, TypeVarTuple

from pdwatch.flows.engine import as_task

log = logging.getLogger(__name__)

Arguments = TypeVarTuple("Arguments")
Carried = TypeVar("Carried")
Result = TypeVar("Result")


class Stretch:
    """Each step is one task, which takes the months in turn, and has a row of arguments for each.

    A fault ends the stretch before its month. The earlier months go on through the other steps, so that they can be
    published before the fault is raised.
    """

    def __init__(self, months: Sequence[date]) -> None:
        self.months = list(months)
        self.fault: Exception | None = None

    def each(self, step: Callable[[*Arguments], Result], rows: Iterable[tuple[*Arguments]]) -> list[Result]:
        """Return each month's result of the step."""
        results: list[Result] = []

        @wraps(step)
        def for_each_month() -> None:
            for row in rows:
                results.append(step(*row))

        try:
            if self.months:
                as_task(for_each_month, self.months[0], self.months[-1])()
        except Exception as fault:
            if 0 < len(results) < len(self.months):
                log.warning(
                    "%s failed, so the run will end with the month before.", f"{self.months[len(results)]:%Y-%m}"
                )
            self.months, self.fault = self.months[: len(results)], fault
        return results

    def in_turn(
        self,
        step: Callable[[Carried, *Arguments], Result],
        first: Carried,
        rows: Iterable[tuple[*Arguments]],
        carry: Callable[[Result], Carried],
    ) -> tuple[list[Result], Carried]:
        """Do the same for a step that is first given what the month before left. Return what the last leaves too."""
        carried = first

        @wraps(step)
        def carrying(*row: *Arguments) -> Result:
            nonlocal carried
            result = step(carried, *row)
            carried = carry(result)
            return result

        return self.each(carrying, rows), carried
