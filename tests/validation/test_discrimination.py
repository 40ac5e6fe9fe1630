import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from riskvalidation.validation import discrimination as peer
from scipy.special import ndtr
from sklearn.metrics import roc_auc_score

from pdwatch import InputError, accuracy_ratio, compare_accuracy
from pdwatch.validation.discrimination import cap_curve
from pdwatch.validation.drift import chance_of_fall

SCORES = [2, 3, 4, 4, 1, 1, 2, 2, 3, 4]
DEFAULTED = [1, 1, 1, 1, 0, 0, 0, 0, 0, 0]


def figures(result):
    return [result.value, result.std_error, result.low, result.high]


def rightly_ordered(scores, defaulted):
    bad, good = scores[defaulted, None], scores[~defaulted]
    return (bad > good) + (bad == good) / 2


def pairwise_std_error(right, defaulted, firms):
    """Obuchowski's formula term by term, from the table of all pairs."""
    auc, (m, n) = right.mean(), right.shape
    bad, good, ids = firms[defaulted], firms[~defaulted], np.unique(firms)
    v10 = np.array([right[bad == firm].sum() / n - (bad == firm).sum() * auc for firm in ids])
    v01 = np.array([right[:, good == firm].sum() / m - (good == firm).sum() * auc for firm in ids])
    i10, i01, i = len(set(bad)), len(set(good)), len(ids)
    s10, s01 = i10 / ((i10 - 1) * m) * v10 @ v10, i01 / ((i01 - 1) * n) * v01 @ v01
    return 2 * np.sqrt(s10 / m + s01 / n + 2 * i / (i - 1) * (v10 @ v01) / (m * n))


def test_ties_count_half_and_the_variance_is_delongs():
    result = accuracy_ratio(SCORES, DEFAULTED)
    assert_allclose([(result.value + 1) / 2, result.std_error**2 / 4], [0.770833, 0.0236690], atol=5e-7)
    assert (result.n, result.defaults, result.reason) == (10, 4, None)


def test_the_interval_is_on_atanh_with_students_t():
    value, t_with_three_degrees = 13 / 24, 3.182446
    reach = t_with_three_degrees * 2 * np.sqrt(0.0236690) / (1 - value**2)
    expected = np.tanh(np.arctanh(value) + np.array([-reach, reach]))
    assert_allclose(figures(accuracy_ratio(SCORES, DEFAULTED))[2:], expected, atol=1e-5)


def test_a_reversed_score_is_not_flipped():
    assert accuracy_ratio(-np.array(SCORES), DEFAULTED).value == pytest.approx(-13 / 24)


def test_one_row_per_cluster_is_the_same_as_no_clusters():
    clustered = accuracy_ratio(SCORES, DEFAULTED, list("abcdefghij"))
    assert_allclose(figures(clustered), figures(accuracy_ratio(SCORES, DEFAULTED)))


def test_repeating_a_firms_rows_does_not_narrow_the_interval():
    repeated = accuracy_ratio(SCORES * 12, DEFAULTED * 12, list(range(10)) * 12)
    assert_allclose(figures(repeated), figures(accuracy_ratio(SCORES, DEFAULTED)))
    assert (repeated.n, repeated.defaults) == (120, 4)


def test_firms_with_both_outcomes_match_the_formula_on_all_pairs():
    rng = np.random.default_rng(0)
    firms = rng.integers(0, 40, 400)
    scores = np.round(rng.normal(size=40)[firms] + rng.normal(size=400), 1)
    defaulted = scores + rng.normal(size=400) > 2
    result = accuracy_ratio(scores, defaulted, firms)
    assert result.std_error == pytest.approx(pairwise_std_error(rightly_ordered(scores, defaulted), defaulted, firms))
    assert result.defaults == len(set(firms[defaulted]))


def test_shuffled_rows_change_nothing():
    rows = pd.DataFrame({"score": SCORES, "defaulted": DEFAULTED, "firm": list("abcdabefgg")})
    shuffled = rows.sample(frac=1, random_state=1)
    assert_allclose(
        figures(accuracy_ratio(shuffled.score, shuffled.defaulted, shuffled.firm)),
        figures(accuracy_ratio(rows.score, rows.defaulted, rows.firm)),
    )


def test_rows_with_a_missing_score_are_left_out_with_their_clusters():
    result = accuracy_ratio([np.nan, None, *SCORES], [1, 0, *DEFAULTED], range(12))
    assert_allclose(figures(result), figures(accuracy_ratio(SCORES, DEFAULTED)))
    assert (result.n, result.defaults) == (10, 4)


def test_infinite_scores_rank_at_the_ends():
    scores = [{1: -np.inf, 4: np.inf}.get(score, score) for score in SCORES]
    assert accuracy_ratio(scores, DEFAULTED) == accuracy_ratio(SCORES, DEFAULTED)


def test_all_scores_tied_have_no_power():
    assert accuracy_ratio([0.02] * 10, DEFAULTED).value == 0


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    ("scores", "defaulted", "reason"),
    [([1, 2], [0, 0], "no defaults"), ([1, 2], [1, 1], "no survivors"), ([], [], "no scores")],
)
def test_no_defaults_or_no_survivors_give_a_reason(scores, defaulted, reason, clustered):
    result = accuracy_ratio(scores, defaulted, scores if clustered else None)
    assert np.isnan(figures(result)).all()
    assert result.reason == reason


def test_one_default_has_a_value_but_no_interval():
    result = accuracy_ratio([3, 3, 1, 2, 2.5, 4], [1, 1, 0, 0, 0, 0], list("aabcde"))
    assert (result.value, result.defaults, result.reason) == (0.5, 1, "only one default")
    assert np.isnan(figures(result)[1:]).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_ranking_of_few_defaults_is_not_taken_as_certain(sign):
    result = accuracy_ratio(sign * np.arange(100), np.arange(100) >= 95)
    assert result.value == sign
    assert_allclose(sorted([sign * result.low, sign * result.high]), [2 * 0.025**0.2 - 1, 1])


def test_a_ratio_near_one_keeps_its_interval_within_one():
    result = accuracy_ratio([*range(1000), 997.5, 2000, 2001], [0] * 1000 + [1] * 3)
    assert -1 < result.low < result.value < result.high <= 1


def test_the_clustered_interval_covers_the_true_ratio():
    rng = np.random.default_rng(2)
    firms = np.repeat(np.arange(500), 6)
    defaulted, truth = firms < 50, 2 * ndtr(1.2 / np.sqrt(2)) - 1
    covered = 0
    for _ in range(400):
        scores = 1.2 * defaulted + 0.8 * rng.normal(size=500)[firms] + 0.6 * rng.normal(size=3000)
        result = accuracy_ratio(scores, defaulted, firms)
        covered += result.low < truth < result.high
    assert 0.92 < covered / 400 < 0.98


def test_a_million_rows_agree_with_scikit_learn():
    rng = np.random.default_rng(1)
    scores = rng.normal(size=1_000_000).round(3)
    defaulted = scores + rng.normal(size=len(scores)) > 3
    assert accuracy_ratio(scores, defaulted).value == pytest.approx(2 * roc_auc_score(defaulted, scores) - 1)


@pytest.mark.parametrize(
    "arguments",
    [
        ([1, 2], [1]),
        ([1, 2], [1, 2]),
        ([1, 2], [1, np.nan]),
        ([[1, 2]], [[1, 0]]),
        (["Baa", "B"], [0, 1]),
        ([1, 2], [0, 1], ["a"]),
        ([1, 2], [0, 1], ["a", None]),
    ],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError):
        accuracy_ratio(*arguments)


def two_scores(rows=600):
    rng = np.random.default_rng(3)
    firms = rng.integers(0, rows // 10, rows)
    first = np.round(rng.normal(size=rows)[firms] + rng.normal(size=rows), 1)
    return first, first + rng.normal(size=rows), first + rng.normal(size=rows) > 2, firms


def test_the_test_against_a_fixed_auc_matches_the_check_value():
    result = accuracy_ratio(SCORES, DEFAULTED)
    assert chance_of_fall(result.value - (2 * 0.85 - 1), result.std_error**2) == pytest.approx(0.303423, abs=5e-7)


def test_the_paired_test_matches_the_check_values():
    result = compare_accuracy(SCORES, [1, 4, 2, 3, 2, 1, 3, 1, 2, 4], DEFAULTED)
    z = result.difference / ((result.high - result.low) / 2 / 1.959964)
    assert (z, result.p_value) == pytest.approx((1.218741, 0.222942), abs=1e-6)


def test_the_ratio_and_the_paired_test_agree_with_riskvalidation():
    first, second, defaulted, _ = two_scores()
    result, (auc, variance, *_) = accuracy_ratio(first, defaulted), peer.auc_with_variance(first, defaulted)
    assert (result.value, result.std_error) == pytest.approx((2 * auc - 1, 2 * np.sqrt(variance)))
    theirs = peer.disc_delong(first, second, defaulted).p_value
    assert compare_accuracy(first, second, defaulted).p_value == pytest.approx(theirs)


def test_the_clustered_paired_test_matches_the_formula_on_all_pairs():
    first, second, defaulted, firms = two_scores()
    result = compare_accuracy(first, second, defaulted, firms)
    gain = rightly_ordered(first, defaulted) - rightly_ordered(second, defaulted)
    assert result.difference == pytest.approx(2 * gain.mean())
    assert result.high - result.difference == pytest.approx(1.959964 * pairwise_std_error(gain, defaulted, firms))


def test_identical_rankings_give_a_p_value_of_one():
    first, _, defaulted, firms = two_scores()
    assert compare_accuracy(first, np.exp(first), defaulted, firms).p_value == 1


def test_the_firms_keys_change_no_bit():
    first, second, defaulted, firms = two_scores(3000)
    keys = np.random.default_rng(0).permutation(3000)[firms]
    results = {
        (accuracy_ratio(first, defaulted, ids), compare_accuracy(first, second, defaulted, ids))
        for ids in (firms, keys, keys.astype(np.uint16), keys * 10**9, -keys, keys.astype(str))
    }
    assert len(results) == 1


@pytest.mark.parametrize(
    "awkward",
    [[-np.inf, np.inf], [-1.7e308, 1.7e308], [0.0, -0.0, 5e-324], [1e300], 1 + np.arange(5) * 2.0**-52],
    ids=["infinite", "largest", "smallest", "outlier", "neighbours"],
)
@pytest.mark.parametrize("share", [0.02, 0.5, 1])
@pytest.mark.filterwarnings("error", "ignore:scores has only two values")
def test_awkward_scores_are_ranked_exactly(awkward, share):
    rng = np.random.default_rng(4)
    scores = np.where(rng.random(600) < share, rng.choice(awkward, 600), rng.normal(size=600))
    defaulted = rng.random(600) < 0.3
    expected = 2 * rightly_ordered(scores, defaulted).mean() - 1
    assert accuracy_ratio(scores, defaulted).value == pytest.approx(expected, abs=1e-13)


def test_the_cap_curve_takes_tied_rows_together():
    curve = cap_curve(np.array(SCORES, dtype=float), np.array(DEFAULTED, dtype=bool))
    assert_allclose([curve.rows, curve.defaults], [[0, 0.3, 0.5, 0.8, 1], [0, 0.5, 0.75, 1, 1]])
