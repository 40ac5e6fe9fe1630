"""The gates on whole candidates, in a book of eight years whose defaults each test may thin out or mix up."""

import json
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pdwatch.data.folder import Folder
from pdwatch.data.settings import Settings
from pdwatch.data.simulation import simulate_economy
from pdwatch.errors import InputError
from pdwatch.tasks.development.candidates import DevelopmentReport, as_challenger, fit_final_model
from pdwatch.tasks.development.evidence import gather_evidence
from pdwatch.tasks.development.fit_requests import FitRequest, Window, read_recipe
from pdwatch.tasks.development.gating import loosened_gates
from pdwatch.tasks.development.out_of_time import fit_out_of_time
from pdwatch.tasks.development.samples import read_development_sample
from pdwatch.tasks.scoring.snapshot import Snapshot

LEVEL_GATES = ("level out of sample", "long-run level")


@pytest.fixture(scope="module")
def tables():
    return simulate_economy(firms=1200, listed_share=0, years=8, seed=3, episodes=False).tables


@pytest.fixture(scope="module")
def without_defaults(blank, tables, tmp_path_factory):
    workspace = blank.copy(tmp_path_factory.mktemp("gates") / "ws")
    workspace.give_frames({name: tables[name] for name in ("firms", "statements", "macro")})
    return workspace


@pytest.fixture
def book(without_defaults, tmp_path):
    def with_defaults(defaults, **period):
        workspace = without_defaults.copy(tmp_path / "ws")
        workspace.give_frames({"defaults": defaults}, **period)
        return workspace

    return with_defaults


def recalibrated(workspace, **asked):
    """Return the gates' statuses, the evidence and the sample of a new level, without the flow around them."""
    folder = Folder.open(workspace.path)
    snapshot, recipe = Snapshot(folder), read_recipe(folder, FitRequest("statement", "level", **asked))
    sample = read_development_sample(snapshot, recipe)
    fits = fit_final_model(folder, recipe, sample), fit_out_of_time(folder, recipe, sample)
    evidence = gather_evidence(snapshot, as_challenger(recipe, *fits, sample, DevelopmentReport()))
    return {gate["gate"]: gate["status"] for gate in evidence.details["gates"]}, evidence, sample


def from_2023(defaults):
    return defaults[pd.to_datetime(defaults["date"]) >= "2023-01-01"]


def test_a_ranking_no_better_than_chance_fails_though_the_champions_is_no_better(book, tables):
    defaults = tables["defaults"]
    survivors = sorted(set(tables["firms"]["firm_id"]) - set(defaults["firm_id"]))
    at_random = np.random.default_rng(1).choice(survivors, len(defaults), replace=False)
    statuses, _, _ = recalibrated(book(defaults.assign(firm_id=at_random)))
    assert (statuses["accuracy out of sample"], statuses["accuracy floor"]) == ("passed", "failed")


def test_a_target_far_under_the_long_run_rate_fails_and_removing_the_gate_shows(book, tables):
    workspace = book(tables["defaults"])
    assert recalibrated(workspace, target_1y=0.005)[0]["long-run level"] == "failed"
    workspace.configure("[approval]\ngate_level = false")
    statuses, evidence, _ = recalibrated(workspace, target_1y=0.005)
    assert set(statuses.values()) == {"passed"}
    assert "passes all" not in evidence.page
    [said] = evidence.details["loosened"]
    assert "removes both gates on the level" in said
    assert said in evidence.page
    assert said in evidence.notices


@pytest.mark.parametrize("year", [2017, 2024])
def test_one_default_passes_no_gate_on_outcomes(book, tables, year):
    one = tables["defaults"][pd.to_datetime(tables["defaults"]["date"]).dt.year == year].tail(1)
    statuses, _, _ = recalibrated(book(one, defaults_through="2024-12"), target_1y=0.002)
    assert {gate for gate, status in statuses.items() if status == "passed"} <= {"collinearity"}
    assert statuses["enough data"] == "failed"


@pytest.mark.parametrize(("start", "first_row"), [("2023-01", "2022-12-31"), (None, "2022-01-01")])
def test_years_without_records_set_no_level(book, tables, start, first_row):
    workspace = book(from_2023(tables["defaults"]), defaults_through="2024-12", defaults_from=start)
    _, evidence, sample = recalibrated(workspace)
    first = sample.rows.loc[~sample.rows["unrecorded"], "known_on"].min()
    assert pd.Timedelta(0) <= first - pd.Timestamp(first_row) < pd.Timedelta(days=100)
    assert "No outcome is counted for" in sample.maturity
    # Over all eight years these defaults would make a rate of a quarter of this.
    rate = len(from_2023(tables["defaults"])) / 2 / 1200
    [level] = [row for row in evidence.findings if (row["test"], row["version"]) == ("level", 2)]
    assert level["expected"] == pytest.approx(rate, rel=0.4)


def test_a_new_level_is_judged_as_it_would_be_approved(book, tables):
    """Few defaults are on record before 2023, so the out-of-time fit is red where the final model is not."""
    defaults = tables["defaults"]
    thinned = pd.concat([defaults.iloc[::3], from_2023(defaults)]).drop_duplicates()
    workspace = book(thinned, defaults_from="2017-01", defaults_through="2024-12")
    workspace.configure("[policy]\ncorrelation = 0.02")
    statuses, evidence, _ = recalibrated(workspace)
    assert [statuses[gate] for gate in LEVEL_GATES] == ["passed", "passed"]
    row = re.search(r"version 2, out-of-time fit</td>.*?</tr>", evidence.page, re.DOTALL)[0]
    assert "red" in re.sub("<[^>]*>", " ", row).split()


@pytest.mark.slow
def test_a_sound_recalibration_keeps_its_reason_and_window_and_needs_no_override(book, tables):
    workspace = book(tables["defaults"], defaults_through="2024-12")
    window = "--from", "2019-01", "--to", "2023-06"
    made = workspace.json("recalibrate", "statement", "--by", "Ann", "--reason", "The book has changed.", *window)
    assert [gate["status"] for gate in made["gates"]] == ["passed"] * 6
    [(reason, details)] = workspace.rows("SELECT reason, details FROM ledger WHERE action = 'propose'")
    assert reason == "The book has changed."
    assert json.loads(details)["parameters"] == {"from": "2019-01-31", "to": "2023-06-30"}
    assert "from 2019-01 to 2023-06" in workspace.value("SELECT fitted_on FROM models WHERE version = 2")
    assert workspace.renew("statement", 2).gates == made["gates"]
    assert workspace.approve("statement", 2, by="Bo", reason="It passes.").action == "approve"


def test_a_window_that_runs_backwards_or_is_empty_is_refused(book, tables):
    workspace = book(tables["defaults"])
    with pytest.raises(InputError, match="--from 2022-01 is after --to 2021-01"):
        workspace.recalibrate("statement", from_="2022-01", to="2021-01")
    with pytest.raises(InputError, match="The window to 1990-01 has no row"):
        recalibrated(workspace, window=Window(None, date(1990, 1, 31)))


def test_only_settings_that_ask_less_of_this_model_are_listed():
    approval = {"gate_accuracy_p": 0.0, "gate_max_vif": 5.0, "gate_min_defaults": 5}
    policy = {"accuracy_floor": 0.1, "model_correlations": {"market": 0.3}}
    settings = Settings.model_validate({"approval": approval, "policy": policy})
    named = {model: [said.split()[0] for said in loosened_gates(settings, model)] for model in ("statement", "market")}
    assert named["statement"] == ["approval.gate_accuracy_p", "policy.accuracy_floor", "approval.gate_min_defaults"]
    assert set(named["market"]) - set(named["statement"]) == {"policy.model_correlations.market"}
    assert loosened_gates(Settings(), "statement") == []
