"""Each version's state, and when it was in force, as the ledger tells it."""

from datetime import date

from pdwatch.data.warehouse import Connection
from pdwatch.months import add_months
from pdwatch.registry import ledger
from pdwatch.registry.ledger import Entry
from pdwatch.registry.versions import all_versions, next_month
from pdwatch.validation.findings import Row

_CHANGES = ("install", "approve", "rollback", "retire")


def _periods_in_force(entries: list[Entry]) -> list[Row]:
    """Return each period's `model`, `version`, and `first` and `last` month, which are None where it is open."""
    periods: list[Row] = []
    for entry in (one for one in entries if one["action"] in _CHANGES):
        start = entry["effective_from"] or date.min
        # A later decision overrules an earlier one from its own first month.
        periods = [one for one in periods if one["model"] != entry["model"] or (one["first"] or date.min) < start]
        for one in periods:
            if one["model"] == entry["model"]:
                one["last"] = min(one["last"] or date.max, add_months(start, -1))
        if entry["action"] != "retire":
            periods.append(
                {"model": entry["model"], "version": entry["version"], "first": entry["effective_from"], "last": None}
            )
    return periods


def version_history(con: Connection, as_of: date | None = None) -> list[Row]:
    """Return each version's state for the next month, or for a published one as it stood while that was the latest."""
    entries = ledger.entries(con, *_CHANGES, "propose", "renew", "endorse", "reject", as_of=as_of)
    periods, upcoming = _periods_in_force(entries), as_of or next_month(con) or date.min
    rows = []
    for version in all_versions(con):
        key = {"model": version.model, "version": version.version}
        own = [entry for entry in entries if key.items() <= entry.items()]
        if as_of and not own:
            continue
        spans = [span for span in periods if key.items() <= span.items()]
        rows.append(
            {
                **key,
                "kind": version.kind,
                "state": _state(own, spans, upcoming),
                "months_in_force": "; ".join(map(_span, spans)),
                **_provenance(own),
                "cutoff": version.cutoff,
                "starter": version.starter,
                "fitted_on": version.fitted_on,
                "sha256": version.sha256,
            }
        )
    return rows


def _provenance(entries: list[Row]) -> Row:
    """Say who made and approved a version, from its entries. Renewing its evidence ends any earlier approval."""
    evidence = [entry for entry in entries if entry["action"] in ("propose", "renew")]
    if not evidence:
        return {"made_as": "starter", "proposed_by": None, "approved_by": None, "gates_not_passed": None}
    proposal, latest = evidence[0], evidence[-1]
    since = [entry for entry in entries if entry["entry"] > latest["entry"]]
    approvers = [entry["who"] for entry in since if entry["action"] in ("endorse", "approve")]
    unpassed = [gate["gate"] for gate in latest["details"]["gates"] if gate["status"] != "passed"]
    return {
        "made_as": proposal["details"]["made_as"],
        "proposed_by": proposal["who"] or proposal["details"]["proposer"],
        "approved_by": ", ".join(approvers) or None,
        "gates_not_passed": "; ".join(unpassed) or None,
    }


def _state(entries: list[Row], spans: list[Row], upcoming: date) -> str:
    actions = [entry["action"] for entry in entries]
    if any((span["first"] or date.min) <= upcoming <= (span["last"] or date.max) for span in spans):
        return "in force"
    if any((span["first"] or date.min) > upcoming for span in spans):
        return "scheduled"
    if not {"install", "approve"} & set(actions):
        return "rejected" if "reject" in actions else "candidate"
    return "retired" if actions[-1] == "retire" else "replaced"


def _span(span: Row) -> str:
    first = f"{span['first']:%Y-%m}" if span["first"] else "the start"
    return f"{first} to {span['last']:%Y-%m}" if span["last"] else f"from {first}"
