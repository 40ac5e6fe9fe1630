import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from pdwatch.errors import InputError
from pdwatch.models.formulas import parse_formula


def evaluate(text, **columns):
    return parse_formula(text).evaluate(pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b * 2 - 1", 11),
        ("(a - b) / 8", 0.375),
        ("-a + +b", -3),
        ("abs(b - a)", 3),
        ("min(a, b, 4) + max(a, 7)", 10),
        ("log(a / b)", 0.6931472),
        ("a / b - previous(a / b)", -3),
        ("\n a\n / b ", 2),
    ],
)
def test_arithmetic(text, expected):
    assert_allclose(evaluate(text, a=[6], b=[3], previous_a=[10], previous_b=[2]).values, [expected])


def test_a_denominator_of_zero_or_less_never_flips_the_sign():
    result = evaluate("a / b", a=[5, -5, 5, -5, 0, 0, 5, nan], b=[0, 0, -1, -1, -1, 0, -0.0, -1])
    assert_array_equal(result.values, [inf, -inf, inf, -inf, 0, nan, inf, nan])
    assert_array_equal(result.negative_denominator, [0, 0, 1, 1, 1, 0, 0, 0])


def test_the_log_of_zero_or_less_is_the_smallest():
    assert_array_equal(evaluate("log(a)", a=[0, -3, nan]).values, [-inf, -inf, nan])


@pytest.mark.parametrize("text", ["a + b", "a * 0", "b / a", "min(a, 1)", "max(1, a)", "absent + b"])
def test_missing_stays_missing(text):
    assert np.isnan(evaluate(text, a=pd.array([None, inf], dtype="Float64"), b=[1, 1]).values).all()


@pytest.mark.parametrize("text", ["real(a) / previous(real(a))", "real(a / previous(a))"])
def test_each_year_has_its_own_price_index_or_neither_does(text):
    result = evaluate(text, a=220, previous_a=100, cpi=[110, 110, nan], previous_cpi=[100, nan, 100], base_cpi=50)
    assert_allclose(result.values, [2.0, 2.2, 2.2])
    assert_array_equal(result.nominal, [False, True, True])


def test_real_is_money_of_the_base_date():
    assert_allclose(evaluate("real(a)", a=[300], cpi=150, base_cpi=100).values, [200])


def test_a_heading_in_percent_is_not_the_item_of_the_same_name():
    assert_array_equal(evaluate('column("Cash %")', cash=[5000], cash_pct=[12]).values, [12])


def test_items_are_those_of_either_year():
    assert parse_formula("log(real(a)) - previous(b / a)").items == {"a", "b"}


@pytest.mark.parametrize(
    "text",
    [
        *["", "a +", "a ** 2", "a.real", "a[0]", "'a'", "a + True", "a < b", "lambda: a", "1 + 2", "a + 1j"],
        *["print(a)", "log(a, 2)", "min(a)", "max(*a, b)", "log(x=a)", "a * 1e999", "a\0", "a # b", "sector"],
        *[
            "previous(previous(a))",
            "previous_a",
            "-" * 100 + "a",
            "(" * 240 + "a" + ")" * 240,
            "a+" * 999 + "a",
        ],
    ],
    ids=lambda text: repr(text[:20]),
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="The formula"):
        parse_formula(text)
