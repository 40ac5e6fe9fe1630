"""Serves the pages on this machine only. It reads, and never writes."""

import io
import socket
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from threading import Lock
from typing import Protocol
from urllib.parse import quote

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from pdwatch.dashboards.blocks import Page, Table, slug
from pdwatch.dashboards.pages import Site, plotly_script, render
from pdwatch.dashboards.workbook import as_arrow
from pdwatch.data.exports import table_rows, write_csv
from pdwatch.errors import InputError, PdwatchError

HOST, PLOTLY = "127.0.0.1", "plotly.min.js"
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Shown:
    page: Page
    site: Site


class Content(Protocol):
    def get(self, path: str, query: Mapping[str, str]) -> Shown | bytes | None:
        """Return a page, a stored HTML document, or None where there is neither."""

    def one_request(self) -> AbstractContextManager[None]:
        """Return a block within which a request's reads share their connections."""


def application(content: Content) -> Starlette:
    # One request at a time, or readers could overlap without end and keep a run from committing.
    turn, script = Lock(), plotly_script().encode()

    def answer(request: Request) -> Response:
        path = request.path_params["path"]
        query = {name: value for name, value in request.query_params.items() if value}
        if path == PLOTLY:
            return Response(script, media_type="text/javascript", headers=_HEADERS | {"Cache-Control": "max-age=86400"})
        download = query.pop("csv", None)
        try:
            with turn, content.one_request():
                return _response(content.get(path, query), download)
        except PdwatchError as error:
            return PlainTextResponse(str(error), 400 if isinstance(error, InputError) else 503, _HEADERS)

    # Checking the Host header keeps another site from reading the pages by pointing its own name at this machine.
    hosts = Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"], www_redirect=False)
    return Starlette(routes=[Route("/{path:path}", answer, methods=["GET"])], middleware=[hosts])


def _response(found: Shown | bytes | None, download: str | None) -> Response:
    """Answer with the page or document, or with the page's table whose key is `download`."""
    if isinstance(found, bytes):
        return HTMLResponse(found, headers=_HEADERS)
    if found and not download:
        return HTMLResponse(render(found.page, found.site), headers=_HEADERS)
    if found and (tables := [table for table in found.page.tables if table.key == download]):
        attachment = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(_file_name(found, tables[0]))}"}
        return Response(_csv(tables[0]), media_type="text/csv", headers=_HEADERS | attachment)
    return PlainTextResponse("There is no such page or table.", 404, _HEADERS)


def _file_name(shown: Shown, table: Table) -> str:
    """Name a download for its page, table and month, and for the firm or the filters that its rows follow."""
    query, filters = shown.site.query or {}, shown.page.followed(table.ignores).values()
    return slug(" ".join([shown.page.title, query.get("firm", ""), table.title, query["month"], *filters])) + ".csv"


def _csv(table: Table) -> str:
    text = io.StringIO()
    write_csv([column.name for column in table.columns], table_rows(as_arrow(table.values)), text)
    return text.getvalue()


def serve(content: Content, port: int, ready: Callable[[str], None]) -> None:
    """Serve until interrupted. `ready` is given the address; port 0 takes any that is free."""
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} can't be used ({error}). Choose another with --port.") from None
    with listener:
        app = application(content)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, lifespan="off"))
        ready(f"http://{HOST}:{listener.getsockname()[1]}/")
        server.run([listener])
