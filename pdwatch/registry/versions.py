"""Model versions, and which of them is in force. The warehouse is the authority on both."""

import hashlib
import json
from dataclasses import dataclass
from datetime import date
from importlib import resources

from pdwatch.data.warehouse import Connection, records, scalar
from pdwatch.errors import PdwatchError
from pdwatch.registry import ledger

STARTERS = ("statement", "market", "shadow")


@dataclass(frozen=True)
class Version:
    model: str
    version: int
    kind: str
    starter: bool
    fitted_on: str
    cutoff: date | None
    sha256: str
    document: str

    def __post_init__(self) -> None:
        if _sha256(self.document) != self.sha256:
            raise PdwatchError(
                f"The stored model {self.model} version {self.version} does not match its hash. "
                "It was changed outside pdwatch: restore the workspace from a copy."
            )

    @property
    def notice(self) -> str:
        return f"{self.model} version {self.version} is a starter model. It rests on {self.fitted_on.rstrip('.')}."

    def is_hindsight(self, as_of: date) -> bool:
        return self.cutoff is not None and as_of < self.cutoff


def _sha256(document: str) -> str:
    return hashlib.sha256(document.encode()).hexdigest()


def add_version(con: Connection, model: str, document: str) -> Version:
    head = json.loads(document)
    added = Version(
        model=model,
        version=scalar(con, "SELECT count(*) + 1 FROM internal.models WHERE model = ?", model),
        kind=head["kind"],
        starter=head["starter"],
        fitted_on=head["fitted_on"],
        cutoff=date.fromisoformat(head["cutoff"]) if head.get("cutoff") else None,
        sha256=_sha256(document),
        document=document,
    )
    con.execute("INSERT INTO internal.models VALUES (?, ?, ?, ?, ?, ?, ?, ?)", list(vars(added).values()))
    return added


def install_starters(con: Connection) -> None:
    for name in STARTERS:
        document = (resources.files("pdwatch.registry") / "starters" / f"{name}.json").read_text("utf-8")
        added = add_version(con, name, document)
        ledger.record(
            con,
            "install",
            model=name,
            version=added.version,
            reason="starter model",
            details={"model_sha256": added.sha256},
        )


def all_versions(con: Connection) -> list[Version]:
    return [Version(**row) for row in records(con, "FROM internal.models ORDER BY model, version")]


def in_force(con: Connection, as_of: date = date.max) -> list[Version]:
    """For each model, the version that the ledger's last decision in effect by then names."""
    rows = records(
        con,
        """SELECT models.* FROM internal.models JOIN (
            SELECT model, version, action FROM internal.ledger
            WHERE action IN ('install', 'approve', 'rollback', 'retire') AND coalesce(effective_from <= ?, TRUE)
            QUALIFY entry = max(entry) OVER (PARTITION BY model)
        ) USING (model, version) WHERE action <> 'retire' ORDER BY model""",
        as_of,
    )
    return [Version(**row) for row in rows]


def starter_notices(versions: list[Version]) -> list[str]:
    return [version.notice for version in versions if version.starter]
