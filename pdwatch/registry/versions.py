"""Model versions, and which of them is in force. The warehouse is the authority on both."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from importlib import resources
from typing import Any

from pdwatch.data.hashes import sha256
from pdwatch.data.runs import latest_published
from pdwatch.data.warehouse import Connection, records, scalar
from pdwatch.errors import InputError, PdwatchError
from pdwatch.months import add_months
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
        if sha256(self.document) != self.sha256:
            raise PdwatchError(
                f"The stored model {self.model} version {self.version} does not match its hash. "
                "It was changed outside pdwatch: restore the workspace from a copy."
            )

    @property
    def notice(self) -> str:
        return f"{self.model} version {self.version} is a starter model. It rests on {self.fitted_on.rstrip('.')}."

    def is_hindsight(self, as_of: date) -> bool:
        return self.cutoff is not None and as_of < self.cutoff


def draft_version(model: str, number: int, document: str) -> Version:
    """Return a version that can score, whether or not it is registered."""
    head = json.loads(document)
    cutoff = date.fromisoformat(head["cutoff"]) if head.get("cutoff") else None
    return Version(model, number, head["kind"], head["starter"], head["fitted_on"], cutoff, sha256(document), document)


def next_number(con: Connection, model: str) -> int:
    return int(scalar(con, "SELECT count(*) + 1 FROM internal.models WHERE model = ?", model))


def add_version(con: Connection, model: str, document: str) -> Version:
    added = draft_version(model, next_number(con, model), document)
    con.execute("INSERT INTO internal.models VALUES (?, ?, ?, ?, ?, ?, ?, ?)", list(vars(added).values()))
    return added


def _shipped_starter(name: str) -> str:
    return (resources.files("pdwatch.registry") / "starters" / f"{name}.json").read_text("utf-8")


def _edition(document: str) -> int:
    return int(json.loads(document).get("starter_edition", 1))


def newer_starters(con: Connection) -> list[Version]:
    """Return this release's starters of a later edition than any that the workspace has, not yet registered."""
    had = [(version.model, _edition(version.document)) for version in all_versions(con) if version.starter]
    shipped = (draft_version(name, next_number(con, name), _shipped_starter(name)) for name in STARTERS)
    return [
        new for new in shipped if all(edition < _edition(new.document) for name, edition in had if name == new.model)
    ]


def upgrade_notices(con: Connection) -> list[str]:
    names = " and ".join(version.model for version in newer_starters(con))
    said = f"This release has newer starters ({names}). `pdwatch upgrade` registers them as candidates."
    return [said] if names else []


def install_starters(con: Connection) -> None:
    for name in STARTERS:
        added = add_version(con, name, _shipped_starter(name))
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
    """Return, for each model, the version that the ledger's last decision in effect by then names."""
    return in_force_in_each(con, [as_of])[0]


def in_force_in_each(con: Connection, months: Sequence[date]) -> list[list[Version]]:
    rows = records(
        con,
        """SELECT as_of, models.* FROM internal.models JOIN (
            SELECT as_of, model, version, action FROM internal.ledger, unnest(?::DATE[]) months(as_of)
            WHERE action IN ('install', 'approve', 'rollback', 'retire') AND coalesce(effective_from <= as_of, TRUE)
            QUALIFY entry = max(entry) OVER (PARTITION BY as_of, model)
        ) USING (model, version) WHERE action <> 'retire' ORDER BY model""",
        list(months),
    )
    found = [(row.pop("as_of"), Version(**row)) for row in rows]
    return [[version for as_of, version in found if as_of == month] for month in months]


def waiting(con: Connection) -> list[Version]:
    """Return the candidates that await a decision."""
    decided = "SELECT model, version FROM internal.ledger WHERE action IN ('install', 'approve', 'reject')"
    rows = records(con, f"FROM internal.models ANTI JOIN ({decided}) USING (model, version) ORDER BY model, version")
    return [Version(**row) for row in rows]


def find_version(con: Connection, model: str, number: int) -> Version:
    for row in records(con, "FROM internal.models WHERE model = ? AND version = ?", model, number):
        return Version(**row)
    require_model(con, model)
    raise InputError(f"{model} has no version {number}. `pdwatch models {model}` lists those that it has.")


def require_model(con: Connection, model: str) -> None:
    names = [name for (name,) in con.execute("SELECT DISTINCT model FROM internal.models ORDER BY 1").fetchall()]
    if model not in names:
        raise InputError(f"There is no model {model!r}. The workspace's own are {', '.join(names)}.")


def versions_named(con: Connection, numbers: Mapping[str, int]) -> list[Version]:
    return [find_version(con, model, number) for model, number in sorted(numbers.items())]


def next_month(con: Connection) -> date | None:
    """Return the first month that a decision can still affect. None while nothing is published."""
    latest = latest_published(con)
    return add_months(latest, 1) if latest else None


def now_in_force(con: Connection) -> list[Version]:
    """Return the versions that will score the next month."""
    return in_force(con, next_month(con) or date.min)


def latest_decided(con: Connection, model: str) -> Version | None:
    """Return the version that is in force once every decision has taken effect."""
    return next((version for version in in_force(con) if version.model == model), None)


def proposal_of(con: Connection, model: str, number: int) -> dict[str, Any]:
    """Return the details that the ledger holds of a version's making. An installed starter has none."""
    query = "SELECT details FROM internal.ledger WHERE action = 'propose' AND model = ? AND version = ?"
    return dict(json.loads(scalar(con, query, model, number) or "{}"))
