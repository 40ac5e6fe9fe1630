import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.metrics import roc_auc_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from pdwatch import InputError, TransformProbit
from pdwatch.models.statement.scorecard import Scorecard, Transform
from tests.models.real_check import LAST_FITTING_YEAR, TEST_YEARS, defaulted_within, read_check


def world(rows, seed=0):
    """Ratios, defaults and true PDs. The first ratio has heavy tails."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, rows))
    truth = norm.cdf(-1.9 + 0.5 * a - 0.4 * b + 0.5 * np.abs(c))
    return pd.DataFrame({"up": np.exp(3 * a), "down": b, "both": c}), rng.random(rows) < truth, truth


def pds(model, X):
    return model.predict_proba(X)[:, 1]


@pytest.fixture(scope="module")
def fitted():
    return TransformProbit().fit(*world(30_000)[:2])


@parametrize_with_checks([TransformProbit()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_it_finds_the_true_shapes_and_pds(fitted):
    X, _, truth = world(5_000, seed=1)
    assert fitted.shapes_ == {"up": "rising", "down": "falling", "both": "u"}
    assert np.abs(pds(fitted, X) - truth).mean() < truth.mean() / 8


@pytest.mark.parametrize("size", [1, 2, 31, 300])
def test_a_transform_gives_what_numpy_interpolates(size):
    rng = np.random.default_rng(size)
    knots, probits = np.sort(rng.normal(size=(2, size)))
    transform = Transform(shape="rising", knots=knots.tolist(), probits=probits.tolist(), neutral=0.25)
    values = np.concatenate([rng.normal(0, 2, 1000), knots, [-np.inf, np.inf]])
    assert_allclose(transform.apply(np.append(values, np.nan)), [*np.interp(values, knots, probits), 0.25], atol=1e-15)


def test_weights_follow_the_true_effects(fitted):
    spread = np.array([0.5, 0.4, 0.5 * np.sqrt(1 - 2 / np.pi)])
    centre = -1.9 + 0.5 * np.sqrt(2 / np.pi)
    changes = norm.cdf(centre + spread) - norm.cdf(centre)
    assert_allclose(fitted.weights_, changes / changes.sum(), atol=0.03)


def test_a_monotone_ratio_moves_the_pd_one_way_without_jumps(fitted):
    steps = np.diff(pds(fitted, pd.DataFrame({"up": 1.0, "down": np.linspace(-5, 5, 20_000), "both": 0.0})))
    assert -1e-3 < steps.min() <= steps.max() <= 0


def test_infinities_are_the_ends_of_the_data(fitted):
    ends = pds(fitted, pd.DataFrame({"up": 1.0, "down": [-np.inf, -9, np.inf, 9], "both": 0.0}))
    assert ends[0] == ends[1] > ends[2] == ends[3]


def test_infinities_in_the_sample_count_as_its_extremes():
    X, y, _ = world(3_000)
    high = X["down"] > 0.5
    unbounded = X.assign(down=X["down"].mask(high, np.inf))
    assert pds(TransformProbit().fit(unbounded, y), unbounded)[high].mean() == pytest.approx(y[high].mean(), abs=0.015)


def test_being_missing_is_neutral_even_where_it_foretold_default():
    X, y, _ = world(5_000)
    X = X[["down"]].mask(pd.Series(y & (np.arange(5_000) % 2 == 0)), axis=0)
    transform = TransformProbit().fit(X, y)._scorecard.terms[0].transform
    assert transform.apply(np.array([np.nan]))[0] == pytest.approx(norm.ppf(y[X["down"].notna()].mean()))


@pytest.mark.parametrize("tendency", [None, 0.0005, 0.019, 0.7])
def test_the_mean_pd_is_the_central_tendency(tendency):
    X, y, _ = world(2_000)
    model = TransformProbit(central_tendency=tendency).fit(X, y)
    assert pds(model, X).mean() == pytest.approx(tendency or y.mean())


def test_a_wrong_sign_is_dropped_and_reported():
    rng = np.random.default_rng(0)
    a, noise = rng.normal(size=(2, 20_000))
    b = a + 0.7 * noise
    y = rng.random(20_000) < norm.cdf(-1.5 + a - 0.4 * b)
    model = TransformProbit(shapes="rising").fit(np.column_stack([a, b]), y)
    assert model.dropped_ == {"x1": "wrong sign"}
    assert model.coef_[1] == model.weights_[1] == 0


def test_a_given_shape_stands_against_the_data():
    X, y, _ = world(5_000)
    model = TransformProbit(shapes={"down": "rising", 2: "rising"}).fit(X, y)
    assert "down" in model.dropped_
    assert model.shapes_["both"] == "rising"


def test_zero_apart():
    rng = np.random.default_rng(0)
    x = rng.random(20_000) * (rng.random(20_000) < 0.8)
    y = rng.random(20_000) < np.where(x == 0, 0.3, 0.02 + 0.1 * x)
    model = TransformProbit(shapes="rising", zero_apart=[0]).fit(x[:, None], y)
    assert_allclose(pds(model, [[0], [0.1], [0.9]]), [0.3, 0.03, 0.11], atol=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(5))
def test_a_small_sample_with_gaps_and_wild_outliers(seed):
    X, y, truth = world(5_300, seed)
    rng = np.random.default_rng(seed)
    X = X.mask(rng.random(X.shape) < 0.02, X * 1e200).mask(rng.random(X.shape) < 0.2)
    X = X.assign(empty=np.nan, constant=1.0, infinite=np.inf, copy=X["up"], noise=rng.normal(size=len(X)))
    model = TransformProbit().fit(X[:300], y[:300])
    assert {"empty", "constant", "infinite"} <= model.dropped_.keys()
    assert roc_auc_score(y[300:], pds(model, X[300:])) > roc_auc_score(y[300:], truth[300:]) - 0.12


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rows", "defaults"), [(2, 1), (200, 1), (200, 100), (20_000, 2_000)])
def test_a_separated_sample(rows, defaults):
    x = np.arange(rows, dtype=float)[:, None]
    fitted_pds = pds(TransformProbit().fit(x, x[:, 0] < defaults), x)
    assert 0 < fitted_pds[-1] < fitted_pds[0] < 1


def test_with_nothing_to_go_on_every_pd_is_the_sample_rate():
    assert_allclose(pds(TransformProbit().fit(np.ones((10, 1)), [1] + [0] * 9), [[1], [np.nan]]), 0.1)


def test_row_order_and_units_change_nothing():
    X, y, _ = world(1_000)
    assert_allclose(pds(TransformProbit().fit(X[::-1] * 1e9, y[::-1]), X * 1e9), pds(TransformProbit().fit(X, y), X))


def test_json_gives_identical_pds(fitted):
    X = world(100)[0].mask(np.eye(100, 3, dtype=bool))
    assert_array_equal(
        Scorecard.model_validate_json(fitted._scorecard.model_dump_json()).pd(X.to_numpy()), pds(fitted, X)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"shapes": "hump"},
        {"shapes": None},
        {"shapes": ["u"]},
        {"shapes": {"absent": "u"}},
        {"zero_apart": "up"},
        {"zero_apart": [3]},
        {"zero_apart": [True, False, False]},
        {"central_tendency": 1.9},
        {"smoothing": 0},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        TransformProbit(**options).fit(*world(100)[:2])


def test_no_defaults():
    with pytest.raises(InputError, match="one class"):
        TransformProbit().fit(world(100)[0], np.zeros(100))


@pytest.mark.parametrize(("years", "counts", "least"), [(1, (45_838, 315), 0.78), (5, (32_411, 1_180), 0.555)])
def test_accuracy_on_later_years_of_real_firms(real_data, years, counts, least):
    statements, ratios = read_check(real_data)
    y = defaulted_within(statements, years)
    early, late = statements.year <= LAST_FITTING_YEAR[years], statements.year.between(*TEST_YEARS[years])
    assert (early.sum(), y[early].sum()) == counts
    accuracy = 2 * roc_auc_score(y[late], pds(TransformProbit().fit(ratios[early], y[early]), ratios[late])) - 1
    print(f"AR at {years} years: {accuracy:.3f}")
    assert accuracy >= least
