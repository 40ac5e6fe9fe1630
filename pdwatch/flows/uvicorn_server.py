"""The program of the temporary Prefect server. It prints its port, and serves until its standard input closes.

Prefect's own temporary server outlives a parent that is killed. The system closes this one's input however the
parent ends.
"""

import asyncio
import gc
import os
import socket
import threading
from pathlib import Path
from uuid import UUID

from filelock import FileLock


def end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def create_database_once(home: Path) -> None:
    """Create Prefect's tables unless that has been done. It is not atomic, so a start that was cut off is redone."""
    from prefect.server.database import provide_database_interface

    ready = home / "ready"
    with FileLock(home / "lock"):
        if not (ready.exists() and (home / "prefect.db").exists()):
            for part in (ready, *home.glob("prefect.db*")):
                part.unlink(missing_ok=True)
            asyncio.run(provide_database_interface().create_db())
            ready.touch()


def queue_first_requests(listener: socket.socket) -> None:
    """The server sets its routes and tables up when they are first asked for. That is best done before a flow waits."""
    for path in ("admin/version", f"flow_runs/{UUID(int=0)}"):
        with socket.create_connection(listener.getsockname()) as client:
            client.sendall(f"GET /api/{path} HTTP/1.0\r\n\r\n".encode())


def main() -> None:
    gc.set_threshold(200_000)
    threading.Thread(target=end_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    os.dup2(2, 1)
    try:
        import uvicorn

        create_database_once(Path.cwd())
        queue_first_requests(listener)
        app = "prefect.server.api.server:create_app"
        uvicorn.Server(uvicorn.Config(app, factory=True, log_level="error", lifespan="on")).run([listener])
    except Exception as error:
        print(repr(error), flush=True)
    finally:
        os._exit(1)


if __name__ == "__main__":
    main()
