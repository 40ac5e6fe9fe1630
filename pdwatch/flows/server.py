"""The Prefect server that flows report to: the one in the settings, or a temporary one that ends with this process."""

import atexit
import logging
import os
import ssl
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import prefect
from prefect.client.orchestration import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from pdwatch.data.folder import Folder, out_of_space
from pdwatch.errors import InputError, PdwatchError
from pdwatch.proxy import bypass_proxy_for
from pdwatch.telemetry import SWITCHES

log = logging.getLogger(__name__)

_SERVER_SETTINGS = {
    "PREFECT_UI_ENABLED": "0",
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT__SERVER_FINAL": "1",
    # Its database belongs to one version of Prefect and holds no blocks, so every start can skip these.
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "0",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "0",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "0",
    # It has no automations. Storing every event, and each task run by itself, would take most of a core in a backfill.
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "0",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "0",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
}


class TemporaryServer:
    """A Prefect server in a child process. It has a home of its own, and sees none of the user's Prefect settings."""

    def __init__(self) -> None:
        self.home = get_current_settings().home.resolve() / "pdwatch" / prefect.__version__
        self.home.mkdir(parents=True, exist_ok=True)
        inherited = {
            name: value
            for name, value in os.environ.items()
            if name in SWITCHES or not name.upper().startswith("PREFECT_")
        }
        own = {"PREFECT_HOME": str(self.home), "PREFECT_PROFILES_PATH": str(self.home / "profiles.toml")}
        self.process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("uvicorn_server.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=self.home,  # Prefect also reads settings from files in the working folder
            env=inherited | own | _SERVER_SETTINGS,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C must not reach it, so that the flow can still report how it ended
        )
        self._output: deque[str] = deque(maxlen=200)
        self._reader = threading.Thread(target=self._output.extend, args=[self.process.stderr], daemon=True)
        self._reader.start()
        atexit.register(self.stop)
        assert self.process.stdout is not None
        self.url = f"http://127.0.0.1:{self.process.stdout.readline().strip() or 0}/api"

    def wait(self) -> str:
        """Return its address once it answers. Its socket already listens, so one request waits for that."""
        timeout = get_current_settings().server.ephemeral.startup_timeout_seconds
        try:
            no_certificates = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # they are slow to load, and it has no TLS
            httpx.get(f"{self.url}/health", timeout=timeout, trust_env=False, verify=no_certificates).raise_for_status()
        except httpx.HTTPError:
            raise self.abandon("did not start") from None
        return self.url

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._reader.join()

    def abandon(self, fault: str) -> PdwatchError:
        """Stop the server, and return the error that explains its fault."""
        self.stop()
        cause = next((line.strip() for line in reversed(self._output) if "Error" in line), "no cause given")
        return out_of_space("".join(self._output)) or PdwatchError(
            f"Prefect's temporary server {fault} ({cause[:300]}). Check that the disk is not full, delete "
            f"{self.home}, which holds only Prefect's log of earlier commands, and run the command again."
        )


_started: list[TemporaryServer] = []


def temporary_server() -> TemporaryServer:
    """Return this process's temporary server, starting one if none is running."""
    if not _started or _started[-1].process.poll() is not None:
        log.info("Starting Prefect")
        _started.append(TemporaryServer())
    return _started[-1]


def server_is_temporary() -> bool:
    """Return whether Prefect's calls now go to the temporary server."""
    return any(server.url == PREFECT_API_URL.value() for server in _started)


def start_server(folder: Folder) -> str:
    """Return the address of the server to use. A temporary one is started, and is not waited for."""
    operations = folder.settings.operations
    named: str | None = operations.prefect_api_url or PREFECT_API_URL.value()
    if operations.dask_address and not named:
        raise InputError("operations.dask_address needs operations.prefect_api_url, a server that workers can reach.")
    return named or temporary_server().url


@contextmanager
def prefect_server(folder: Folder) -> Iterator[None]:
    """Send Prefect's calls to the workspace's server, and report a failure of that server in a sentence."""
    url = start_server(folder)
    bypass_proxy_for(url)
    with temporary_settings({PREFECT_API_URL: url}):
        if server_is_temporary():
            _started[-1].wait()
        else:
            _require_answer(url)
        try:
            yield
        except httpx.HTTPError as error:
            if not str(error.request.url).startswith(url):
                raise
            if server_is_temporary():
                raise _started[-1].abandon("failed") from None
            raise PdwatchError(f"The Prefect server at {url} failed ({error}). Run the command again.") from None


def _require_answer(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise PdwatchError(
                f"The Prefect server at {url} does not answer ({error}). Start it, add its host to NO_PROXY if a "
                "proxy is in the way, or remove its address from pdwatch.toml, PREFECT_API_URL or your Prefect profile."
            )
