"""How pdwatch uses Prefect: plain functions as tasks, on the server that the settings name."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar, cast

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.settings import PREFECT_API_URL, temporary_settings

from pdwatch.data.folder import Folder
from pdwatch.errors import PdwatchError

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")


def as_task(function: Callable[P, R]) -> Callable[P, R]:
    """Nothing is hashed or persisted: frames are large, and the warehouse is the record."""
    return cast(Callable[P, R], task(cache_policy=NO_CACHE, persist_result=False)(function))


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
