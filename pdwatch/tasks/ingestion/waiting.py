"""Tells of loaded statements and factors that a month can't use yet, and gives the command that lets it."""

import shlex
from datetime import date

from pdwatch.data.batches import active_batches
from pdwatch.data.feeds.schema import STAGING
from pdwatch.data.files.industry_returns import FILE_NAME
from pdwatch.data.folder import Folder
from pdwatch.data.known import Inputs, Known
from pdwatch.data.runs import latest_published
from pdwatch.data.waiting import LateReturns, Waiting, waiting_returns, waiting_statements
from pdwatch.data.warehouse import Connection, reading
from pdwatch.months import add_months
from pdwatch.validation.findings import Finding
from pdwatch.wording import counted


def waiting_findings(folder: Folder, as_of: date) -> list[Finding]:
    """Return the finding `waiting_data`, if any row waits. It is for information, so it has no status."""
    with reading(folder) as con:
        rows, said = _waiting(con, folder, as_of, "pdwatch")
    return [Finding("waiting_data", "not_evaluated", said, rows, n=rows)] if rows else []


def waiting_notices(folder: Folder, as_of: date | None = None, firms: str = "TRUE") -> list[str]:
    """Say what waits, with commands that can be pasted anywhere. Without `as_of`, it is for the next month to run."""
    with reading(folder) as con:
        published, last_whole = latest_published(con), add_months(date.today(), -1)
        as_of = as_of or min(add_months(published or last_whole, 1), last_whole)
        rows, said = _waiting(con, folder, as_of, folder.command, firms)
    if not rows:
        return []
    if published and published >= as_of:
        months = f"--from {as_of:%Y-%m} --as-of {published:%Y-%m}"
        said += f' Then restate the month with `{folder.command} run {months} --restate "Data received in time"`.'
    return [f"Waiting data (waiting_data): {said}"]


def _waiting(con: Connection, folder: Folder, as_of: date, pdwatch: str, firms: str = "TRUE") -> tuple[int, str]:
    """Return how many statements and rows of factors wait, and what to say of them."""
    known = Known(con, Inputs.of(con, active_batches(con), folder.settings.data), as_of)
    statements, returns = waiting_statements(known.among(firms)), waiting_returns(known)
    said = [_in_words(statements, as_of, pdwatch)] if statements else []
    said += [_returns_in_words(folder, returns, as_of, pdwatch)] if returns else []
    return (statements.statements if statements else 0) + sum(one.waiting_rows for one in returns), " ".join(said)


def _returns_in_words(folder: Folder, batches: list[LateReturns], as_of: date, pdwatch: str) -> str:
    """Say how to date the batches again. Later ones go too, since a file adds only the months after those held."""
    waiting = [one for one in batches if one.waiting_rows]
    commands = [f"withdraw {one.batch_id}" for one in batches]
    # The inbox moves its files, and a fetch keeps none.
    passing = (folder.inbox.resolve(), (folder.root / STAGING).resolve())
    if all(one.file.exists() and one.file.parent not in passing for one in batches):
        first = ""
        commands += [
            f"load {shlex.quote(str(one.file))} --known-on {as_of if one.waiting_rows else one.known_on}"
            for one in batches
        ]
    else:
        first = f"download {FILE_NAME} to the current folder and "
        commands.append(f"load {FILE_NAME} --known-on {as_of}")
    return (
        f"{as_of:%Y-%m} can't use {counted(sum(one.waiting_rows for one in waiting), 'newer row')} of factors from "
        f"industry returns, which will not count as known until {max(one.known_on for one in waiting)}. "
        f"If those returns were published by {as_of}, {first}run "
        + ", then ".join(f"`{pdwatch} {command}`" for command in commands)
        + "."
    )


def _in_words(waiting: Waiting, as_of: date, pdwatch: str) -> str:
    until = str(waiting.last_known)
    if waiting.first_known != waiting.last_known:
        until = f"between {waiting.first_known} and {until}"
    batches = " ".join(f"--batch {batch}" for batch in waiting.batches)
    said = (
        f"{as_of:%Y-%m} can't use {counted(waiting.statements, 'newer statement')}, which will not count as known "
        f"until {until}. If you had the figures by {as_of}, run `{pdwatch} load {batches} --known-on {as_of}`."
    )
    if waiting.changed:
        said += " Where a changed statement corrects an error, give --correction in place of --known-on."
    return said
