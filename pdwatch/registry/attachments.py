"""Documents attached to a ledger entry. The warehouse keeps them, and the entry their hashes."""

import zlib
from collections.abc import Mapping

from pdwatch.data.hashes import sha256
from pdwatch.data.warehouse import Connection, scalar
from pdwatch.errors import PdwatchError
from pdwatch.registry import ledger
from pdwatch.registry.ledger import Entry


def record_with_documents(
    con: Connection,
    action: str,
    documents: Mapping[str, bytes],
    details: Mapping[str, object],
    *,
    who: str | None,
    model: str | None,
    version: int | None = None,
    reason: str,
) -> int:
    """Store the documents, and enter their hashes in the ledger. Return the entry's number."""
    details = {**details, "documents": {name: sha256(content) for name, content in documents.items()}}
    entry = ledger.record(con, action, who=who, model=model, version=version, reason=reason, details=details)
    for name, content in documents.items():
        con.execute("INSERT INTO internal.documents VALUES (?, ?, ?)", [entry, name, zlib.compress(content, 3)])
    return entry


def read_document(con: Connection, entry: Entry, name: str) -> bytes:
    """Return one of the entry's documents, unless it no longer matches its hash."""
    stored = scalar(con, "SELECT content FROM internal.documents WHERE entry = ? AND name = ?", entry["entry"], name)
    try:
        content = zlib.decompress(stored or b"")
    except zlib.error:
        content = b""
    if sha256(content) != entry["details"]["documents"][name]:
        review = entry["details"].get("review_id")
        owner = f"review {review}" if review else f"{entry['model']} version {entry['version']}"
        raise PdwatchError(f"The stored {name} of {owner} does not match its hash.")
    return content
