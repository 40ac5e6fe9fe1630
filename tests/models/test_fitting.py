"""Specs, samples, fits, recalibrations and development tests, from a loaded workspace."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pdwatch.dashboards.blocks import Page
from pdwatch.dashboards.development import development_sections
from pdwatch.dashboards.pages import render
from pdwatch.data.folder import Folder
from pdwatch.data.population import population
from pdwatch.data.samples import statement_sample
from pdwatch.data.simulation import simulate_economy
from pdwatch.data.tables import STATEMENT_ITEMS
from pdwatch.errors import InputError
from pdwatch.models.currency import MONEY_ITEMS
from pdwatch.models.kinds import fit_model, parse_spec
from pdwatch.models.market.model import MarketModel
from pdwatch.models.recalibration import long_run_rates, recalibrate
from pdwatch.models.scope import Firms
from pdwatch.registry.documents import read_model
from pdwatch.registry.specs import read_spec
from pdwatch.registry.versions import draft_version
from pdwatch.tasks.scoring.month_inputs import read_month
from pdwatch.tasks.scoring.pds import model_inputs
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.development import develop
from tests.data.test_known import at
from tests.models.shadow.test_model import MODEL as SHADOW
from tests.models.shadow.test_model import score as shadow_score
from tests.models.starters import starter
from tests.models.statement.test_model import MODEL as STATEMENT

HELD = (("o'k", "A"), ("o'k", "B"), ("other", "C"), ("o'k", "D"))
SIZES = (("A", 9), ("B", 9), ("C", 9), ("D", 10))
END = date(2024, 12, 31)
MARKET = starter(MarketModel, "market")


def sample_of(desk, spec, day=END):
    return at(desk, str(day), lambda known: statement_sample(known, spec))


@pytest.fixture(scope="module")
def samples(blank, tmp_path_factory):
    economy = simulate_economy(firms=2500, seed=1, episodes=False, snapshot_months=12, listed_share=0.01)
    desk = blank.copy(tmp_path_factory.mktemp("fitting") / "ws")
    desk.give_frames({name: rows for name, rows in economy.tables.items() if name not in ("prices", "scores", "cds")})
    listed = simulate_economy(firms=400, seed=1, episodes=False, snapshot_months=12, listed_share=1)
    market = listed.truth.dropna().rename(columns={"firm_id": "firm", "as_of": "known_on"})
    day = market["firm"].map(listed.tables["defaults"].groupby("firm_id")["date"].min())
    made = {"market": market.assign(defaulted_on=day, default_known_on=day)}
    return lambda name: made[name] if name in made else made.setdefault(name, sample_of(desk, read_spec(name)[1]))


@pytest.mark.parametrize(
    ("name", "level"), [("large-firm", 0.019), ("mexico", 0.04), ("middle-market", 0.017), ("auto", None)]
)
@pytest.mark.slow
def test_each_preset_fits_to_its_level_and_reloads(samples, name, level):
    sample = samples(name)
    model = fit_model(sample, read_spec(name)[1], cutoff=END)
    overall = long_run_rates(model, sample, END).iloc[-1]
    assert overall.mean_pd == pytest.approx(level or overall.rate)
    assert any("from its time" in note for note in model.notes) == bool(level)
    growth = next(term.transform for term in model.one_year.scorecard.terms if "sales_growth" in term.variable)
    assert min(growth.probits[0], growth.probits[-1]) > min(growth.probits) + 0.03
    gappy = sample.assign(sales=sample["sales"].mask(sample.index % 3 == 0))
    assert_array_equal(read_model(model.model_dump_json()).score(gappy).pd_5y, model.score(gappy).pd_5y)


@pytest.mark.parametrize("kind", ["level", "map", "full"])
@pytest.mark.parametrize(("model", "name"), [(STATEMENT, "auto"), (MARKET, "market"), (SHADOW, "shadow")])
@pytest.mark.parametrize(("cutoff", "target"), [(END, None), (date(2018, 12, 31), 0.03)])
@pytest.mark.slow
def test_a_recalibration_meets_its_level(samples, model, name, kind, cutoff, target):
    sample, cutoff = samples(name), END if name == "market" else cutoff
    # In a currency worth five dollars, enough defaulters pass the shadow starter's size floor.
    sample = sample.assign(dollars_per_unit=5.0)
    result = read_model(recalibrate(model, sample, kind, cutoff=cutoff, target_1y=target, margin=0.2).model_dump_json())
    if target or name != "shadow" or kind == "level":
        overall = long_run_rates(result, sample, cutoff).iloc[-1]
        assert overall.mean_pd == pytest.approx(target or overall.rate)
    assert not result.starter
    assert {"auto": "CC BY 4.0", "market": "workspace", "shadow": "Cardoso"}[name] in result.fitted_on
    assert_allclose(result.with_margin(np.array([0.01]), np.array([0.1])), [[0.012], [0.12]])


@pytest.mark.parametrize("name", ["large-firm", "market", "shadow"])
@pytest.mark.slow
def test_a_report_tests_on_left_out_firms(samples, name):
    spec = read_spec(name)[1]
    found = develop(samples(name), fit_model(samples(name), spec, cutoff=END), cutoff=END)
    assert found.metrics["ar_1y_folds"] > 0.2
    assert "left-out firms" in render(Page("", "", development_sections(found)))


@pytest.mark.slow
def test_contributions_add_up_to_the_change_in_score(samples):
    firms, card = samples("auto").iloc[[5000, 9000]], STATEMENT.one_year.scorecard
    totals = [sum(one.contribution for one in STATEMENT.explain(firm)) for _, firm in firms.groupby(level=0)]
    base = card.intercept + sum(term.coefficient * term.mean for term in card.terms)
    assert_allclose(card.final_map.pd(base + np.array(totals)), STATEMENT.score(firms).pd_1y)


def test_a_row_is_as_it_was_known_on_its_day(desk):
    desk.give("firms", "firm_id,valid_from,sic,naics\nA,,4911,\nA,2021-01-01,,522110")
    rows = "A,2018-12-31,2019-03-01,10,1\nA,2018-12-31,2020-06-01,11,1\nA,2019-12-31,2020-03-01,20,2"
    desk.give("statements", f"firm_id,period_end,available_on,total_assets,z\n{rows}\nA,2020-12-31,2021-03-01,30,3")
    desk.give("defaults", "firm_id,date\nA,2020-09-30")
    spec = parse_spec('kind = "statement"\nvariables = [{name = "own", formula = "z", group = "other"}]', "spec")
    sample = sample_of(desk, spec)
    assert_array_equal(sample[["total_assets", "previous_total_assets", "item:z"]], [[10, np.nan, 1], [20, 10, 2]])
    assert (list(sample["sector"]), set(sample["defaulted_on"])) == (["Utilities"] * 2, {pd.Timestamp("2020-09-30")})
    assert sample_of(desk, spec, date(2020, 8, 31))["defaulted_on"].isna().all()
    assert list(at(desk, "2021-12-31", population)["sector"]) == ["Finance"]


def test_a_model_selects_by_country_portfolio_and_size(desk):
    desk.configure('[data]\nregions = {"US$zone" = ["us"]}\n[ratings]\nsovereigns = {br = "BB+"}')
    desk.give("firms", "firm_id,country\nA,US\nB,BR\nC,US\nD,US")
    desk.give("exposures", "portfolio,date,firm_id,ead\n" + "\n".join(f"{p},2020-01-31,{f},1" for p, f in HELD))
    desk.give("statements", "firm_id,period_end,total_assets\n" + "\n".join(f"{f},2019-12-31,{n}" for f, n in SIZES))
    spec = STATEMENT.spec.model_copy(update={"firms": Firms(countries=["us"], portfolios=["o'k"], max_assets=10)})
    model, folder = STATEMENT.model_copy(update={"spec": spec}), Folder.open(desk.path)
    inputs = read_month(Snapshot(folder), date(2020, 12, 31), [draft_version("own", 1, model.model_dump_json())])
    sample = at(desk, str(END), lambda known: statement_sample(known, spec, folder.settings, model.price_base))
    assert list(model_inputs(inputs, model)["firm_id"]) == ["A"]
    assert_array_equal(model.selects(sample), [True, False, False, False])
    for frame in (inputs.statements, sample):
        assert_array_equal(frame["sovereign_notch"], [np.nan, 10, np.nan, np.nan])
        assert list(frame["region"]) == ["US$zone", "other", "US$zone", "US$zone"]
    assert (model.selects_all, STATEMENT.selects_all) == (False, True)


@pytest.mark.parametrize("name", ["auto", "shadow"])
def test_an_empty_workspace_is_refused_with_a_remedy(desk, name):
    spec = read_spec(name)[1]
    with pytest.raises(InputError, match="Load"):
        fit_model(sample_of(desk, spec), spec, cutoff=END)


def test_dollars_and_the_sovereign_cap():
    assert MONEY_ITEMS == STATEMENT_ITEMS
    assert "size floor" in shadow_score(dollars_per_unit=0.05).reason[0]
    capped = shadow_score(sovereign_notch=15)
    assert (capped.pd_5y[0], capped.flags["sovereign_cap"][0]) == (0.25211, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [("central_tendency_1y = 1.9", "0.019"), ("floor5y = 0", "Did you mean floor_5y"), ("a b", "not valid TOML")],
)
def test_a_bad_spec_gets_its_remedy(line, message):
    with pytest.raises(InputError, match=message):
        parse_spec(f'kind = "market"\n{line}', "mine.toml")


@pytest.mark.slow
@pytest.mark.parametrize(("data", "name", "end"), [("us_annual", "auto", 2011), ("us_rated", "shadow", 2017)])
def test_real_data_out_of_sample(desk, real_data, data, name, end):
    desk.load(real_data / data)
    spec, cutoff = read_spec(name)[1], date(end, 12, 31)
    sample = sample_of(desk, spec, cutoff)
    model = fit_model(sample, spec, cutoff=cutoff)
    assert model == fit_model(sample_of(desk, spec), spec, cutoff=cutoff)
    metrics = develop(sample, model, cutoff=cutoff).metrics
    if name == "shadow":
        assert (metrics["within_1_folds"], metrics["within_2_folds"]) == pytest.approx((0.5, 0.72), abs=0.07)
    else:
        assert len({variable.group for variable in model.variables}) == 7
        assert all(v.weight_1y or f"{v.name} (wrong sign)" in " ".join(model.notes) for v in model.variables)
        for basis in ("folds", "walk_forward"):
            assert metrics[f"ar_1y_{basis}_over_z_score"] > 0
            assert metrics[f"p_1y_{basis}_over_z_score"] < 0.01
