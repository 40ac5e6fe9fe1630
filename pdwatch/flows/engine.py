"""How pdwatch uses Prefect: plain functions as tasks."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from prefect import State, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext

from pdwatch.data.folder import Folder
from pdwatch.errors import PdwatchError
from pdwatch.tasks.workspaces.creation import open_workspace

P = ParamSpec("P")
R = TypeVar("R")

_RETRY_DELAYS_SECONDS = [2.0, 10.0]
_SCHEDULED_WAIT_SECONDS = 12 * 3600


def _is_unexplained(task: object, run: object, state: State) -> bool:
    """Tell whether a failure is worth another try. An error of ours already names its cause and its remedy."""
    return not isinstance(state.data, PdwatchError)


@cache
def _task_named(name: str, timeout_seconds: float | None) -> Any:
    """Nothing is hashed or persisted, since frames are large and the warehouse is the record."""

    def run_step(title: str, work: Callable[[], None]) -> None:
        work()

    return task(
        name=name,
        task_run_name="{title}",
        cache_policy=NO_CACHE,
        persist_result=False,
        timeout_seconds=timeout_seconds,
        retries=len(_RETRY_DELAYS_SECONDS) if timeout_seconds else 0,
        retry_delay_seconds=_RETRY_DELAYS_SECONDS,
        retry_condition_fn=_is_unexplained,
    )(run_step)


def span_of(*months: date) -> str:
    """Name one month, or a first and a last."""
    return " to ".join(f"{month:%Y-%m}" for month in dict.fromkeys(months))


def as_task(function: Callable[P, R], *months: date, timeout_seconds: float | None = None) -> Callable[P, R]:
    """Return the function as a Prefect task with the same signature, whose run is named for it and its months.

    A step that reaches outside the workspace is given a timeout, and is then also retried.
    """
    title = f"{function.__name__} {span_of(*months)}".strip()

    def call(*arguments: P.args, **options: P.kwargs) -> R:
        # Prefect sees neither the arguments nor the result. It would take them apart in search of futures, and keep
        # them in cycles of references, so that a backfill's months would pile up in memory.
        steps, results = [partial(function, *arguments, **options)], list[R]()
        _task_named(function.__name__, timeout_seconds)(title, lambda: results.append(steps[0]()))
        steps.clear()
        return results.pop()

    return call


def is_deployed() -> bool:
    """Say whether a deployment began this flow run. `prefect.runtime` would ask the server each time."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


def open_for_flow(workspace: Path) -> Folder:
    """A deployment's run waits long for its turn: overdue runs start together, and nobody is there to try again."""
    folder = open_workspace(workspace)
    if not is_deployed():
        return folder
    logging.getLogger("pdwatch").setLevel(logging.INFO)  # prefect.yaml sends this progress to the run's log
    wait = max(folder.settings.operations.wait_seconds, _SCHEDULED_WAIT_SECONDS)
    operations = folder.settings.operations.model_copy(update={"wait_seconds": wait})
    return replace(folder, settings=folder.settings.model_copy(update={"operations": operations}))
