import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import binom, norm, poisson_binom

from pdwatch import InputError, default_count_distribution


def given_shock(pds, correlation, shock):
    return ndtr((ndtri(pds) - np.sqrt(correlation) * shock) / np.sqrt(1 - correlation))


def over_shocks(function):
    def integrand(shock):
        return function(shock) * np.exp(-shock * shock / 2) / np.sqrt(2 * np.pi)

    return quad(integrand, -10, 10, points=np.arange(-8, 9, 2), epsabs=0, epsrel=1e-9, limit=200)[0]


def mixed_pds(firms):
    return ndtr(np.random.default_rng(0).normal(-2.4, 0.7, firms))


def quantiles(distribution, levels):
    return list(np.searchsorted(distribution.cumsum(), levels))


def test_a_thousand_equal_firms_match_the_check_values():
    distribution = default_count_distribution([0.02] * 1000, 0.19)
    expected = [0.049596, 0.306150, 0.481082, 0.686771, 0.905653]
    assert_allclose(distribution.cumsum()[[0, 5, 10, 20, 50]], expected, atol=1e-6)
    assert quantiles(distribution, [0.1, 0.5, 0.9]) == [1, 11, 49]


def test_five_cohorts_together_match_the_check_values():
    total = one = default_count_distribution([0.02] * 1000, 0.08)
    for _ in range(4):
        total = np.convolve(total, one)
    assert quantiles(total, [0.05, 0.5, 0.95, 0.99]) == [52, 95, 164, 202]


@pytest.mark.parametrize(("correlation", "count"), [(0, 19), (0.05, 35), (0.1, 49), (0.15, 63), (0.2, 77)])
def test_critical_counts_match_the_check_values(correlation, count):
    at_least = default_count_distribution([0.01] * 1000, correlation)[::-1].cumsum()[::-1]
    assert np.argmax(at_least <= 0.01) == count


@pytest.mark.parametrize(("firms", "pd"), [(1, 0.5), (7, 0.5), (1000, 0.02), (300, 0.999), (200_000, 0.3)])
def test_no_correlation_and_equal_pds_give_the_binomial(firms, pd):
    expected = binom.pmf(np.arange(firms + 1), firms, pd)
    assert_allclose(default_count_distribution([pd] * firms, 0), expected, atol=1e-13, rtol=1e-9)


@pytest.mark.parametrize(
    "pds",
    [
        mixed_pds(60),
        mixed_pds(1500),
        np.linspace(0.001, 0.999, 700),
        [*np.linspace(1e-5, 1e-4, 500), 0.5, 0.9],
    ],
    ids=["few", "binned", "whole range", "two bad firms among sound ones"],
)
def test_no_correlation_and_different_pds_give_the_poisson_binomial(pds):
    expected = poisson_binom.pmf(np.arange(len(pds) + 1), pds)
    assert_allclose(default_count_distribution(pds, 0), expected, rtol=1e-5, atol=1e-14)


@pytest.mark.parametrize("count", [250, 400, 500])
def test_the_far_upper_tail_keeps_its_digits(count):
    expected = over_shocks(lambda shock: binom.sf(count - 1, 1000, given_shock(0.02, 0.08, shock)))
    assert default_count_distribution([0.02] * 1000, 0.08)[count:].sum() == pytest.approx(expected, 1e-5, 0)


def test_the_far_lower_tail_keeps_its_digits():
    pds = mixed_pds(5000)
    expected = over_shocks(lambda shock: np.prod(1 - given_shock(pds, 0.04, shock)))
    assert expected < 1e-8
    assert default_count_distribution(pds, 0.04)[0] == pytest.approx(expected, 1e-5, 0)


@pytest.mark.parametrize("correlation", [1e-9, 0.3, 0.999])
def test_two_even_bets_both_fail_as_often_as_the_arcsine_law_says(correlation):
    both = 0.25 + np.arcsin(correlation) / (2 * np.pi)
    assert_allclose(default_count_distribution([0.5, 0.5], correlation), [both, 1 - 2 * both, both])


def test_a_million_different_pds_give_a_smooth_curve_with_the_large_book_quantiles():
    pds = mixed_pds(1_000_000)
    distribution = default_count_distribution(pds, 0.08)
    assert distribution.sum() == pytest.approx(1, abs=1e-10)
    assert (distribution * np.arange(len(distribution))).sum() == pytest.approx(pds.sum(), rel=1e-7)
    levels = [0.01, 0.5, 0.999]
    expected = [given_shock(pds, 0.08, norm.isf(level)).sum() for level in levels]
    assert_allclose(quantiles(distribution, levels), expected, rtol=1e-3)
    assert np.count_nonzero(np.diff(np.sign(np.diff(distribution[2000:200_000])))) == 1


@pytest.mark.parametrize(
    ("centre", "spread"), [(-20, 8), (4, 2), (-2, 1e-9)], ids=["near 0", "near 1", "all but equal"]
)
def test_binned_pds_at_the_extremes_keep_their_expected_count(centre, spread):
    pds = ndtr(np.random.default_rng(0).normal(centre, spread, 5000))
    distribution = default_count_distribution(pds, 0.2)
    assert (distribution * np.arange(5001)).sum() == pytest.approx(pds.sum(), rel=1e-9)


def test_pds_of_zero_and_one_only_shift_the_count():
    assert_allclose(default_count_distribution([0, 1, 0.25, 1], 0.2), [0, 0, 0.75, 0.25, 0])
    assert_array_equal(default_count_distribution([0, 1], 0.2), [0, 1, 0])


def test_no_firms_have_no_defaults():
    assert_array_equal(default_count_distribution([], 0.08), [1])


def test_the_order_of_the_firms_changes_no_bit():
    pds = np.append(mixed_pds(500), [0.35] * 40)
    assert_array_equal(default_count_distribution(pds, 0.08), default_count_distribution(pds[::-1], 0.08))


@pytest.mark.parametrize(
    ("pds", "correlation"),
    [
        ([2.0], 0.1),
        ([-0.1], 0.1),
        ([np.nan], 0.1),
        ([[0.1]], 0.1),
        ([0.1], 1),
        ([0.1], -0.1),
        ([0.1], np.nan),
    ],
)
def test_bad_input_is_refused(pds, correlation):
    with pytest.raises(InputError):
        default_count_distribution(pds, correlation)
