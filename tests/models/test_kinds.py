"""The model protocol: the three kinds keep their stored form, and a fourth needs nothing but its registration."""

from importlib.resources import files
from typing import Literal

import numpy as np
import pandas as pd
import pytest

from pdwatch.errors import PdwatchError
from pdwatch.models.description import Parameters, Shown
from pdwatch.models.development_sample import select_sample
from pdwatch.models.formulas import column
from pdwatch.models.kinds import KINDS
from pdwatch.models.modes import MODES
from pdwatch.models.protocol import Model, Scores
from pdwatch.models.specs import Spec
from pdwatch.registry.documents import read_model
from pdwatch.registry.specs import read_spec

SHARED_KEYS = list(Model.model_fields)


@pytest.mark.parametrize(
    ("kind", "own_keys"),
    [("statement", ["spec", "kind"]), ("shadow", ["spec", "kind"]), ("market", ["kind", "spec"])],
)
def test_each_kind_keeps_the_order_of_its_stored_keys_on_which_its_hash_depends(kind, own_keys):
    model = read_model((files("pdwatch.registry") / "starters" / f"{kind}.json").read_text("utf-8"))
    assert list(model.model_dump())[len(SHARED_KEYS) :][:2] == own_keys
    assert type(model) is KINDS[kind]
    assert set(model.modes) <= set(MODES)
    assert read_spec(model.preset)[1].kind == kind


@pytest.mark.parametrize("document", ['{"kind": "neural"}', '{"kind": "market"}', "{}", "[]", "{"])
def test_a_document_that_cannot_be_read_asks_for_an_upgrade(document):
    with pytest.raises(PdwatchError, match="may need upgrading"):
        read_model(document)


def test_the_datas_reason_replaces_the_models_own_and_a_gap_does_not():
    scores = Scores(np.zeros(3), np.zeros(3), np.array([None, "own", "own"]), {})
    qualified = scores.qualified(np.array(["in default", "in default", np.nan], dtype=object), {})
    assert list(qualified.reason) == ["in default", "in default", "own"]
    assert np.isnan(qualified.pd_1y[:2]).all()


class LeverageSpec(Spec):
    kind: Literal["leverage"] = "leverage"

    @property
    def items(self):
        return frozenset({"total_assets", "total_liabilities"})

    def exclusions(self, rows):
        return {"no leverage": np.isnan(leverage(rows))}


def leverage(firms):
    return np.clip(column(firms, "total_liabilities") / column(firms, "total_assets"), 0.01, 2)


class LeverageModel(Model):
    """The one-year PD is proportional to leverage."""

    modes = ("shadow",)
    preset = ""
    fits_ranking = False

    kind: Literal["leverage"] = "leverage"
    spec: LeverageSpec
    slope: float = 0.01

    def score(self, firms):
        pds = self.slope * leverage(firms)
        return Scores(pds, 1 - (1 - pds) ** 5, np.where(np.isnan(pds), "no leverage", None), {})

    @classmethod
    def fit(cls, rows, spec, cutoff):
        one = select_sample(rows, spec, 1, cutoff)
        one.require()
        model = cls(spec=spec, fitted_on="leverage alone", cutoff=cutoff, evidence_count=one.defaults)
        return model.with_level(rows, one, one)

    def with_level(self, rows, one, five):
        rate = self.spec.central_tendency_1y or one.rate
        return self.model_copy(update={"slope": float(rate / leverage(rows)[one.kept].mean())})

    def describe(self):
        return [Parameters("The slope on leverage", [{"slope": self.slope}], (Shown("slope", "figure"),))]


@pytest.mark.slow
def test_a_new_kind_is_fitted_approved_scored_stressed_and_explained_once_it_is_registered(ready, monkeypatch):
    monkeypatch.setitem(KINDS, "leverage", LeverageModel)
    ready.configure('[portfolio]\nprimary_order = ["shadow"]')
    made = ready.fit("geared", spec=ready.file("geared.toml", 'kind = "leverage"'), by="Ann")
    assert {"accuracy_ratio", "level", "accuracy_comparison"} == {row["test"] for row in made.findings}
    assert "The slope on leverage" in made.evidence.read_text(encoding="utf-8")
    ready.approve("geared", 1, by="Bo", reason="agreed", override=True)
    ready.run(as_of="2023-03")

    booked = ready.sql("FROM pds WHERE as_of = '2023-03-31' AND model = 'geared' AND is_primary ORDER BY firm_id")
    firms = [ready.explain(firm_id) for firm_id in booked["firm_id"][:2]]
    ratios = leverage(pd.DataFrame([firm.statement for firm in firms]))
    assert booked["pd_1y"][0] / booked["pd_1y"][1] == pytest.approx(ratios[0] / ratios[1])
    assert f"or one with no factor: {len(booked):,}." in ready.stress().notices[0]
    assert ready.audit(recompute="2023-03").problems == []
