"""The Python face of the commands.

Each method imports what it needs when called, so that a quick command doesn't pay for a slow one's libraries.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import astuple, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from pdwatch.data.folder import Folder
from pdwatch.errors import InputError
from pdwatch.months import parse_day, parse_month
from pdwatch.registry import decisions
from pdwatch.registry.decisions import Decider, Decision
from pdwatch.tasks.governance.decisions import decide, list_versions
from pdwatch.tasks.workspaces.creation import create_workspace, open_workspace
from pdwatch.tasks.workspaces.shortages import with_shortages_explained

if TYPE_CHECKING:
    import pandas as pd

    from pdwatch.dashboards.firm import Explanation
    from pdwatch.data.files.pairs import Said
    from pdwatch.registry.confirmations import Waiting
    from pdwatch.tasks.development.candidates import Candidate
    from pdwatch.tasks.governance.audit import Audit
    from pdwatch.tasks.governance.controls import Confirmation
    from pdwatch.tasks.governance.demo_team import DemoSummary
    from pdwatch.tasks.governance.issues import IssueAction
    from pdwatch.tasks.governance.month_end import FinanceWorkbook
    from pdwatch.tasks.governance.overrides import ProposedOverride
    from pdwatch.tasks.governance.run_summary import RunSummary
    from pdwatch.tasks.governance.signing import Signature
    from pdwatch.tasks.governance.status import Status
    from pdwatch.tasks.ingestion.fetching import FeedCheck, FetchSummary
    from pdwatch.tasks.ingestion.storing import LoadedFile
    from pdwatch.tasks.monitoring.review_pack import Review
    from pdwatch.tasks.scoring.scenario_pds import ScenarioPds
    from pdwatch.tasks.scoring.stress import Stress

PathLike = str | os.PathLike[str]
MonthLike = str | date


@with_shortages_explained
class Workspace:
    """A pdwatch workspace. It keeps no connection open, and reads the settings afresh for each call."""

    def __init__(self, path: PathLike = ".") -> None:
        self.path = Path(path).expanduser().resolve()

    def __repr__(self) -> str:
        return f"Workspace({str(self.path)!r})"

    def init(self, *, universe: PathLike | None = None, cycle: str | None = None) -> "Workspace":
        """Make this folder a workspace, with the starter models in force. `cycle="us"` turns on industry returns."""
        # Text may be `us`, while a path is always a file.
        listed = universe if universe is None or isinstance(universe, str) else Path(universe)
        create_workspace(self.path, universe=listed, cycle=cycle)
        return self

    def demo(self, *, firms: int = 2500, years: int = 7, seed: int = 1) -> "DemoSummary":
        """Make this folder a workspace, fill it from the simulated economy, and run its last `years`."""
        from pdwatch.tasks.workspaces.demo import build_demo

        first, last = build_demo(self.path, firms=firms, years=years, seed=seed)
        server = self._start_prefect(for_report=True)
        from pdwatch.flows.demo import demonstration

        with server:
            return demonstration(self.path, first, last)

    def load(
        self,
        *paths: PathLike,
        table: str | None = None,
        defaults_through: MonthLike | None = None,
        defaults_from: MonthLike | None = None,
        scale: float = 1.0,
        correction: bool = False,
        model: str | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
        percent: str | Iterable[str] = (),
        trust_units: bool = False,
        no_mappings: bool = False,
        skip_bad_rows: bool = False,
        dry_run: bool = False,
        known_on: date | str | None = None,
        batch: int | Iterable[int] = (),
        set: "Said" = (),
        map: "Said" = (),
        sheet: "Said" = (),
        layout: PathLike | None = None,
        encoding: str | None = None,
    ) -> list["LoadedFile"]:
        """Load files or folders. If any file is refused, none is loaded.

        `set`, `map` and `sheet` each take a dict, such as `{"Balance": "ead"}`, or texts as on the command line.
        With `batch` in place of files, `known_on` or `correction` applies to statements that are already loaded.
        """
        from pdwatch.data.batches import ReadOptions
        from pdwatch.data.files.pairs import read_pairs
        from pdwatch.tasks.ingestion.amending import amend_batches
        from pdwatch.tasks.ingestion.requests import Request, load

        options = ReadOptions(
            float(scale),
            _day(defaults_through, "--defaults-through"),
            correction,
            model=model and model.strip(),
            date_order=date_order,
            decimal=decimal,
            percent=(percent,) if isinstance(percent, str) else tuple(percent),
            skip_bad_rows=skip_bad_rows,
            values=read_pairs("set", set),
            columns=read_pairs("map", map),
            encoding=encoding,
            known_on=None if known_on is None else parse_day(known_on, "--known-on"),
            defaults_from=_day(defaults_from, "--defaults-from"),
        )
        if batches := [batch] if isinstance(batch, int) else [int(one) for one in batch]:
            if paths or dry_run or sheet or layout:
                raise InputError("--batch is for statements already loaded. Leave out the files and --dry-run.")
            return amend_batches(self._open(), batches, options)
        files = tuple(Path(path).expanduser() for path in paths)
        sheets, named = read_pairs("sheet", sheet), None if layout is None else str(layout)
        return load(self._open(), Request(files, options, table, sheets, named, no_mappings, trust_units, dry_run))

    def withdraw(self, batch: int) -> dict[str, object]:
        """Stop using a batch's rows. Returns its row of the view `batches`."""
        from pdwatch.tasks.ingestion.amending import withdraw

        return withdraw(self._open(), int(batch))

    def fetch(self, *, check: bool = False) -> "FetchSummary | list[FeedCheck]":
        """Load the inbox and pull from the feeds, or with `check` only try each feed."""
        from pdwatch.tasks.ingestion import fetching

        return fetching.check_feeds(self._open()) if check else fetching.fetch(self._open())

    def run(
        self,
        *,
        as_of: MonthLike | None = None,
        from_: MonthLike | None = None,
        restate: str | None = None,
        fail_on: str | None = None,
    ) -> "RunSummary":
        """Run the monthly flow, by default for the last whole month. `fail_on` sets the result's `reached_fail_on`."""
        from pdwatch.tasks.scoring.planning import refuse_early

        if fail_on not in (None, "amber", "red"):
            raise InputError(f"--fail-on is {fail_on!r}. Use amber or red.")
        months = _month(from_, "--from"), _month(as_of, "--as-of")
        refuse_early(folder := self._open(), *months, restate)
        server = self._start_prefect(folder, for_report=True)
        from pdwatch.flows.monthly import monthly_update

        with server:
            summary = monthly_update(self.path, *months, restate)
        return replace(summary, reached_fail_on=fail_on is not None and summary.reaches(fail_on))

    def status(self) -> "Status":
        """Return what is loaded and published, open findings, decisions waiting, and the next step."""
        from pdwatch.tasks.governance.status import workspace_status

        return workspace_status(self._open())

    def issues(
        self, issue_id: str | None = None, *, model: str | None = None, as_of: MonthLike | None = None
    ) -> "pd.DataFrame":
        """List the register of model issues, now or as it stood in a month. With an id, that one and its `history`."""
        from pdwatch.tasks.governance.issues import issues_frame

        return issues_frame(self._open(), issue_id, model, as_of)

    def issue(
        self,
        action: str,
        issue_id: str | None = None,
        *,
        by: str,
        reason: str,
        model: str | None = None,
        severity: str | None = None,
        owner: str | None = None,
        due: date | str | None = None,
        until: date | str | None = None,
    ) -> "IssueAction":
        """Raise an issue, or assign, respond to, accept or close one, as an entry in the ledger."""
        from pdwatch.tasks.governance.issues import IssueRequest, act_on_issue

        request = IssueRequest(action, issue_id, by, reason, model, severity, owner, due, until)
        return act_on_issue(self._open(), request)

    def review(
        self,
        *,
        model: str | None = None,
        version: int | None = None,
        from_: MonthLike | None = None,
        to: MonthLike | None = None,
        against_from: MonthLike | None = None,
        against_to: MonthLike | None = None,
        min_assets: float | None = None,
        min_sales: float | None = None,
        sector: str | Iterable[str] = (),
        by: str | None = None,
        commentary: PathLike | None = None,
        reproduce: int | None = None,
    ) -> "Review":
        """Write and record the validation pack for those cohorts, or with `reproduce` compute a recorded one again."""
        from pdwatch.tasks.monitoring.review_request import ReviewRequest, read_author

        request = ReviewRequest(
            model,
            version,
            _month(from_, "--from"),
            _month(to, "--to"),
            _month(against_from, "--against-from"),
            _month(against_to, "--against-to"),
            min_assets,
            min_sales,
            (sector,) if isinstance(sector, str) else tuple(sector),
        )
        if reproduce is not None:
            if request != ReviewRequest() or by or commentary:
                raise InputError("--reproduce computes a review as it was recorded, so leave out the other options.")
            from pdwatch.tasks.monitoring.review_reproduction import reproduce_review

            return reproduce_review(self._open(), int(reproduce))
        file = None if commentary is None else Path(commentary).expanduser().resolve()
        read_author(by, file)  # a mistake is refused before Prefect starts
        asked: list[Any] = [*astuple(request), by, file]
        server = self._start_prefect()
        from pdwatch.flows.review import review

        with server:
            return review(self.path, *asked)

    def sign(self, review_id: int, *, by: str, opinion: str, reason: str) -> "Signature":
        """Sign a review as approved, conditional or rejected, and write that opinion into its pack."""
        from pdwatch.tasks.governance.signing import sign_review

        folder = self._open()
        return sign_review(
            folder, int(review_id), opinion.strip().lower(), Decider(by, reason, folder.settings.approval)
        )

    def fit(
        self,
        name: str,
        *,
        spec: PathLike | None = None,
        until: MonthLike | None = None,
        by: str | None = None,
        target_1y: float | None = None,
        target_5y: float | None = None,
    ) -> "Candidate":
        """Develop a model from what was known by `until`, and register it as a candidate."""
        from pdwatch.tasks.development.fit_requests import read_recipe, request_fit

        file = spec if spec is None or isinstance(spec, str) else str(Path(spec).expanduser().resolve())
        asked = name, file, _month(until, "--until"), by, target_1y, target_5y
        read_recipe(self._open(), request_fit(*asked))  # a mistake is refused before Prefect starts
        server = self._start_prefect()
        from pdwatch.flows.development import fit

        with server:
            return fit(self.path, *asked)

    def spec(self, preset: str) -> str:
        """Return a preset's TOML, to save and edit as your own spec."""
        from pdwatch.registry.specs import preset_text

        return preset_text(preset)

    def recalibrate(
        self,
        name: str,
        *,
        kind: str = "level",
        by: str | None = None,
        target_1y: float | None = None,
        target_5y: float | None = None,
        margin: float | None = None,
        reason: str | None = None,
        from_: MonthLike | None = None,
        to: MonthLike | None = None,
    ) -> "Candidate":
        """Register a candidate made from the version in force, on the rows of the months `from_` to `to`."""
        from pdwatch.tasks.development.fit_requests import read_recipe, request_recalibration

        asked = name, kind, by, target_1y, target_5y, margin, reason, _month(from_, "--from"), _month(to, "--to")
        read_recipe(self._open(), request_recalibration(*asked))
        server = self._start_prefect()
        from pdwatch.flows.development import recalibrate

        with server:
            return recalibrate(self.path, *asked)

    def renew(self, name: str, version: int, *, by: str | None = None) -> "Candidate":
        """Make a candidate's evidence again, against the version now in force."""
        from pdwatch.tasks.development.candidates import renew_evidence

        return renew_evidence(self._open(), name, version, by)

    def upgrade(self, *, by: str | None = None) -> "list[Candidate]":
        """Register this release's starters as candidates, where they are newer than any that the workspace has."""
        from pdwatch.tasks.development.upgrading import upgrade_starters

        return upgrade_starters(self._open(), by)

    def models(self, name: str | None = None) -> "pd.DataFrame":
        """List each version, its state, and when it was in force."""
        import pandas as pd

        return pd.DataFrame(list_versions(self._open(), name))

    def approve(
        self,
        name: str,
        version: int,
        *,
        by: str,
        reason: str,
        effective: MonthLike | None = None,
        override: bool = False,
        condition: str | Iterable[str] = (),
    ) -> Decision:
        """Put a candidate in force, by default from the next month. `override` approves it though a gate has failed.

        Each `condition` becomes an issue once the version is approved.
        """
        start, conditions = _day(effective, "--effective"), [condition] if isinstance(condition, str) else [*condition]
        return self._decide(
            decisions.approve,
            name,
            by,
            reason,
            number=version,
            effective=start,
            override=override,
            conditions=conditions,
        )

    def reject(self, name: str, version: int, *, by: str, reason: str, effective: MonthLike | None = None) -> Decision:
        """Turn a candidate down, for good. That changes no month, so any `effective` is refused."""
        start = _day(effective, "--effective")
        return self._decide(decisions.reject, name, by, reason, number=version, effective=start)

    def rollback(self, name: str, *, by: str, reason: str) -> Decision:
        """Undo the model's latest approval or retirement, from the next month on."""
        return self._decide(decisions.rollback, name, by, reason)

    def retire(self, name: str, *, by: str, reason: str) -> Decision:
        """Stop a model scoring, from the next month on."""
        return self._decide(decisions.retire, name, by, reason)

    def override(
        self,
        firm: str,
        *,
        by: str,
        reason: str,
        pd: float | str | None = None,
        rating: str | None = None,
        clear: bool = False,
        until: MonthLike | None = None,
    ) -> "ProposedOverride":
        """Propose a PD or a grade in place of the model's, or with `clear` its end, for a second person to confirm."""
        from pdwatch.tasks.governance.overrides import propose_override

        return propose_override(
            self._open(), str(firm), pd=pd, rating=rating, clear=clear, until=until, who=by, reason=reason
        )

    @overload
    def confirm(self) -> "list[Waiting]": ...
    @overload
    def confirm(self, id: int | str, *, by: str, reason: str, decline: bool = False) -> "Confirmation": ...
    @overload
    def confirm(
        self, id: int | str | None, *, by: str | None, reason: str | None, decline: bool = False
    ) -> "Confirmation | list[Waiting]": ...
    def confirm(
        self, id: int | str | None = None, *, by: str | None = None, reason: str | None = None, decline: bool = False
    ) -> "Confirmation | list[Waiting]":
        """Be the second person for a change, an override or an acceptance. Without `id`, list what waits."""
        from pdwatch.tasks.governance.controls import confirm, list_waiting

        if id is None:
            if by or reason or decline:
                raise InputError("Give the ID to confirm. `pdwatch confirm`, with no options, lists what waits.")
            return list_waiting(self._open())
        if by is None or reason is None:
            raise InputError("A confirmation needs --by WHO and --reason TEXT.")
        return confirm(self._open(), str(id).strip(), by, reason, decline=decline)

    def audit(self, *, recompute: MonthLike | None = None) -> "Audit":
        """Check the record against its hashes. What is wrong is in the result's `problems`."""
        from pdwatch.tasks.governance.audit import audit

        return audit(self._open(), _day(recompute, "--recompute"))

    def score(
        self,
        file: PathLike,
        *,
        output: PathLike | None = None,
        scale: float = 1.0,
        date_order: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        trust_units: bool = False,
        map: "Said" = (),
        set: "Said" = (),
    ) -> "pd.DataFrame":
        """Give PDs for the statements in a file, now, and store nothing. The file is read as by `load`."""
        from pdwatch.data.batches import ReadOptions
        from pdwatch.data.files.pairs import read_pairs
        from pdwatch.tasks.scoring.applicants import score_applicants

        columns, values = read_pairs("map", map), read_pairs("set", set)
        options = ReadOptions(
            float(scale), date_order=date_order, decimal=decimal, encoding=encoding, columns=columns, values=values
        )
        written = None if output is None else Path(output).expanduser()
        return score_applicants(
            open_workspace(self.path, mend=False), Path(file).expanduser(), options, written, trust_units=trust_units
        )

    def calls(self, *, top: int | None = None, as_of: MonthLike | None = None) -> "pd.DataFrame":
        """List the borrowers to call and the reasons, the largest expected loss first, by default this month's."""
        from pdwatch.tasks.monitoring.published_calls import published_calls

        return published_calls(self._open(), _day(as_of, "--as-of"), top)

    def explain(
        self,
        firm: str,
        *,
        as_of: MonthLike | None = None,
        run: int | None = None,
        set: Mapping[str, float] | None = None,
    ) -> "Explanation":
        """Explain one firm's PD, by default in the latest month. `set` gives items other values, as a what-if."""
        from pdwatch.tasks.scoring.explanations import explain

        return explain(self._open(), str(firm), _day(as_of, "--as-of"), run, set)

    @overload
    def stress(
        self,
        *,
        z: float | None = None,
        sector: str | Iterable[str] = (),
        replay: MonthLike | None = None,
        as_of: MonthLike | None = None,
    ) -> "Stress": ...
    @overload
    def stress(
        self,
        *,
        scenarios: PathLike,
        years: int | None = None,
        output: PathLike | None = None,
        as_of: MonthLike | None = None,
    ) -> "ScenarioPds": ...
    def stress(
        self,
        *,
        z: float | None = None,
        sector: str | Iterable[str] = (),
        replay: MonthLike | None = None,
        as_of: MonthLike | None = None,
        scenarios: PathLike | None = None,
        years: int | None = None,
        output: PathLike | None = None,
    ) -> "Stress | ScenarioPds":
        """Stress the book to a cycle index z, by default −2, or to a past month's cycle. It publishes nothing.

        With a file of `scenarios` it gives yearly PDs instead, and writes each borrower's to `output`.
        """
        from pdwatch.tasks.scoring.scenario_pds import scenario_pds
        from pdwatch.tasks.scoring.stress import stress

        sectors = [sector] if isinstance(sector, str) else list(sector)
        if scenarios is not None:
            if z is not None or sectors or replay is not None:
                raise InputError("--scenarios does not go with --z, --replay or --sector. Put those in the file.")
            written = None if output is None else Path(output).expanduser()
            return scenario_pds(self._open(), Path(scenarios).expanduser(), years, written, _day(as_of, "--as-of"))
        if years is not None or output is not None:
            raise InputError("--years and --output need --scenarios FILE.")
        return stress(self._open(), z, sectors, _day(replay, "--replay"), _day(as_of, "--as-of"))

    def sql(self, query: str) -> "pd.DataFrame":
        """Run one read-only query."""
        from pdwatch.tasks.workspaces.queries import as_frame, run_query

        return as_frame(run_query(self._open(), query))

    def export(self, view: str, file: PathLike, *, as_of: MonthLike | None = None) -> int:
        """Write a view or a query as CSV, Excel or Parquet, by the file's ending. Returns the number of rows."""
        from pdwatch.tasks.workspaces.queries import export_view

        return export_view(self._open(), view, Path(file).expanduser(), _day(as_of, "--as-of"))

    def workbook(self, file: PathLike, *, as_of: MonthLike | None = None) -> "FinanceWorkbook":
        """Write a published month, by default the latest, as one formatted Excel file for finance."""
        from pdwatch.tasks.governance.month_end import write_finance_workbook

        return write_finance_workbook(self._open(), Path(file).expanduser(), _day(as_of, "--as-of"))

    def dashboard(self, *, port: int = 8765) -> None:
        """Serve the pages on 127.0.0.1, until interrupted."""
        from pdwatch.dashboards.server import serve
        from pdwatch.tasks.monitoring.dashboard import Dashboard

        serve(Dashboard(open_workspace(self.path, mend=False)), port, lambda address: print(address, flush=True))

    def backup(self, file: PathLike) -> Path:
        """Write a consistent copy of the whole workspace into one file."""
        from pdwatch.tasks.workspaces.backups import back_up

        return back_up(self._open(), Path(file).expanduser())

    def restore(self, file: PathLike) -> "Workspace":
        """Make this folder, which must be new or empty, the workspace that the backup holds."""
        from pdwatch.tasks.workspaces.backups import restore

        restore(Path(file).expanduser(), self.path)
        return self

    def _open(self) -> Folder:
        return open_workspace(self.path)

    def _start_prefect(self, folder: Folder | None = None, *, for_report: bool = False) -> AbstractContextManager[None]:
        folder = folder or self._open()
        from pdwatch.flows.starting import start_prefect

        return start_prefect(folder, for_report=for_report)

    def _decide(self, action: Callable[..., Decision], name: str, by: str, reason: str, **options: object) -> Decision:
        folder = self._open()
        decider = Decider(by, reason, folder.settings.approval)
        return decide(folder, action.__name__, partial(action, model=name, by=decider, **options))


def _day(given: MonthLike | None, option: str) -> date | None:
    return None if given is None else parse_month(given, option)


def _month(given: MonthLike | None, option: str) -> str | None:
    return None if given is None else f"{parse_month(given, option):%Y-%m}"
