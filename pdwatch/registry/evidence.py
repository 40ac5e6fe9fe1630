"""The documents behind a candidate. The warehouse keeps them, and the ledger their hashes."""

from collections.abc import Mapping
from pathlib import Path

from pdwatch.data.folder import Folder, replacing
from pdwatch.data.warehouse import Connection
from pdwatch.registry import ledger
from pdwatch.registry.attachments import read_document, record_with_documents
from pdwatch.registry.ledger import Entry
from pdwatch.registry.versions import Version

EVIDENCE_PAGE, DEVELOPMENT_PAGE = "evidence.html", "development.html"


def record_evidence(
    con: Connection,
    action: str,
    version: Version,
    documents: Mapping[str, str],
    details: Mapping[str, object],
    *,
    who: str | None,
    reason: str,
) -> None:
    """Store a version's documents, and enter their hashes in the ledger. `action` is propose or renew."""
    contents = {name: text.encode() for name, text in documents.items()}
    details = {**details, "model_sha256": version.sha256}
    record_with_documents(
        con, action, contents, details, who=who, model=version.model, version=version.version, reason=reason
    )


def evidence_entries(con: Connection, version: Version | None = None) -> list[Entry]:
    """Return each proposal and renewal, of one version or all. A version's last is the one to decide on."""
    entries = ledger.entries(con, "propose", "renew")
    return [e for e in entries if version is None or (e["model"], e["version"]) == (version.model, version.version)]


def place_of(entry: Entry, name: str) -> str:
    """Return a document's path within its version's folder, in the reports and in MLflow."""
    return name if entry["action"] == "propose" else f"renewal-{entry['entry']}/{name}"


def file_of(folder: Folder, entry: Entry, name: str) -> Path:
    return folder.reports / "models" / f"{entry['model']}-v{entry['version']}" / place_of(entry, name)


def write_missing_files(folder: Folder, con: Connection) -> None:
    for entry in evidence_entries(con):
        for name in entry["details"]["documents"]:
            if not (path := file_of(folder, entry, name)).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as draft:
                    draft.write_bytes(read_document(con, entry, name))
