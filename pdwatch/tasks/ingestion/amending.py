"""Changes batches that are already loaded: says more about them, or withdraws them."""

import logging
from collections.abc import Iterable

from pdwatch.data.batches import ReadOptions, amend_batch, batch_in_use, batch_row
from pdwatch.data.folder import Folder
from pdwatch.data.tables import STATEMENTS
from pdwatch.data.warehouse import now, writing
from pdwatch.errors import InputError
from pdwatch.registry.data_changes import enter_withdrawal
from pdwatch.registry.settings_record import enter_settings
from pdwatch.tasks.ingestion.firm_details import note_on_withdrawal
from pdwatch.tasks.ingestion.loading import check_known_on, with_waiting_notices
from pdwatch.tasks.ingestion.storing import LoadedFile

log = logging.getLogger(__name__)


def amend_batches(folder: Folder, batches: Iterable[int], options: ReadOptions) -> list[LoadedFile]:
    """Say when batches of statements were received, or that they were corrections, without their files."""
    said = ReadOptions(correction=options.correction, known_on=options.known_on)
    if said == ReadOptions() or said != options:
        raise InputError("--batch takes --known-on or --correction, and no other option.")
    check_known_on(said)
    outcomes = []
    with folder.locked("load"), writing(folder) as con:
        for batch in dict.fromkeys(batches):
            file, table = batch_in_use(con, batch)
            if table is not STATEMENTS:
                raise InputError(f"Batch {batch} is of {table.name}, and --batch is for statements.")
            how = [f"as received by {said.known_on}"] * bool(said.known_on) + ["as corrections"] * said.correction
            note = f"The statements of batch {batch} now count {' and '.join(how)}."
            amendment = amend_batch(con, batch, said, now())
            outcomes.append(LoadedFile(file, "loaded", table.name, amendment, 0, (note,), amends=batch))
    outcomes = with_waiting_notices(folder, outcomes)
    for note in (note for outcome in outcomes for note in outcome.notes):
        log.warning("%s", note)
    return outcomes


def withdraw(folder: Folder, batch_id: int) -> dict[str, object]:
    with folder.locked("withdraw"):
        enter_settings(folder)
        with writing(folder) as con:
            change, batch = enter_withdrawal(con, batch_id, folder.stated_settings), batch_row(con, batch_id)
            kept = note_on_withdrawal(con, batch_id)
    for warning in (*change.warnings, *kept):
        log.warning("%s", warning)
    return batch
