"""Reviews and their signatures. The warehouse keeps each one's documents, and the ledger their hashes."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from pdwatch.data.folder import Folder, replacing
from pdwatch.data.hashes import sha256
from pdwatch.data.warehouse import Connection
from pdwatch.errors import InputError, PdwatchError
from pdwatch.registry import ledger
from pdwatch.registry.attachments import read_document
from pdwatch.registry.ledger import Entry

RECORD = "record.json"
"""What the review saw, and its figures. It alone of the documents is no file of the pack."""
REPORT, WORKBOOK, DOCUMENT = PACK = "pack.html", "pack.xlsx", "pack.docx"


def next_review_id(con: Connection) -> int:
    return len(ledger.entries(con, "review")) + 1


def entries_of(con: Connection, review_id: int) -> list[Entry]:
    """Return the review's entry, and then its signature's if it has one."""
    entries = [one for one in ledger.entries(con, "review", "sign") if one["details"].get("review_id") == review_id]
    if not entries:
        raise InputError(f'There is no review {review_id}. `pdwatch sql "FROM reviews"` lists them.')
    return entries


def pack_file(folder: Folder, stem: str, name: str) -> Path:
    return folder.reports / "reviews" / f"{stem}{Path(name).suffix}"


def pack_files(folder: Folder, stem: str) -> list[Path]:
    """Return the paths of the report, the workbook and the Word document."""
    return [pack_file(folder, stem, name) for name in PACK]


def write_pack_files(folder: Folder, stem: str, documents: Mapping[str, bytes]) -> None:
    for name, content in documents.items():
        path = pack_file(folder, stem, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)


def restore_pack(folder: Folder, con: Connection, entry: Entry) -> None:
    """Write whichever of the entry's files are missing."""
    stem = entry["details"]["stem"]
    missing = (name for name in PACK if not pack_file(folder, stem, name).exists())
    write_pack_files(folder, stem, {name: read_document(con, entry, name) for name in missing})


def changed_files(folder: Folder, entry: Entry) -> Iterator[str]:
    """Yield a sentence for each file of the pack that is not as the entry recorded it."""
    details = entry["details"]
    for name in PACK:
        path = pack_file(folder, details["stem"], name)
        if path.exists() and sha256(path.read_bytes()) != details["documents"][name]:
            yield (
                f"{path} is not as review {details['review_id']} recorded it. Move it elsewhere, and "
                f"`pdwatch review --reproduce {details['review_id']}` writes it again from the warehouse."
            )


def review_faults(folder: Folder, con: Connection) -> Iterator[str]:
    """Yield a sentence for each stored document, and each file of a pack, that does not match the ledger."""
    entries = ledger.entries(con, "review", "sign")
    for entry in entries:
        for name in entry["details"]["documents"]:
            try:
                read_document(con, entry, name)
            except PdwatchError as error:
                yield str(error)
    for latest in {entry["details"]["review_id"]: entry for entry in entries}.values():
        yield from changed_files(folder, latest)
