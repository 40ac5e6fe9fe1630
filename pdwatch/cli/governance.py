"""The commands that make candidates, decide on them, and audit the record."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from pdwatch.cli.app import By, Json, Reason, app, month_option, show, workspace_at
from pdwatch.cli.console import say, say_table
from pdwatch.cli.summaries import show_notices

if TYPE_CHECKING:
    from pdwatch.registry.decisions import Decision
    from pdwatch.tasks.development.candidates import Candidate
    from pdwatch.tasks.governance.audit import Audit

Name = Annotated[str, Argument(help="The model's name.")]
Number = Annotated[int, Argument(help="Its version.")]
Proposer = Annotated[str | None, Option(metavar="WHO", help="Your name. Without one, the version needs two approvers.")]
Target1y = Annotated[float | None, Option(help="The long-run one-year default rate, as a fraction.")]
Target5y = Annotated[float | None, Option(help="The long-run cumulative five-year default rate, as a fraction.")]
Effective = Annotated[str | None, month_option("The first month that it scores; by default the next to be published.")]


@app.command()
def fit(
    context: Context,
    name: Name,
    spec: Annotated[
        str | None,
        Option(metavar="PRESET|FILE", help="auto, large-firm, middle-market, mexico, market, shadow, or a TOML file."),
    ] = None,
    until: Annotated[str | None, month_option("Use only what was known by then.")] = None,
    by: Proposer = None,
    target_1y: Target1y = None,
    target_5y: Target5y = None,
    as_json: Json = False,
) -> None:
    """Develop a candidate model on your own data."""
    made = workspace_at(context.obj).fit(name, spec=spec, until=until, by=by, target_1y=target_1y, target_5y=target_5y)
    show(made, _show_candidate, as_json)


@app.command()
def spec(preset: Annotated[str, Argument(help="auto, large-firm, middle-market, mexico, market or shadow.")]) -> None:
    """Print a preset, to save and edit as your own spec."""
    say(workspace_at(Path()).spec(preset).rstrip())


@app.command()
def recalibrate(
    context: Context,
    name: Name,
    kind: Annotated[
        str,
        Option(
            metavar="level|map|full",
            help="What to refit: the central tendency, the map from score to PD, or everything.",
        ),
    ] = "level",
    by: Proposer = None,
    target_1y: Target1y = None,
    target_5y: Target5y = None,
    margin: Annotated[float | None, Option(help="A margin of conservatism: 0.2 adds a fifth to each PD.")] = None,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why, for the evidence and the ledger.")] = None,
    from_: Annotated[str | None, month_option("The first month whose rows it is fitted on.", "--from")] = None,
    to: Annotated[str | None, month_option("The last month whose rows it is fitted on.")] = None,
    as_json: Json = False,
) -> None:
    """Recalibrate the version in force, making a candidate."""
    workspace = workspace_at(context.obj)
    made = workspace.recalibrate(
        name,
        kind=kind,
        by=by,
        target_1y=target_1y,
        target_5y=target_5y,
        margin=margin,
        reason=reason,
        from_=from_,
        to=to,
    )
    show(made, _show_candidate, as_json)


@app.command()
def renew(
    context: Context,
    name: Name,
    version: Number,
    by: Annotated[str | None, Option(metavar="WHO", help="Your name.")] = None,
    as_json: Json = False,
) -> None:
    """Renew a candidate's evidence, against today's champion."""
    show(workspace_at(context.obj).renew(name, version, by=by), _show_candidate, as_json)


@app.command()
def upgrade(context: Context, by: Proposer = None, as_json: Json = False) -> None:
    """Register this release's newer starters as candidates."""
    show(workspace_at(context.obj).upgrade(by=by), _show_upgrade, as_json)


@app.command()
def models(
    context: Context, name: Annotated[str | None, Argument(help="Only this model.")] = None, as_json: Json = False
) -> None:
    """List the versions, their state, and when each was in force."""
    from pdwatch.tasks.governance.decisions import list_versions
    from pdwatch.tasks.workspaces.creation import open_workspace

    show(list_versions(open_workspace(context.obj), name), _show_versions, as_json)


@app.command()
def approve(
    context: Context,
    name: Name,
    version: Number,
    by: By,
    reason: Reason,
    effective: Effective = None,
    override: Annotated[bool, Option("--override", help="Approve though a gate has not been passed.")] = False,
    condition: Annotated[
        list[str] | None, Option(metavar="TEXT", help="A condition, which becomes an issue. Repeat it for more.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Put a candidate in force. It takes two different people."""
    workspace = workspace_at(context.obj)
    decision = workspace.approve(
        name, version, by=by, reason=reason, effective=effective, override=override, condition=condition or ()
    )
    show(decision, _show_decision, as_json)


@app.command()
def reject(
    context: Context,
    name: Name,
    version: Number,
    by: By,
    reason: Reason,
    effective: Annotated[str | None, Option(hidden=True)] = None,
    as_json: Json = False,
) -> None:
    """Reject a candidate permanently."""
    decision = workspace_at(context.obj).reject(name, version, by=by, reason=reason, effective=effective)
    show(decision, _show_decision, as_json)


@app.command()
def rollback(context: Context, name: Name, by: By, reason: Reason, as_json: Json = False) -> None:
    """Go back to the version before, from the next month on."""
    show(workspace_at(context.obj).rollback(name, by=by, reason=reason), _show_decision, as_json)


@app.command()
def retire(context: Context, name: Name, by: By, reason: Reason, as_json: Json = False) -> None:
    """Stop a model scoring, from the next month on."""
    show(workspace_at(context.obj).retire(name, by=by, reason=reason), _show_decision, as_json)


@app.command()
def audit(
    context: Context,
    recompute: Annotated[str | None, month_option("Also recompute this month from its run's inputs.")] = None,
    as_json: Json = False,
) -> None:
    """Print the ledger, and check the record against it.

    That covers the models, the evidence, the reviews, the results and MLflow.
    """
    result = workspace_at(context.obj).audit(recompute=recompute)
    show(result, _show_audit, as_json)
    if not result.passed:
        raise Exit(1)


def _show_candidate(made: "Candidate") -> None:
    say(f"{made.model} version {made.version} is a candidate. It scores no published PD until it is approved.\n")
    for gate in made.gates:
        say(f"{gate['status'].replace('_', ' ').upper()}: {gate['gate']}. {gate['seen']}")
    show_notices(made.notices)
    say(f"\nEvidence: {made.evidence}")
    if made.report != made.evidence:
        say(f"Development report: {made.report}")


def _show_upgrade(candidates: "list[Candidate]") -> None:
    for made in candidates:
        _show_candidate(made)
        override = "" if all(gate["status"] == "passed" for gate in made.gates) else " --override"
        say(f"To approve it: pdwatch approve {made.model} {made.version} --by NAME --reason TEXT{override}\n")
    if not candidates:
        say("The workspace already has this release's starters. `pdwatch models` shows which are in force.")


def _show_versions(rows: list[dict[str, Any]]) -> None:
    names = "model", "version", "state", "months_in_force", "made_as", "proposed_by", "approved_by"
    say_table([name.replace("_", " ") for name in names], [[row[name] for name in names] for row in rows])
    for row in rows:
        called = f"{row['model']} version {row['version']}"
        if row["state"] == "candidate":
            unpassed = f" It has not passed: {row['gates_not_passed']}." if row["gates_not_passed"] else ""
            say(f"\n{called} awaits a decision.{unpassed} Evidence: {row['evidence']}")
        elif row["starter"] and row["state"] == "in force":
            say(f"\n{called} is a starter model. It rests on {row['fitted_on'].rstrip('.')}.")


def _show_decision(decision: "Decision") -> None:
    say(decision.message)


def _show_audit(result: "Audit") -> None:
    rows = [
        [row["entry"], row["recorded_at"], row["action"], _about(row), row["who"], row["account"], row["reason"]]
        for row in result.ledger
    ]
    say_table(["entry", "at, UTC", "action", "about", "who", "account", "reason"], rows)
    say(f"\nChecked: {', '.join(result.checked)}.")
    for problem in result.problems:
        say(f"FAILED: {problem}")
    for note in result.notes:
        say(note)
    if result.passed:
        verdict = "The record is intact" if result.notes else "All match"
        say(f"{verdict}. The ledger ends with {result.ledger[-1]['hash']}.")


def _about(entry: dict[str, Any]) -> str:
    """Return the version or the month that a ledger entry concerns."""
    if "issue_id" in entry["details"]:
        return str(entry["details"]["issue_id"])
    if "review_id" in entry["details"]:
        return f"review {entry['details']['review_id']} {entry['details'].get('opinion', '')}".strip()
    if "firm_id" in entry["details"]:
        return str(entry["details"]["firm_id"])
    if not entry["model"]:
        return str(entry["details"].get("as_of", ""))[:7]
    start = f" from {entry['effective_from']:%Y-%m}" if entry["effective_from"] else ""
    override = " (override)" if entry["details"].get("override") else ""
    return f"{entry['model']} v{entry['version']}{start}{override}"
