import json

import yaml

from pdwatch.telemetry import SWITCHES
from tests.flows.operations.services import ROOT, exported


def test_the_projects_deployments_are_the_workspaces_but_for_the_path(desk):
    desk.status()
    text = (desk.path / "prefect.yaml").read_text(encoding="utf-8")
    expected = yaml.safe_load(
        text.replace(json.dumps(str(desk.path), ensure_ascii=False), '"{{ $PDWATCH_WORKSPACE }}"')
    )
    assert yaml.safe_load((ROOT / "prefect.yaml").read_text(encoding="utf-8")) == expected


def test_a_copy_points_at_itself_and_keeps_the_users_edits(desk, tmp_path):
    file = desk.path / "prefect.yaml"
    file.write_text(file.read_text(encoding="utf-8").replace("0 6 2 * *", "0 9 3 * *"), encoding="utf-8")
    copy = desk.copy(tmp_path / "Zürich: #2")
    copy.status()
    deployments = yaml.safe_load((copy.path / "prefect.yaml").read_text(encoding="utf-8"))["deployments"]
    assert {one["parameters"]["workspace"] for one in deployments} == {str(copy.path)}
    assert deployments[0]["schedules"][0]["cron"] == "0 9 3 * *"


def test_the_manual_sets_every_telemetry_switch():
    assert SWITCHES.items() <= exported().items()
