"""Keeps the rows that a load left out, in a file that can be mended and loaded."""

from pathlib import Path

from pdwatch.data.exports import write_csv
from pdwatch.data.files.conversion import Converted
from pdwatch.data.files.headings import plain_name
from pdwatch.data.folder import replacing
from pdwatch.data.hashes import sha256
from pdwatch.data.tables import DEFAULTS, Table
from pdwatch.wording import counted


def write_refused(reports: Path, source: Path, file_hash: str, sheet: str | None, file: Converted) -> Path:
    # Another reading of the same file may refuse other rows, and must not overwrite these.
    mark = sha256(f"{file_hash}{sheet}{file.used}")[:8]
    path = reports / "refused" / f"{plain_name(sheet or source.stem)[:50]}-{mark}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = ([row.position, row.cause, *row.cells, *[""] * (len(file.header) - len(row.cells))] for row in file.refused)
    with replacing(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as out:
        write_csv(["refused_row", "refused_because", *file.header], rows, out)
    return path


def refusal_note(file: Converted, table: Table, written: Path | None) -> str:
    first = file.refused[0]
    note = f"{file.name}, row {first.position}: {first.cause}. {counted(len(file.refused), 'row')} "
    note += f"left out, and written to {written}." if written else "would be left out."
    if table.snapshot:
        note += " A load replaces a whole snapshot, so mend them in the full file and load that again."
    if table is DEFAULTS:
        note += " Until they are loaded, those firms count as not having defaulted."
    return note
