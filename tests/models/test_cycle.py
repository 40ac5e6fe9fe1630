import numpy as np
from numpy.testing import assert_allclose

from pdwatch.models.cycle import adjust_for_cycle


def test_a_downturn_raises_the_pd():
    assert_allclose(adjust_for_cycle(np.array([0.02]), -2.0, 0.15), 0.0397368, atol=5e-8)


def test_a_neutral_cycle_changes_no_digit():
    pds = np.geomspace(1e-5, 0.9, 100)
    assert (adjust_for_cycle(pds, np.zeros(100), 0.15) == pds).all()


def test_a_missing_factor_is_not_taken_as_neutral():
    assert np.isnan(adjust_for_cycle(np.array([0.02]), np.array([np.nan]), 0.0)).all()
