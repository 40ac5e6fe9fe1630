"""What is stored of a review so that it can be computed again, and how it is entered in the ledger."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from pydantic import ConfigDict, TypeAdapter

import pdwatch
from pdwatch.data.folder import Folder
from pdwatch.data.settings import Settings
from pdwatch.data.warehouse import reading
from pdwatch.months import numbered_month
from pdwatch.registry import reviews
from pdwatch.registry.attachments import record_with_documents
from pdwatch.registry.method import METHOD_REVISION
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.recording import check_record, recording
from pdwatch.tasks.monitoring.review_request import ReviewRequest
from pdwatch.tasks.monitoring.review_scope import Scope
from pdwatch.tasks.scoring.snapshot import Seen
from pdwatch.validation.reproduction import Figures


@dataclass(frozen=True)
class Record:
    __pydantic_config__ = ConfigDict(ser_json_inf_nan="constants")

    request: ReviewRequest
    seen: Seen
    settings: Settings
    """Those that affect results, with every value, since a later release may have other defaults."""
    code_version: str
    method_revision: int
    figures: Figures

    @classmethod
    def of(cls, scope: Scope, figures: Figures) -> "Record":
        snapshot, request = scope.snapshot, scope.request
        if request.version:  # another model may one day have a version of that number
            request = replace(request, model=scope.scorers[0].model)
        seen = Seen(snapshot.inputs.batches, max(scope.pds.runs.values(), default=0) + 1, snapshot.today)
        return cls(request, seen, snapshot.settings.affecting_results(), pdwatch.__version__, METHOD_REVISION, figures)


RECORDS = TypeAdapter(Record)


def record_review(
    scope: Scope, record: Record, status: str, by: str | None, pack: Callable[[int], Mapping[str, bytes]]
) -> tuple[int, str]:
    """Store the review with the documents that `pack` makes for its id. Return that id, and its files' name.

    The documents are made before the lock is taken, and again if another review has taken their id meanwhile.
    """
    folder, settings = scope.snapshot.folder, scope.snapshot.settings
    models = sorted({scorer.model for scorer in scope.scorers})
    details = {
        "models": ", ".join(models),
        "versions": sorted({(one.model, one.version) for one in scope.scorers if one.version}),
        "owners": [owner for model, owner in settings.inventory.owner.items() if model in models],
        "cohort_from": numbered_month(scope.first),
        "cohort_to": numbered_month(scope.last),
        "policy_hash": settings.policy.policy_hash(),
        "batches": record.seen.batches,
        "status": status,
    }
    while True:
        review_id = _next_id(folder)
        documents, stem = pack(review_id), scope.request.file_stem(str(review_id))
        with folder.locked("review"):
            if _next_id(folder) != review_id:
                continue
            check_record(folder)
            with recording(folder) as con:
                record_with_documents(
                    con,
                    "review",
                    {**documents, reviews.RECORD: RECORDS.dump_json(record)},
                    details | {"review_id": review_id, "stem": stem},
                    who=by,
                    model=models[0] if len(models) == 1 else None,
                    reason=scope.request.command,
                )
            reviews.write_pack_files(folder, stem, documents)
            sync_mlflow(folder)
        return review_id, stem


def _next_id(folder: Folder) -> int:
    with reading(folder) as con:
        return reviews.next_review_id(con)
