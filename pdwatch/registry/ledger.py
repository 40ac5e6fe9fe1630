"""The ledger: an append-only record of decisions and publications, each entry chained to the last."""

import hashlib
import json
from collections.abc import Mapping
from datetime import date
from typing import Any

from pdwatch.data.folder import system_account
from pdwatch.data.warehouse import Connection, now, records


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
) -> None:
    """Append an entry, in the transaction that does what it describes."""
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


def entry_hash(entry: Mapping[str, object]) -> str:
    said = {name: value for name, value in entry.items() if name != "hash" and value is not None}
    return hashlib.sha256(json.dumps(said, sort_keys=True, default=str).encode()).hexdigest()
