"""The Prefect server that flows report to: the one in the settings, or a temporary one that ends with this process."""

import atexit
import logging
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import httpx
from filelock import FileLock
from prefect.client.orchestration import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from pdwatch.data.folder import Folder, out_of_space
from pdwatch.errors import InputError, PdwatchError

log = logging.getLogger(__name__)

# Prefect's own temporary server outlives a parent that is killed. This one ends when its standard input closes,
# which the system sees to however the parent ends. It watches before it imports anything slow.
_PROGRAM = """
import gc, os, socket, threading
gc.set_threshold(20_000)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
os.dup2(2, 1)
try:
    import uvicorn
    config = uvicorn.Config("prefect.server.api.server:create_app", factory=True, log_level="error", lifespan="on")
    uvicorn.Server(config).run([listener])
except Exception as error:
    print(repr(error), flush=True)
finally:
    os._exit(1)
"""
_TEMPORARY = {"PREFECT_UI_ENABLED": "0", "PREFECT__SERVER_EPHEMERAL": "1", "PREFECT__SERVER_FINAL": "1"}
_started: list["_TemporaryServer"] = []


@contextmanager
def prefect_server(folder: Folder, meanwhile: Callable[[], object] = tuple) -> Iterator[None]:
    """`meanwhile` is work to do if a temporary server has to be waited for."""
    operations = folder.settings.operations
    given = operations.prefect_api_url or PREFECT_API_URL.value()
    if operations.dask_address and not given:
        raise InputError("operations.dask_address needs operations.prefect_api_url, a server that workers can reach.")
    if not given and not (_started and _started[-1].is_running):
        _started.append(_start_temporary_server(meanwhile))
    url = given or _started[-1].url
    with temporary_settings({PREFECT_API_URL: url}):
        if given:
            _require_answer(url)
        try:
            yield
        except httpx.HTTPError as error:
            if not str(error.request.url).startswith(url):
                raise
            if not given:
                raise _started[-1].failure("failed") from None
            raise PdwatchError(f"The Prefect server at {url} failed ({error}). Run the command again.") from None


def _require_answer(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise PdwatchError(
                f"The Prefect server at {url} does not answer ({error}). Start it, or remove its "
                "address from pdwatch.toml, PREFECT_API_URL or your Prefect profile."
            )


class _TemporaryServer:
    def __init__(self) -> None:
        self.settings = get_current_settings()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | self.settings.to_environment_variables(exclude_unset=True) | _TEMPORARY,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C must not reach it, so that the flow can still report how it ended
        )
        atexit.register(self.stop)
        assert self.process.stdout is not None
        self.said: deque[str] = deque(maxlen=200)
        self.listening = threading.Thread(target=self._listen, daemon=True)
        self.listening.start()
        self.url = f"http://127.0.0.1:{self.process.stdout.readline().strip() or 0}/api"

    def _listen(self) -> None:
        for line in self.process.stderr or ():
            self.said.append(line.strip())

    @property
    def is_running(self) -> bool:
        return self.process.poll() is None

    def answers(self) -> bool:
        """Its socket already listens, so one request waits until it has started or died."""
        with suppress(httpx.HTTPError):
            patience = self.settings.server.ephemeral.startup_timeout_seconds
            if httpx.get(f"{self.url}/health", timeout=patience, trust_env=False).is_success:
                return True
        self.stop()
        return False

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self.listening.join()

    def failure(self, what: str) -> PdwatchError:
        said = list(self.said)
        cause = next((line for line in reversed(said) if "Error" in line), "no cause given")
        return out_of_space("\n".join(said)) or PdwatchError(
            f"Prefect's temporary server {what} ({cause[:300]}). Check that {self.settings.home} can be written "
            "and its disk is not full, and run the command again."
        )


def _start_temporary_server(meanwhile: Callable[[], object]) -> _TemporaryServer:
    log.info("Starting Prefect")
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    # A first start makes Prefect's tables, which two can't do at once, and which is not atomic.
    database, unfinished = home / "prefect.db", home / ".pdwatch-first-start"
    with FileLock(home / ".pdwatch-lock"):
        was_cut_off = unfinished.exists()
        if not database.exists():
            unfinished.touch()
        server = _TemporaryServer()
        meanwhile()
        if not (started := server.answers()) and was_cut_off:
            for part in list(home.glob(f"{database.name}*")):
                part.replace(home / f"unfinished-{os.getpid()}-{part.name}")
            server = _TemporaryServer()
            started = server.answers()
        if not started:
            raise server.failure("did not start")
        unfinished.unlink(missing_ok=True)
    return server
