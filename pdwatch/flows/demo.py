"""The demo: the monthly run over the simulated years, with a risk team that answers it at a few meetings."""

from datetime import date
from pathlib import Path

from prefect import flow

from pdwatch.data.folder import Folder
from pdwatch.flows.development import make_candidates, propose_candidates
from pdwatch.flows.engine import as_task
from pdwatch.flows.mirror import mirror_in_mlflow
from pdwatch.flows.monthly import publish_months
from pdwatch.months import add_months, month_range
from pdwatch.tasks.governance.demo_team import DemoSummary, Team
from pdwatch.tasks.governance.issue_tracking import update_issues
from pdwatch.tasks.governance.run_summary import summarise
from pdwatch.tasks.monitoring.report import write_report
from pdwatch.tasks.scoring.planning import plan_run
from pdwatch.tasks.workspaces.demo import tell_of_the_cycle

# A version that is approved at the last of these still has mature cohorts by the end.
_MEETINGS = (date(2023, 4, 30), date(2023, 7, 31), date(2023, 10, 31))


@flow(persist_result=False)
def demonstration(workspace: Path, first: date, last: date) -> DemoSummary:
    """Run a backfill up to each meeting and then to the end. The team acts on whatever each one finds."""
    folder, published = Folder.open(workspace), []
    team = Team(folder)
    team.retire_shadow_model()
    for stop in (*(meeting for meeting in _MEETINGS if meeting >= first), last):
        if team.has_refitted and stop < last:
            continue
        with folder.locked("demo"):
            plan = as_task(plan_run)(folder, month_range(first, stop), None, True)
            published += publish_months(plan, None)
            as_task(update_issues, stop)(folder)
            proposed = propose_candidates(folder, stop)
        team.meet(stop, proposed if stop < last else [])
        first = add_months(stop, 1)
    with folder.locked("demo"):
        team.await_decision(last, make_candidates(folder, team.requests()))
        report = as_task(write_report, last)(folder, last)
        mirror_in_mlflow(folder)
    story = [*tell_of_the_cycle(folder), *team.minutes]
    return DemoSummary(**vars(summarise(plan, published, report, proposed)), story=story, commands=team.commands())
