import math

import pytest

from pdwatch.dashboards.formats import in_unit


@pytest.mark.parametrize(
    ("formula", "value", "shown"),
    [
        ("total_liabilities / total_assets", 0.625, "62.5%"),
        ("inventory / (sales * (1 + inflation() / 2))", 0.125, "12.5%"),
        ("real(sales / previous(sales)) - 1", -0.05, "-5.00%"),
        ("net_income / total_assets - previous(net_income / total_assets)", 0.015, "+1.50 pp"),
        ("current_assets / current_liabilities", 1.8, "1.80×"),
        ("min(ebitda / interest_expense, 100)", 100, "100.00×"),
        ("log(real(total_assets))", math.log(25e6), "25.0m"),
        ("log(total_assets)", -math.inf, "0"),
        ("long_term_debt / ebitda", math.inf, "no positive denominator"),
    ],
)
def test_a_ratio_is_written_in_its_own_unit(formula, value, shown):
    assert in_unit(value, formula) == shown


@pytest.mark.parametrize(
    "formula", ["100 * cash / total_assets", "365 * receivables / sales", "sales / staff", "log(cash / sales)", "age"]
)
def test_a_formula_whose_unit_is_in_doubt_stays_a_plain_number(formula):
    assert in_unit(12.5, formula) == "12.5"
