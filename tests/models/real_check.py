"""Twelve ratios of US listed firms, split in time, on which the statement method is judged."""

import numpy as np
import pandas as pd

from scripts.fit_starter import read_statements

LAST_FITTING_YEAR = {1: 2010, 5: 2006}
TEST_YEARS = {1: (2012, 2018), 5: (2011, 2014)}


def read_check(folder):
    """The statements, and their ratios."""
    s = read_statements(folder / "us_annual").query("total_assets >= 10e6")
    roa, leverage = s.net_income / s.total_assets, s.total_liabilities / s.total_assets
    ratios = {
        "roa": roa,
        "change_in_roa": roa - s.previous_net_income / s.previous_total_assets,
        "gross_profit": s.gross_profit / s.total_assets,
        "ebitda_to_liabilities": s.ebitda / s.total_liabilities,
        "leverage": leverage,
        "change_in_leverage": leverage - s.previous_total_liabilities / s.previous_total_assets,
        "long_term_debt": s.long_term_debt / s.total_assets,
        "retained_earnings": s.retained_earnings / s.total_assets,
        "quick_ratio": (s.current_assets - s.inventory) / s.current_liabilities,
        "inventory": s.inventory / s.sales,
        "sales_growth": s.sales / s.previous_sales - 1,
        "size": np.log(s.total_assets),
    }
    return s, pd.DataFrame(ratios)


def defaulted_within(statements, years):
    return (statements.defaulted_on.dt.year - statements.year).between(1, years).astype(int)
