import numpy as np
import pytest
from numpy.testing import assert_allclose

from pdwatch.models.spreads import fair_spread, implied_pd, implied_price_of_risk


def test_the_fair_spread_matches_the_check_values():
    spread = fair_spread(np.array(0.05), 0.2, 0.6)
    assert spread == pytest.approx(147.318, abs=5e-4)
    assert implied_pd(spread, 0, 0.6) == pytest.approx(0.115529, abs=5e-7)


def test_the_inverses_recover_the_pd_and_the_price_of_risk():
    pds = np.array([1e-5, 0.05, 0.5, 0.999])
    spreads = fair_spread(pds, 0.3, 0.45)
    assert_allclose(implied_pd(spreads, 0.3, 0.45), pds)
    assert_allclose(implied_price_of_risk(spreads, pds, 0.45), 0.3)


def test_pds_of_0_and_1_are_free_and_priceless():
    assert fair_spread(np.array([0.0, 1.0]), 0.2, 0.6).tolist() == [0, np.inf]
