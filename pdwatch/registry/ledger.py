"""The ledger: an append-only record of decisions and publications, each entry chained to the last."""

import json
import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from pdwatch.data.folder import system_account
from pdwatch.data.hashes import sha256
from pdwatch.data.runs import entered_by
from pdwatch.data.sql import is_in, literal
from pdwatch.data.warehouse import Connection, now, records, scalar
from pdwatch.errors import InputError

Entry = dict[str, Any]


def record(
    con: Connection,
    action: str,
    *,
    who: str | None = None,
    model: str | None = None,
    version: int | None = None,
    effective_from: date | None = None,
    reason: str | None = None,
    details: Mapping[str, object],
) -> int:
    """Append an entry, in the transaction that does what it describes. Returns its number."""
    said = json.dumps([who, reason, details], default=str, ensure_ascii=False)
    if re.search(r"[\ud800-\udfff]", said):  # how Python holds the bytes of an argument that it could not decode
        raise InputError("A name or a text has bytes that are not UTF-8. Set the terminal or the script to UTF-8.")
    head = records(con, "SELECT entry, hash FROM internal.ledger ORDER BY entry DESC LIMIT 1")
    entry: dict[str, Any] = {
        "entry": head[0]["entry"] + 1 if head else 1,
        "recorded_at": now(),
        "action": action,
        "model": model,
        "version": version,
        "effective_from": effective_from,
        "who": who,
        "account": system_account(),
        "reason": reason,
        "details": json.dumps(details, sort_keys=True, default=str),
        "previous_hash": head[0]["hash"] if head else None,
    }
    entry["hash"] = entry_hash(entry)
    con.execute(
        f"INSERT INTO internal.ledger ({', '.join(entry)}) VALUES ({', '.join('?' * len(entry))})",
        list(entry.values()),
    )
    con.execute("UPDATE internal.workspace SET ledger_head = ?", [entry["hash"]])
    return int(entry["entry"])


def entries(con: Connection, *actions: str, as_of: date | None = None) -> list[Entry]:
    """Return those with these actions, or all, in order. With `as_of`, they end where a later month is published."""
    return _entries(con, f"{is_in('action', actions) if actions else 'TRUE'} AND {entered_by(as_of)}")


def entries_with(con: Connection, *keys: str) -> list[Entry]:
    """Return the entries whose details have any of these keys, in order."""
    return _entries(con, " OR ".join(f"contains(details, {literal(json.dumps(key) + ':')})" for key in keys))


def _entries(con: Connection, where: str) -> list[Entry]:
    rows = records(con, f"FROM ledger WHERE {where} ORDER BY entry")
    return [row | {"details": _read(row["details"])} for row in rows]


def _read(details: str | None) -> dict[str, Any]:
    try:
        return dict(json.loads(details or ""))
    except (ValueError, TypeError):
        return {}  # `chain_faults` reports the entry


def chain_faults(con: Connection) -> list[str]:
    faults, before = [], None
    for row in records(con, "FROM ledger ORDER BY entry"):
        if row["hash"] != entry_hash(row):
            faults.append(f"Ledger entry {row['entry']} does not match its hash: it was edited or moved.")
        elif (row["entry"] - 1, row["previous_hash"]) != ((before["entry"], before["hash"]) if before else (0, None)):
            faults.append(
                f"Ledger entry {row['entry']} does not follow the one before it: one was removed or rewritten."
            )
        before = row
    if (before["hash"] if before else "") != scalar(con, "SELECT ledger_head FROM internal.workspace"):
        faults.append("The ledger does not end with the last entry that was made: it was removed or rewritten.")
    return faults


def entry_hash(entry: Mapping[str, object]) -> str:
    said = {name: value for name, value in entry.items() if name != "hash" and value is not None}
    return sha256(json.dumps(said, sort_keys=True, default=str))
