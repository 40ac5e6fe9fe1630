"""How pdwatch uses Prefect: plain functions as tasks, on the server that the settings name."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.runtime import deployment
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.utilities.annotations import quote

from pdwatch.data.folder import Folder
from pdwatch.errors import InputError, PdwatchError
from pdwatch.tasks.factors import Spread

log = logging.getLogger(__name__)

_SCHEDULED_WAIT_SECONDS = 12 * 3600
_TASKS_IN_FLIGHT = 12


@cache
def _as_task(function: Callable[..., Any]) -> Any:
    """Nothing is hashed or persisted: frames are large, and the warehouse is the record."""
    return task(cache_policy=NO_CACHE, persist_result=False)(function)


def step(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Run a function as a task. Its arguments are quoted, or Prefect would search them for futures."""
    return _as_task(function)(*map(quote, arguments), **{name: quote(value) for name, value in options.items()})


def patience() -> float | None:
    """How long to wait for the lock. Overdue scheduled runs start together, and nobody is there to try again."""
    return _SCHEDULED_WAIT_SECONDS if deployment.id else None


@contextmanager
def spreading(folder: Folder) -> Iterator[Spread]:
    """`map`, or its like over the Dask cluster in the settings. Workers get their data, and never a workspace."""
    if not (address := folder.settings.operations.dask_address):
        yield map
        return
    if not PREFECT_API_URL.value():
        raise InputError(
            "operations.dask_address needs operations.prefect_api_url, or each worker starts its own server."
        )
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise PdwatchError("operations.dask_address needs the extra `dask`: install pdwatch[dask].") from None

    with ExitStack() as stack:
        connect = cache(lambda: stack.enter_context(DaskTaskRunner(address=address)))

        def spread(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            pending: deque[Any] = deque()
            try:
                for item in items:
                    pending.append(connect().submit(_as_task(apply), {"work": Work(function, item)}))
                    if len(pending) == _TASKS_IN_FLIGHT:
                        yield pending.popleft().result()
                yield from (future.result() for future in pending)
            except OSError as error:
                raise PdwatchError(f"The Dask scheduler at {address} does not answer: {error}") from None

        yield spread


class Work:
    """A call to make on a worker. It is no dataclass, so that Prefect leaves it whole."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item


def apply(work: Work) -> Any:
    return work.function(work.item)


@contextmanager
def prefect_server(folder: Folder) -> Iterator[None]:
    chosen = folder.settings.operations.prefect_api_url
    with temporary_settings({PREFECT_API_URL: chosen} if chosen else {}):
        if url := PREFECT_API_URL.value():
            with get_client(sync_client=True) as client:
                if error := client.api_healthcheck():
                    raise PdwatchError(
                        f"The Prefect server at {url} does not answer ({error}). Start it, or remove its "
                        "address from pdwatch.toml, PREFECT_API_URL or your Prefect profile."
                    )
        else:
            log.info("Starting Prefect")
        yield
