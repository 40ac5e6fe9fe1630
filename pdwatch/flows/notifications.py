"""Sends a flow's notifications through Prefect's blocks, and leaves its summary as a Prefect artifact."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
from prefect import Flow, State
from prefect.artifacts import create_markdown_artifact
from prefect.blocks.core import Block
from prefect.client.schemas import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run

from pdwatch.dashboards.formats import about, scorer
from pdwatch.data.folder import Folder
from pdwatch.errors import PdwatchError
from pdwatch.flows.engine import as_task, is_deployed
from pdwatch.flows.server import server_is_temporary
from pdwatch.registry.settings_record import with_confirmed_settings
from pdwatch.tasks.governance.alerts import inert, open_outbox
from pdwatch.validation.findings import Row, headlines

log = logging.getLogger(__name__)

_SEND_TIMEOUT_SECONDS = 180


def notify(folder: Folder, news: Iterable[str] = ()) -> None:
    """Send whatever has changed, at the end of a flow that succeeded. It never raises."""
    _send_outbox(folder, flow_run.flow_name, news=news)


@contextmanager
def notifying_on_failure(folder: Folder, *, by_hand_too: bool = False) -> Iterator[list[str]]:
    """Notify if the block raises. It yields a list for news that must go out even then."""
    news: list[str] = []
    try:
        yield news
    except Exception as error:
        if by_hand_too or is_deployed():
            cause = str(error) if isinstance(error, PdwatchError) else f"{type(error).__name__}: {error}"
            _send_outbox(folder, flow_run.flow_name, failure=cause, news=news)
        raise


def notify_of_crash(flow: Flow[..., Any], flow_run: FlowRun, state: State) -> None:
    """Notify that a deployment's process was killed. The worker calls it as a hook."""
    if flow_run.deployment_id:
        with suppress(PdwatchError):
            folder = Folder.open(flow_run.parameters["workspace"])
            with suppress(PdwatchError):  # the warehouse may be what killed it
                folder = with_confirmed_settings(folder)
            _send_outbox(folder, flow.name, failure=state.message or "Its process was killed.")


def _send_outbox(
    folder: Folder, flow_name: str | None, *, failure: str | None = None, news: Iterable[str] = ()
) -> None:
    """Send each channel its message, as a task with retries. What can't be sent waits for the next run."""
    if not folder.settings.notifications.blocks:
        return
    try:
        with open_outbox(folder, f"{flow_name} run", failure=failure, news=news) as outbox:
            for message in outbox.messages:
                try:
                    as_task(send, timeout_seconds=_SEND_TIMEOUT_SECONDS)(message.channel, message.subject, message.body)
                except (PdwatchError, ConnectionError, TimeoutError) as error:
                    log.warning("A notification was not sent, and the next run will try again. %s", error)
                else:
                    outbox.mark_sent(message)
    except Exception as error:
        log.warning("No notification was sent: %s", error)


def send(channel: str, subject: str, body: str) -> None:
    """Send one message, raising `ConnectionError` if another try may succeed and `PdwatchError` if not.

    A webhook's address is its secret, so the libraries' errors and logs, which quote it, are held back.
    """
    import prefect.blocks.notifications  # noqa: F401  (it registers the block types)

    from pdwatch.flows.saved_blocks import load_saved_block

    if not re.fullmatch(r"[a-z0-9-]+/[a-z0-9-]+", channel):
        raise PdwatchError("Write each of notifications.blocks as TYPE/NAME, such as slack-webhook/credit-risk.")
    disabled = logging.root.manager.disable
    logging.disable()
    try:
        block: Any = load_saved_block(*channel.split("/")) if server_is_temporary() else Block.load(channel)
        if notifies := hasattr(block, "raise_on_failure"):
            with block.raise_on_failure():
                block.notify(body, subject=subject)
    except Exception as error:
        raise _without_secrets(channel, error) from None
    finally:
        logging.disable(disabled)
    if not notifies:
        raise PdwatchError(f"{channel} is not a notification block. For a webhook, use the type custom-webhook.")


def _without_secrets(channel: str, error: Exception) -> Exception:
    if isinstance(error.__cause__ or error, ObjectNotFound):
        return PdwatchError(f"The block {channel} does not exist. Save it with the Prefect settings that the runs use.")
    if isinstance(error, httpx.HTTPStatusError):
        status = error.response.status_code
        kind = ConnectionError if status >= 500 or status == httpx.codes.TOO_MANY_REQUESTS else PdwatchError
        return kind(f"The block {channel} was answered with status {status}. Check it in Prefect.")
    return ConnectionError(f"The block {channel} failed ({type(error).__name__}). Check it in Prefect.")


def leave_summary(key: str, title: str, report: Path, findings: list[Row], notices: list[str]) -> None:
    """Store the headline findings as a Markdown artifact of the flow run."""
    rows = [(row["status"].replace("_", " "), scorer(row), about(row), row["message"]) for row in headlines(findings)]
    table = ["| status | model | test | finding |", "|---|---|---|---|"]
    table += ["| " + " | ".join(map(inert, row)) + " |" for row in rows]
    text = "\n\n".join([f"# {inert(title)}", "\n".join(table), *map(inert, notices), f"Report: {inert(str(report))}"])
    try:
        create_markdown_artifact(text, key=key, description=inert(title))
    except Exception as error:
        log.warning("The summary could not be left in Prefect: %s", error)
