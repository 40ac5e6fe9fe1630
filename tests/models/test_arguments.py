"""The slips that programs make in calling the public functions."""

import numpy as np
import pandas as pd
import pytest

import pdwatch
from pdwatch import InputError
from pdwatch.models.kinds import parse_spec

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SCORES, DEFAULTED = pd.Series([0.7, 0.2, 0.6, 0.1], list("wxyz")), pd.Series([1, 0, 1, 0], list("wxyz"))
PAIRED_CALLS = {
    "accuracy_ratio": lambda other: pdwatch.accuracy_ratio(other, DEFAULTED),
    "compare_accuracy": lambda other: pdwatch.compare_accuracy(SCORES, other, DEFAULTED.tolist()),
    "term_structure": lambda other: pdwatch.term_structure(SCORES / 100, other),
    "solve_assets": lambda other: pdwatch.solve_assets(SCORES, other, 10, 0.05),
    "estimate_assets": lambda other: pdwatch.estimate_assets(pd.DataFrame({1: SCORES, 2: SCORES}), other, 0.05),
}


@pytest.mark.parametrize("call", PAIRED_CALLS.values(), ids=PAIRED_CALLS)
def test_the_same_labels_in_another_order_are_refused_and_other_labels_warn_the_caller(call):
    call(SCORES)
    with pytest.raises(InputError, match="same labels in another order"):
        call(SCORES.sort_values())
    with pytest.warns(UserWarning, match="paired by position") as warned:
        call(SCORES.reset_index(drop=True))
    assert warned[0].filename == __file__


def test_a_score_with_two_values_brings_a_warning():
    with pytest.warns(UserWarning, match="only two values") as warned:
        assert pdwatch.accuracy_ratio([1, 0, 1, 1, None], [1, 0, 1, 0, 0]).value == 0.5
    assert warned[0].filename == __file__


@pytest.mark.parametrize("kind", [object, "Float64"])
def test_pandas_na_is_a_gap(kind):
    scores = pd.Series([0.7, 0.2, pd.NA, 0.6, 0.1], dtype=kind)
    result = pdwatch.accuracy_ratio(scores, [1, 0, 0, 1, 0])
    assert (result.value, result.n) == (1, 4)
    assert pdwatch.population_stability(scores, [0.7, 0.2, np.nan, 0.6, 0.1]).value == 0
    assert pdwatch.solve_assets(scores, 0.5, 10, 0.05).reason[2] == "no positive equity value"


@pytest.mark.parametrize(("default", "survival", "column"), [("bad", "good", 0), ("yes", "no", 1)])
def test_text_labels_say_which_is_default_and_that_one_gets_the_central_tendency(default, survival, column):
    draw = np.random.default_rng(3)
    leverage = pd.DataFrame({"leverage": draw.uniform(size=2000)})
    labels = pd.Series(np.where(draw.uniform(size=2000) < 0.2 * leverage["leverage"], default, survival))
    leverage = leverage.astype(object).mask(leverage.index.to_series() < 5, pd.NA, axis=0)
    with pytest.warns(UserWarning, match=f"'{default}' was taken as default"):
        model = pdwatch.TransformProbit(central_tendency=0.04).fit(leverage, labels)
    assert model.classes_[column] == default
    assert model.predict_proba(leverage)[:, column].mean() == pytest.approx(0.04)
    with pytest.raises(InputError, match="another order"):
        model.fit(leverage, labels[::-1])


@pytest.mark.parametrize(
    "nested", ["x = " + "[" * 5000 + "]" * 5000, "x" + ".x" * 5000 + " = 1"], ids=["lists", "keys"]
)
def test_a_spec_nested_beyond_reason_is_refused(nested):
    with pytest.raises(InputError, match=r"^mine\.toml"):
        parse_spec(f'kind = "market"\n{nested}', "mine.toml")
