import numpy as np
import pytest
from scipy.special import logit

from pdwatch.errors import InputError
from pdwatch.models.ratings import GRADES, implied_rating


def test_known_grades_the_ends_and_a_missing_pd():
    assert list(implied_rating([0.00492, 0.02024, 0.25211, 0, 1, np.nan])) == [
        "A1",
        "Baa2",
        "B2",
        "Aaa",
        "Ca",
        None,
    ]


def test_the_grade_is_the_nearest_on_the_logit_scale():
    pds = np.geomspace(1e-5, 0.99, 2000)
    distance = np.abs(logit(pds)[:, None] - logit([grade.pd_5y for grade in GRADES]))
    assert list(implied_rating(pds)) == [GRADES[i].moodys for i in distance.argmin(axis=1)]


def test_percentages_are_refused():
    with pytest.raises(InputError, match="fractions"):
        implied_rating([4.5])
