"""Computes a recorded review again from the batches, runs, settings and day that it saw."""

from dataclasses import replace

import pdwatch
from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading
from pdwatch.registry import ledger, reviews
from pdwatch.registry.attachments import read_document
from pdwatch.registry.integrity import require_intact
from pdwatch.registry.method import METHOD_REVISION
from pdwatch.tasks.monitoring.review_pack import Review, draft_review
from pdwatch.tasks.monitoring.review_record import RECORDS
from pdwatch.tasks.monitoring.review_scope import settle_scope
from pdwatch.tasks.monitoring.reviewing import assess
from pdwatch.validation.reproduction import differences
from pdwatch.wording import counted


def reproduce_review(folder: Folder, review_id: int) -> Review:
    """Return the findings as computed now, and whether they match. It records nothing, and restores missing files."""
    with reading(folder) as con:
        require_intact(ledger.chain_faults(con))
        entries = reviews.entries_of(con, review_id)
        record = RECORDS.validate_json(read_document(con, entries[0], reviews.RECORD))
        reviews.restore_pack(folder, con, entries[-1])
    settings = record.settings.model_copy(update={"operations": folder.settings.operations})
    scope = settle_scope(replace(folder, settings=settings), record.request, record.seen)
    draft = draft_review(scope, [assess(scope, scorer) for scorer in scope.scorers])
    differing = differences(record.figures, draft.figures)
    said = f"Review {review_id} is reproduced: all its findings and tables match those recorded on {record.seen.today}."
    if differing:
        said = f"Review {review_id} is not reproduced: {counted(len(differing), 'result')} changed."
        if (record.code_version, record.method_revision) != (pdwatch.__version__, METHOD_REVISION):
            said += (
                f" It was made by pdwatch {record.code_version} with revision {record.method_revision} of the method, "
                f"and this is {pdwatch.__version__} with revision {METHOD_REVISION}."
            )
    notices = [*draft.notices, *scope.data_notes, *reviews.changed_files(folder, entries[-1]), said]
    report, workbook, document = reviews.pack_files(folder, entries[0]["details"]["stem"])
    return Review(report, workbook, draft.findings, notices, review_id, document, not differing, differing)
