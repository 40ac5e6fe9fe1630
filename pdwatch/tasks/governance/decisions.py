"""Makes a decision on a model under the lock, and lists the versions that there are to decide on."""

import logging
from collections.abc import Callable
from typing import Any

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, reading
from pdwatch.registry.decisions import Decision
from pdwatch.registry.evidence import EVIDENCE_PAGE, evidence_entries, file_of
from pdwatch.registry.history import version_history
from pdwatch.registry.issues import with_conditions_raised
from pdwatch.registry.lone_acts import ask_about_decision
from pdwatch.registry.recording import changing_record, recording
from pdwatch.registry.unconfirmed import unconfirmed_notices
from pdwatch.registry.versions import require_model

log = logging.getLogger(__name__)


def decide(folder: Folder, command: str, decision: Callable[[Connection], Decision]) -> Decision:
    """Check the record, make the decision in one transaction, and bring MLflow up to date."""
    with changing_record(folder, command), recording(folder) as con:
        for notice in unconfirmed_notices(con):  # the evidence may be older than the change
            log.warning("%s", notice)
        made = decision(con)
        ask_about_decision(con, folder.stated_settings, made)
        return with_conditions_raised(con, made)


def list_versions(folder: Folder, model: str | None = None) -> list[dict[str, Any]]:
    """Return each version's history, with the path of its latest evidence."""
    with reading(folder) as con:
        if model is not None:
            require_model(con, model)
        pages = {(e["model"], e["version"]): str(file_of(folder, e, EVIDENCE_PAGE)) for e in evidence_entries(con)}
        rows = [row for row in version_history(con) if model in (None, row["model"])]
    return [row | {"evidence": pages.get((row["model"], row["version"]))} for row in rows]
