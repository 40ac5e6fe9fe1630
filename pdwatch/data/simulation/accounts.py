"""Full financial statements, drawn around each firm's hidden health."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from pdwatch.data.simulation.cycle import wander
from pdwatch.data.simulation.timeline import Days
from pdwatch.models.arrays import Floats, Ints

Items = dict[str, Floats]


@dataclass(frozen=True)
class Accounts:
    """Each array is periods × firms. Amounts are whole numbers, so that the totals add up exactly."""

    end_month: Ints
    months: Ints
    available_on: Days
    items: Items


def draw_items(
    rng: Generator, health: Floats, z: Floats, typical_assets: float, *, per_year: int
) -> tuple[Items, Items]:
    """Draw the balance sheets, and the flows of each period. `health` is standard normal, periods × firms."""
    firms = health.shape[1]

    def trait(yearly_persistence: float) -> Floats:
        return wander(rng, health.shape, yearly_persistence ** (1 / per_year))

    surprise = 0.11 * rng.standard_t(6, health.shape).clip(-6, 6) / np.sqrt(per_year)
    log_sales = ((0.035 + 0.01 * health + 0.015 * z) / per_year + surprise).cumsum(axis=0)
    scale = typical_assets * np.exp(rng.normal(0, 0.9, firms) + log_sales - log_sales.mean(axis=0))
    assets = (scale * np.exp(0.08 * trait(0.6))).round()
    sales = scale * rng.lognormal(0.1, 0.35, firms)

    current = (assets * expit(-0.1 + 0.45 * trait(0.95))).round()
    cash = (current * expit(-1.7 + 0.25 * health + 0.7 * trait(0.7))).round()
    securities = ((current - cash) * np.maximum(rng.uniform(-0.1, 0.1, firms), 0)).round()
    stock_share = expit(-0.3 + 0.6 * trait(0.9)) * (rng.random(firms) > 0.12)
    inventory = ((current - cash - securities) * stock_share).round()
    intangible = ((assets - current) * np.maximum(rng.uniform(-0.2, 0.5, firms), 0)).round()
    fixed = assets - current - intangible

    liabilities = (assets * 1.2 * expit(-0.08 - 0.58 * health + 0.35 * trait(0.85))).round()
    current_liabilities = (liabilities * expit(-0.15 + 0.45 * trait(0.85))).round()
    short_debt = (current_liabilities * expit(-0.9 + 0.7 * trait(0.7))).round()
    long_debt = ((liabilities - current_liabilities) * rng.uniform(0.6, 0.95, firms)).round()
    paid_in = (assets.mean(axis=0) * rng.uniform(0.05, 0.3, firms)).round()
    balances = {
        "total_assets": assets,
        "current_assets": current,
        "cash": cash,
        "marketable_securities": securities,
        "receivables": current - cash - securities - inventory,
        "inventory": inventory,
        "fixed_assets": fixed,
        "intangible_assets": intangible,
        "total_liabilities": liabilities,
        "current_liabilities": current_liabilities,
        "short_term_debt": short_debt,
        "long_term_debt": long_debt,
        "equity": assets - liabilities,
        "retained_earnings": assets - liabilities - paid_in,
    }

    margin = 0.065 + 0.035 * health + 0.04 * trait(0.3) + 0.004 * z
    # Losses have the longer tail, since they bring write-downs with them.
    ebit = (assets * np.where(margin < 0, 1.8 * margin, margin) / per_year).round()
    sales = (sales / per_year).round()
    depreciation = (fixed * rng.uniform(0.05, 0.12, firms) / per_year).round()
    overheads = sales * rng.uniform(0.12, 0.3, firms)
    gross_profit = np.minimum(ebit + depreciation + overheads, sales).round()
    interest = ((short_debt + long_debt) * 0.055 * np.exp(-0.12 * health) / per_year).round()
    flows = {
        "sales": sales,
        "cost_of_goods_sold": sales - gross_profit,
        "gross_profit": gross_profit,
        "ebitda": ebit + depreciation,
        "depreciation": depreciation,
        "ebit": ebit,
        "interest_expense": interest,
        "net_income": ebit - interest - (0.25 * (ebit - interest).clip(0)).round(),
    }
    return balances, flows


def with_irregular_items(rng: Generator, items: Items) -> Items:
    """Give each firm its own rate of interest, and one-off gains and losses, so that its ratios are less alike."""
    usual, assets = items["interest_expense"], items["total_assets"]
    interest = (usual * rng.lognormal(-0.1, 0.45, usual.shape[1])).round()
    one_offs = (assets * rng.normal(0, 0.025, assets.shape)).round()
    return items | {"interest_expense": interest, "net_income": items["net_income"] + usual - interest + one_offs}
