import shutil

import duckdb
import mlflow
import pytest

from tests.conftest import LAST


def store(workspace):
    return f"sqlite:///{workspace.path / 'mlflow.db'}"


def test_the_starters_are_in_force_in_the_warehouse_and_in_mlflow(desk):
    assert [(row["model"], row["version"]) for row in desk.status().models] == [
        ("market", 1),
        ("shadow", 1),
        ("statement", 1),
    ]
    client = mlflow.MlflowClient(store(desk), store(desk))
    for model, sha256 in desk.rows("SELECT model, sha256 FROM models"):
        assert client.get_model_version_by_alias(model, "champion").tags["pdwatch.sha256"] == sha256
    assert not list(desk.path.rglob("*.pkl"))


def test_each_run_logs_its_headline_figures_once(published):
    client = mlflow.MlflowClient(store(published))
    runs = client.search_runs([client.get_experiment_by_name("monthly runs").experiment_id])
    logged = {run.info.run_name: run.data.metrics for run in runs}
    assert len(runs) == len(logged) == 14
    loss = published.value(f"SELECT sum(expected_loss) FROM portfolios WHERE as_of = '{LAST}-28'")
    assert logged[LAST]["expected_loss"] == pytest.approx(loss)


@pytest.mark.slow
def test_a_copy_works_with_its_original_deleted(desk, tmp_path, monkeypatch):
    desk.give(
        "statements",
        "firm_id,period_end,total_assets,equity,sales,ebit,net_income\nA,2019-12-31,9e8,4e8,8e8,9e7,5e7",
    )
    desk.run(as_of="2020-06")
    copy = desk.copy(tmp_path / "a folder with spaces é")
    shutil.rmtree(desk.path)
    copy.run(as_of="2020-07")
    assert not desk.path.exists()
    assert str(copy.path) in (copy.path / "prefect.yaml").read_text(encoding="utf-8")

    monkeypatch.setenv("MLFLOW_TRACKING_URI", store(copy))
    monkeypatch.setenv("MLFLOW_ALLOW_PICKLE_DESERIALIZATION", "false")
    model = mlflow.pyfunc.load_model("models:/statement@champion")
    items = copy.sql("SELECT total_assets, equity, sales, ebit, net_income FROM statements")
    assert model.predict(items)["pd_1y"].item() == copy.value("SELECT pd_1y FROM pds WHERE as_of = '2020-07-31'")


@pytest.mark.slow
def test_two_copies_in_one_process_each_keep_their_own_evidence(pending, tmp_path):
    """Their MLflow runs have the same ids, by which MLflow's client remembers where a run's files are."""
    other = pending.copy(tmp_path / "other")
    for workspace in (pending, other):
        workspace.renew("statement", 2)
    assert [workspace.audit().problems for workspace in (pending, other)] == [[], []]


def test_a_model_edited_in_the_warehouse_does_not_score(ready):
    with duckdb.connect(ready.path / "warehouse.duckdb") as con:
        con.execute("UPDATE internal.models SET document = replace(document, '0.05', '0.5')")
    assert "does not match its hash" in ready.cli("run", "--as-of", "2023-03", code=1).stderr
