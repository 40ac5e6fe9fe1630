"""Stores the names and codes that stand beside a file's statements or loans, as a batch of `firms`."""

from dataclasses import replace
from datetime import datetime

from pdwatch.data.batches import ReadOptions, Source, store_batch
from pdwatch.data.files.conversion import Converted
from pdwatch.data.files.firm_details import contradictions, new_details
from pdwatch.data.tables import FIRMS
from pdwatch.data.warehouse import Connection
from pdwatch.wording import counted


def store_details(con: Connection, source: Source, file: Converted, batch_id: int, loaded_at: datetime) -> list[str]:
    """Fill in what `firms` lacks, and return the notes on it. What `firms` already says stands."""
    if file.details is None:
        return []
    notes, rows = contradictions(con, file.name, file.details), new_details(con, file.details)
    if len(rows):
        options = ReadOptions(sheet=source.options.sheet, details_of=batch_id)
        firms = replace(file, rows=rows, other_columns=[], assumed_columns=("role",))
        own = store_batch(con, replace(source, table=FIRMS, options=options), firms, loaded_at)
        listed = ", ".join(file.details.column_names[2:])
        notes.append(f"{file.name}: the {listed} of {counted(len(rows), 'firm')} went to firms, as batch {own}.")
    return notes


def note_on_withdrawal(con: Connection, batch_id: int) -> list[str]:
    query = "SELECT batch_id FROM batches WHERE (options ->> 'details_of')::INTEGER = ? AND withdrawn_at IS NULL"
    return [
        f"Batch {own} holds the names and codes from the same file, and stays in use. If they are wrong, withdraw it."
        for (own,) in con.execute(query, [batch_id]).fetchall()
    ]
