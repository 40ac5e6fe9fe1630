from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.special import ndtri

from pdwatch import InputError, accuracy_ratio, estimate_assets
from pdwatch.data.simulation import simulate_economy
from pdwatch.data.simulation.cycle import DEMO_EPISODES, EPISODES, draw_cycle
from pdwatch.data.simulation.listed import draw_listed_firms
from pdwatch.data.simulation.lives import draw_lives
from pdwatch.data.simulation.private import draw_private_firms
from pdwatch.data.simulation.timeline import Timeline
from pdwatch.data.tables import TABLES


@pytest.fixture(scope="module")
def economy():
    return simulate_economy(firms=2500, seed=7)


def with_outcomes(economy):
    """The truth of the mature cohorts, with whether each firm defaulted in the next twelve months."""
    truth = economy.truth[economy.truth.as_of <= "2023-12-31"].sort_values("as_of")
    events = economy.tables["defaults"][["firm_id", "date"]].sort_values("date")
    rows = pd.merge_asof(truth, events, left_on="as_of", right_on="date", by="firm_id", direction="forward")
    return rows.assign(defaulted=rows.date <= rows.as_of + pd.offsets.MonthEnd(12))


def private_ratios(economy, month):
    """Private firms' true PDs beside the ratios of their last statement to have ended a year before."""
    rows = economy.tables["statements"].query("firm_id >= 'P'").sort_values(["firm_id", "period_end"])
    rows = rows.assign(roa=rows.net_income / rows.total_assets, leverage=rows.total_liabilities / rows.total_assets)
    rows = rows.assign(growth=rows.groupby("firm_id").sales.pct_change(), change=rows.groupby("firm_id").roa.diff())
    latest = rows[rows.period_end == pd.Timestamp(month) - pd.offsets.MonthEnd(12)]
    return latest.merge(economy.truth[economy.truth.as_of == month]).dropna(subset="growth")


def test_the_tables_have_declared_columns_unique_keys_and_known_firms(economy):
    assert economy.tables.keys() == TABLES.keys() - {"factors"}
    for name, table in economy.tables.items():
        assert len(table)
        assert set(table) <= set(TABLES[name].names)
        assert not table.duplicated([column for column in TABLES[name].key if column in table]).any()
        assert name == "macro" or table.firm_id.isin(economy.tables["firms"].firm_id).all()
        assert np.isfinite(table.select_dtypes("number")).all(axis=None)


def test_nothing_is_dated_after_the_last_month(economy):
    assert (economy.first_month, economy.last_month) == (date(2015, 1, 31), date(2024, 12, 31))
    for table in economy.tables.values():
        assert not (table.select_dtypes("datetime") > "2024-12-31").any(axis=None)


def test_a_seed_gives_one_economy_and_one_cycle_at_any_size():
    first, again, larger, other = (
        simulate_economy(firms=firms, years=2, seed=seed) for firms, seed in [(30, 1), (30, 1), (60, 1), (30, 2)]
    )
    for name, table in first.tables.items():
        assert_frame_equal(table, again.tables[name])
    assert_frame_equal(first.cycle, larger.cycle)
    assert not first.tables["prices"].equals(other.tables["prices"])


@pytest.mark.parametrize("listed_share", [0, 1])
def test_a_single_firm_of_either_kind_is_written_and_read_back(listed_share, tmp_path):
    economy = simulate_economy(firms=1, listed_share=listed_share, years=1, seed=0)
    economy.write(tmp_path / "inputs")
    for name, table in economy.tables.items():
        assert pd.read_parquet(tmp_path / "inputs" / f"{name}.parquet").shape == table.shape
    assert economy.tables["prices"].empty == (listed_share == 0)


def test_statements_add_up_exactly(economy):
    rows = economy.tables["statements"]
    assert_array_equal(rows.total_assets, rows.total_liabilities + rows.equity)
    assert_array_equal(rows.total_assets, rows.current_assets + rows.fixed_assets + rows.intangible_assets)
    assert_array_equal(rows.current_assets, rows.cash + rows.marketable_securities + rows.receivables + rows.inventory)
    assert_array_equal(rows.sales, rows.gross_profit + rows.cost_of_goods_sold)
    assert_array_equal(rows.ebitda, rows.ebit + rows.depreciation)
    assert (rows.short_term_debt <= rows.current_liabilities).all()
    assert (rows.current_liabilities + rows.long_term_debt <= rows.total_liabilities).all()
    assert (rows.available_on - rows.period_end >= pd.Timedelta(days=25)).all()


def test_the_first_month_has_a_year_of_prices_and_two_yearly_statements(economy):
    firms = economy.truth[economy.truth.as_of == "2015-01-31"]
    statements = economy.tables["statements"].query("months == 12 and available_on <= '2015-01-31'")
    prices = economy.tables["prices"].query("'2014-01-31' < date <= '2015-01-31'")
    assert firms.firm_id.map(statements.firm_id.value_counts()).fillna(0).min() >= 2
    assert firms.dropna().firm_id.map(prices.firm_id.value_counts()).between(250, 254).all()


def test_entries_and_cures_keep_the_population_steady(economy):
    assert economy.truth.groupby("as_of").size().between(2500, 2510).all()
    assert economy.tables["defaults"].cured_on.notna().any()
    assert economy.tables["firms"][["valid_from", "exited_on"]].notna().any().all()


def test_a_firm_has_no_true_pd_while_in_default_or_after_leaving(economy):
    rows = economy.truth.merge(economy.tables["defaults"], on="firm_id")
    assert ((rows.as_of < rows.date) | (rows.as_of >= rows.cured_on)).all()
    rows = economy.truth.merge(economy.tables["firms"][["firm_id", "valid_from", "exited_on"]])
    assert not ((rows.as_of >= rows.exited_on) | (rows.as_of < rows.valid_from)).any()


def test_reference_firms_are_listed_and_have_no_loans(economy):
    reference = economy.tables["firms"].query("role == 'reference'").firm_id
    assert len(reference)
    assert reference.str.startswith("L").all()
    assert not economy.tables["exposures"].firm_id.isin(reference).any()


def test_prices_and_statements_give_back_the_true_distance_to_default(economy):
    month, tables = "2015-12-31", economy.tables
    prices = tables["prices"].query("'2014-12-31' < date <= @month")
    growth = (1 + prices.pivot(index="date", columns="firm_id", values="total_return")).dropna(axis=1).cumprod()
    paths = (growth / growth.iloc[-1] * prices.groupby("firm_id").market_cap.last()[growth.columns]).T
    statements = tables["statements"].query("available_on <= @month").sort_values("period_end")
    latest = statements.groupby("firm_id").last().loc[paths.index]
    rate = tables["macro"].query("series == 'risk_free' and date <= @month").value.iloc[-1]
    result = estimate_assets(paths, (latest.total_liabilities + latest.current_liabilities) / 2, rate)

    truth = economy.truth[economy.truth.as_of == month].set_index("firm_id").loc[paths.index]
    assert np.median(result.asset_vol / truth.asset_vol) == pytest.approx(1, abs=0.02)
    # A volatility from 252 returns has a standard error of 1/√504. Near default, σ is less well identified.
    assert np.std((result.asset_vol / truth.asset_vol)[truth.dd > 3]) == pytest.approx(504**-0.5, rel=0.2)
    assert np.median(np.abs(result.dd - truth.dd)) < 0.15


def first_cohort(kind, firms, seed, correlation):
    """True PDs and outcomes of a cohort that runs into the breakdown, without the cost of the tables."""
    rng, timeline = np.random.default_rng(seed), Timeline(years=3)
    z = draw_cycle(rng, timeline, EPISODES)
    if kind == "listed":
        group = draw_listed_firms(rng, timeline, z, firms)
    else:
        group = draw_private_firms(rng, timeline, z, firms, 0.2, EPISODES)
    shocks = rng.standard_normal(timeline.length)
    lives = draw_lives(rng, timeline, group.hazards, firms=firms, shocks=shocks, correlation=correlation, cure_rate=0.2)
    defaulters = lives.defaults.query("date <= '2023-01-31'").firm
    return pd.DataFrame({"pd_1y": group.true_pds[0], "defaulted": np.isin(np.arange(firms), defaulters)})


@pytest.mark.parametrize("kind", ["private", "listed"])
def test_defaults_happen_at_the_true_pds_across_seeds(kind):
    rows = pd.concat(first_cohort(kind, 10_000, seed, correlation=0) for seed in range(5))
    for _, band in rows.groupby(pd.cut(rows.pd_1y, [0, 0.005, 0.02, 0.08, 1])):
        spread = np.sqrt((band.pd_1y * (1 - band.pd_1y)).sum())
        assert abs(band.defaulted.sum() - band.pd_1y.sum()) < 3 * spread


def test_common_shocks_bunch_defaults_without_changing_their_rate():
    totals = pd.DataFrame(first_cohort("private", 2000, seed, correlation=0.1).sum() for seed in range(40))
    surprise = totals.defaulted - totals.pd_1y
    assert surprise.var() > 2 * totals.pd_1y.mean()
    assert abs(surprise.mean()) < 3 * surprise.sem()


def test_the_defaults_table_agrees_with_the_truth_table(economy):
    rows = with_outcomes(economy)
    for _, group in rows.groupby(rows.dd.isna()):
        assert group.defaulted.mean() == pytest.approx(group.pd_1y.mean(), rel=0.3)
        assert accuracy_ratio(group.pd_1y, group.defaulted).value > 0.6


def test_private_pds_have_the_stated_sensitivity_to_the_cycle(economy):
    rows = economy.truth.query("firm_id >= 'P' and as_of <= '2021-06-30'")
    rows = rows.merge(economy.tables["firms"][["firm_id", "sector"]]).merge(economy.cycle)
    slope = np.polyfit(rows.z, ndtri(rows.pd_1y), 1)[0]
    assert -slope == pytest.approx(economy.sensitivity, abs=0.03)


@pytest.mark.parametrize("ratio", ["growth", "change"])
def test_risk_is_u_shaped_in_sales_growth_and_the_change_in_roa(economy, ratio):
    rows = private_ratios(economy, "2016-12-31")
    terms = [np.ones(len(rows)), rows.leverage, rows.roa, rows[ratio] < rows[ratio].quantile(0.15)]
    terms.append(rows[ratio] > rows[ratio].quantile(0.85))
    at_either_end = np.linalg.lstsq(np.column_stack(terms), ndtri(rows.pd_1y))[0][-2:]
    assert (at_either_end > 0.04).all()


def test_the_bust_hits_one_sector_and_the_recession_all(economy):
    bust, recession, _ = economy.episodes
    z = economy.cycle.pivot(index="as_of", columns="sector", values="z")
    in_bust = z[str(bust.first_month) : str(bust.last_month)].min()
    assert in_bust[bust.sector] < -2 < in_bust.drop(bust.sector).min()
    assert (z[str(recession.first_month) : str(recession.last_month)].min() < -1).all()


def test_in_the_breakdown_defaults_multiply_and_leverage_stops_ranking_them(economy):
    before, during = (private_ratios(economy, month) for month in ("2016-12-31", "2022-12-31"))
    assert during.pd_1y.mean() > 3 * before.pd_1y.mean()
    correlations = [rows.leverage.corr(rows.pd_1y, method="spearman") for rows in (before, during)]
    assert correlations[0] > 0.65
    assert correlations[1] < 0.3


def test_in_the_credit_squeeze_size_counts_for_more_and_leverage_for_less():
    economy = simulate_economy(
        firms=600, seed=7, listed_share=0, years=8, episodes=DEMO_EPISODES, size_effect=0.55, irregular_items=True
    )
    before, during = (
        private_ratios(economy, month)[["total_assets", "leverage", "pd_1y"]].corr(method="spearman").pd_1y
        for month in ("2018-12-31", "2022-12-31")
    )
    assert during.total_assets < before.total_assets - 0.2 < -0.4
    assert 0.2 < during.leverage < before.leverage - 0.2


def test_the_vendor_is_about_right_in_level_and_weaker_than_the_truth(economy):
    rows = with_outcomes(economy).query("as_of <= '2021-06-30'")
    scores = economy.tables["scores"].rename(columns={"date": "as_of", "pd_1y": "vendor"})
    rows = rows.merge(scores, on=["firm_id", "as_of"])
    assert_allclose(rows.vendor.mean(), rows.pd_1y.mean(), rtol=0.15)
    assert 0.4 < accuracy_ratio(rows.vendor, rows.defaulted).value < accuracy_ratio(rows.pd_1y, rows.defaulted).value


@pytest.mark.parametrize("wrong", [{"firms": 0}, {"years": 0}, {"listed_share": 12}, {"seed": -1}])
def test_impossible_sizes_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        simulate_economy(**{"firms": 10, "seed": 0} | wrong)
