"""Whether the CDS market agrees with the PDs."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from pdwatch.models import spreads
from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.ratings import FIRST_SPECULATIVE
from pdwatch.months import numbered_month
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination_findings import measure
from pdwatch.validation.findings import Finding, Status, too_few
from pdwatch.validation.policy import Policy
from pdwatch.wording import counted

FEWEST_OTHERS, CLASS_QUOTES, LGD_QUOTES = 3, 10, 30
_LGD_BOUNDS = (0.1, 1.0)
_NO_RANKING = "The quoted firms all have the same PD or the same spread, so there is no rank correlation."


def quoted(cohorts: Cohorts) -> Cohorts:
    """Return the rows that have a CDS spread."""
    return cohorts.where(~np.isnan(cohorts["spread_bp"]))


def price_spreads(cohorts: Cohorts, policy: Policy) -> pd.DataFrame:
    """Return each quoted row's fair-value spread, from the other firms' price of risk and LGD.

    `gap` is the log of the spread over its fair value, and NaN for a PD at its floor.
    """
    spread, pd_5y, month = cohorts["spread_bp"].astype(np.float64), cohorts["pd_5y"], cohorts["month"]
    region, notch = cohorts["region"].codes, cohorts["agency_notch"]
    with np.errstate(invalid="ignore", divide="ignore"):
        own_price = spreads.implied_price_of_risk(spread, pd_5y, policy.cds_lgd)
        fitted = np.isfinite(own_price) & ~cohorts["at_floor"]
        rated = fitted & ~np.isnan(notch)
        by_class = _median_of_others(own_price, rated, (month, region, notch >= FIRST_SPECULATIVE), CLASS_QUOTES - 1)
        price = _median_of_others(own_price, fitted, (month, region), FEWEST_OTHERS)
        price = np.where(np.isnan(by_class) | np.isnan(notch), price, by_class)
        own_lgd = spread / spreads.fair_spread(pd_5y, price, 1.0)
        peers = month, region, cohorts["sector"].codes
        lgd = _median_of_others(own_lgd, fitted & np.isfinite(own_lgd), peers, LGD_QUOTES - 1)
        lgd = np.where(np.isnan(lgd), policy.cds_lgd, np.clip(lgd, *_LGD_BOUNDS))
        fair = spreads.fair_spread(pd_5y, price, lgd)
        fair[~np.isfinite(fair)] = np.nan
        return pd.DataFrame(
            {
                "month": month,
                "firm": cohorts["firm"],
                "risk": cohorts["risk"],
                "pd_5y": pd_5y,
                "spread_bp": spread,
                "fair_spread_bp": fair,
                "others_spread_bp": _median_of_others(spread, ~np.isnan(spread), (month, region), FEWEST_OTHERS),
                "implied_pd_5y": spreads.implied_pd(spread, price, lgd),
                "price_of_risk": price,
                "lgd": lgd,
                "gap": np.where(fitted, np.log(spread / fair), np.nan),
            }
        )


def _median_of_others(values: Floats, counted: Bools, keys: tuple[Ints, ...], fewest: int) -> Floats:
    """Return for each row the median over the other `counted` rows of its group, if there are enough."""
    medians = np.full(len(values), np.nan)
    order = np.lexsort(keys)
    for rows in np.split(order, np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)) + 1):
        ordered, own = np.sort(values[rows[counted[rows]]]), counted[rows]
        if len(ordered) >= fewest:
            others = len(ordered) - own
            place = np.where(own, np.searchsorted(ordered, values[rows]), len(ordered))
            middle = [ordered.take(at + (at >= place), mode="clip") for at in ((others - 1) // 2, others // 2)]
            medians[rows] = np.where(others >= fewest, (middle[0] + middle[1]) / 2, np.nan)
    return medians


def agreement(priced: pd.DataFrame) -> dict[str, float]:
    """Measure how well the spreads agree with the PDs.

    The pricing errors are median absolute log ratios, on the rows that have both kinds of estimate.
    """
    ranks = np.array([_ranks(priced[name].to_numpy()) for name in ("risk", "spread_bp")])
    varies = len(priced) > 2 and ranks.std(axis=1).all()
    gap, spread, others = (priced[name].to_numpy() for name in ("gap", "spread_bp", "others_spread_bp"))
    both = ~np.isnan(gap) & ~np.isnan(others)
    return {
        "quotes": len(priced),
        "rank_correlation": float(np.corrcoef(ranks)[0, 1]) if varies else math.nan,
        "price_of_risk": _median(priced["price_of_risk"].to_numpy()),
        "pricing_error": _median(np.abs(gap[both])),
        "others_error": _median(np.abs(np.log(spread[both] / others[both]))),
    }


def _ranks(values: Floats) -> Floats:
    """Tied values share the mean of their ranks. pandas gives the same, and takes five times as long."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.where(np.isnan(values), np.nan, (counts.cumsum() - (counts - 1) / 2)[place])


def _median(values: Floats) -> float:
    return float(np.median(known)) if len(known := values[~np.isnan(values)]) else math.nan


def monthly_agreement(priced: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"month": numbered_month(month), **agreement(rows)} for month, rows in priced.groupby("month"))


def cds_findings(cohorts: Cohorts, priced: pd.DataFrame, policy: Policy) -> list[Finding]:
    """Judge quoted cohorts that have rows. A firm counts once towards the interval, however many its months."""
    seen, firms, floor = agreement(priced), priced["firm"].nunique(), policy.cds_correlation_floor
    value, low, high = seen["rank_correlation"], math.nan, math.nan
    said = f"The rank correlation of the PDs with {len(priced):,} CDS spreads is {value:.2f}"
    status: Status = "not_evaluated"
    if math.isnan(value) or firms < CLASS_QUOTES:
        message = too_few(firms, CLASS_QUOTES, "quoted firm") if firms < CLASS_QUOTES else _NO_RANKING
    else:
        # Fieller, Hartley and Pearson's variance for Spearman's correlation.
        centre, reach = math.atanh(np.clip(value, -0.999999, 0.999999)), 1.96 * math.sqrt(1.06 / (firms - 3))
        low, high = math.tanh(centre - reach), math.tanh(centre + reach)
        if value >= floor:
            status, message = "green", f"{said}."
        elif high < floor:
            status, message = "amber", f"{said}, clearly under {floor:.2f}: look at the largest disagreements."
        else:
            message = f"{said}, on too few firms to say that it is under {floor:.2f}."
    findings = [Finding("cds_rank_correlation", status, message, value, low, high, n=len(priced))]
    if not math.isnan(error := seen["pricing_error"]):
        message = (
            f"Fair values miss the spreads by {math.expm1(error):.0%} at the median, and the other firms' median "
            f"spread by {math.expm1(seen['others_error']):.0%}; the price of risk is {seen['price_of_risk']:.2f}."
        )
        pricing = Finding("cds_pricing_error", "not_evaluated", message, error, expected=seen["others_error"])
        findings.append(replace(pricing, n=len(priced)))
    return [cohorts.dated(finding, None) for finding in findings]


def review_findings(cohorts: Cohorts, priced: pd.DataFrame, policy: Policy) -> list[Finding]:
    """Judge many months. The pooled correlation also counts moves over time, so the monthly mean is beside it."""
    findings = cds_findings(cohorts, priced, policy)
    monthly = monthly_agreement(priced)["rank_correlation"].dropna()
    if len(monthly) > 1:
        message = f"Within a month the rank correlation is {monthly.mean():.2f} on average, over {len(monthly)} months."
        mean = Finding("cds_monthly_correlation", "not_evaluated", message, monthly.mean(), n=len(priced))
        findings.append(cohorts.dated(mean, None))
    mature = (cohorts["month"] >= cohorts.since) & (cohorts["month"] <= cohorts.through - YEAR)
    return findings + (three_way_power(cohorts.where(mature), priced[mature]) if mature.any() else [])


def three_way_power(cohorts: Cohorts, priced: pd.DataFrame) -> list[Finding]:
    """Compare the accuracy ratios of the PD, the spread and the fair value, on the mature rows that have all three."""
    scores = {"the PD": "risk", "the spread": "spread_bp", "the fair-value spread": "fair_spread_bp"}
    if priced["fair_spread_bp"].isna().all():
        del scores["the fair-value spread"]
    common = priced[list(scores.values())].notna().all(axis=1).to_numpy()
    findings = []
    for subject, name in scores.items():
        ranked = cohorts.with_columns(risk=priced[name].to_numpy()).where(common)
        power, events = measure(ranked, YEAR), ranked.events(YEAR)
        message = f"The accuracy ratio of {subject} is {power.value:.2f} on {counted(events, 'default')}."
        message = f"There are {power.reason}." if math.isnan(power.value) else message
        finding = Finding("cds_accuracy", "not_evaluated", message, power.value, power.low, power.high, subject=subject)
        findings.append(ranked.dated(replace(finding, n=power.n, defaults=events), YEAR))
    return findings
