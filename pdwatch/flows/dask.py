"""Sends work to the Dask cluster in the settings. Workers are sent their data, and never open the workspace."""

import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cached_property
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.settings import PREFECT_API_URL

import pdwatch
from pdwatch.data.folder import Folder
from pdwatch.errors import InputError, PdwatchError
from pdwatch.tasks.scoring.factors import MapFunction

_TASKS_IN_FLIGHT = 12
_ANSWER_SECONDS = 30
_POLL_SECONDS = 1
_OR_LOCALLY = "or remove operations.dask_address from pdwatch.toml to work on this machine."


@contextmanager
def dask_map(folder: Folder) -> Iterator[MapFunction]:
    """Yield `map`, or its equivalent on the cluster, which is not contacted until there is work for it."""
    operations = folder.settings.operations
    if not operations.dask_address:
        yield map
        return
    if not PREFECT_API_URL.value():
        raise InputError(
            "operations.dask_address needs operations.prefect_api_url, or each worker starts its own server."
        )
    with ExitStack() as stack:
        yield _Cluster(operations.dask_address, operations.wait_seconds, stack).map


@task(name="dask_work", cache_policy=NO_CACHE, persist_result=False)
def _work(version: str, call: bytes) -> Any:
    """Make a call on a worker that has the same code. It comes pickled, so that Prefect leaves its frames whole."""
    if version != pdwatch.__version__:
        raise PdwatchError(
            f"A Dask worker runs pdwatch {pdwatch.__version__}, and this command runs {version}. "
            "Install the same build on the worker, and restart it."
        )
    function, item = pickle.loads(call)
    return function(item)


class _Cluster:
    def __init__(self, address: str, wait_seconds: float, stack: ExitStack) -> None:
        self.address, self.wait_seconds, self.stack = address, wait_seconds, stack
        # Submitted from within a task, work would carry along all of that task's arguments.
        self.flow_context = copy_context()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield the function's results in the order of the items, holding only a few of them at a time."""
        pending: deque[Any] = deque()
        for item in items:
            pending.append(self._submit(pickle.dumps((function, item), pickle.HIGHEST_PROTOCOL)))
            if len(pending) == _TASKS_IN_FLIGHT:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    @cached_property
    def _runner(self) -> Any:
        try:
            from prefect_dask.task_runners import DaskTaskRunner
        except ImportError:
            raise PdwatchError("operations.dask_address needs another package: `pip install prefect-dask`.") from None
        options = {"timeout": min(max(self.wait_seconds, 1), _ANSWER_SECONDS)}
        runner = self.stack.enter_context(DaskTaskRunner(address=self.address, client_kwargs=options))
        try:
            runner.client  # noqa: B018  (it connects when first read)
        except (OSError, ValueError) as error:
            raise PdwatchError(
                f"The Dask scheduler at {self.address} does not answer ({error}). Start it, {_OR_LOCALLY}"
            ) from None
        return runner

    def _submit(self, call: bytes) -> Any:
        runner = self._runner
        with self._connected(), warnings.catch_warnings():
            # Scattered data, which Dask advises instead, would be lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.flow_context.run(runner.submit, _work, {"version": pdwatch.__version__, "call": call})

    def _result(self, future: Any) -> Any:
        """Wait for a result while the cluster has a worker. Without one, Dask itself would wait for ever."""
        worker_seen_at = time.monotonic()
        with self._connected():
            while not future.wrapped_future.done():
                future.wait(_POLL_SECONDS)
                if future.wrapped_future.done() or self._runner.client.nthreads():
                    worker_seen_at = time.monotonic()
                elif time.monotonic() - worker_seen_at > self.wait_seconds:
                    raise PdwatchError(f"The Dask scheduler at {self.address} has no worker. Start one, {_OR_LOCALLY}")
            state = future.wrapped_future.result()
        return state.result()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise PdwatchError(
                f"Several Dask workers died on the same task. Give them more memory, {_OR_LOCALLY}"
            ) from None
        except Exception as error:
            if self._runner.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise PdwatchError(
                f"The Dask scheduler at {self.address} stopped answering. Start it and run again, {_OR_LOCALLY}"
            ) from error
