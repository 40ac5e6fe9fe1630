"""Fits the whole statement model in many simulated worlds, and compares the estimates of γ with the truth."""

import argparse
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.simulation import Economy, simulate_economy
from pdwatch.models.cycle import PRIOR_1Y, adjust_for_cycle
from pdwatch.models.fit_cycle import fit_sensitivity
from pdwatch.models.fitting import fit_model
from pdwatch.models.sample import known_by, outcomes
from pdwatch.registry.specs import read_spec


def private_sample(economy: Economy) -> pd.DataFrame:
    """The private firms' statements up to their first default, with the true z. Money is left nominal."""
    rows = economy.tables["statements"].rename(columns={"firm_id": "firm", "available_on": "known_on"})
    rows = rows[rows["firm"].str.startswith("P")].sort_values(["firm", "period_end"])
    before = rows.groupby("firm")[list(rows.select_dtypes("number"))].shift().add_prefix("previous_")
    day = rows["firm"].map(economy.tables["defaults"].groupby("firm_id")["date"].min())
    rows = rows.join(before).assign(
        sector=rows["firm"].map(economy.tables["firms"].groupby("firm_id")["sector"].first()),
        as_of=rows["known_on"] + pd.offsets.MonthEnd(0),
        defaulted_on=day,
        default_known_on=day,
    )
    return rows.merge(economy.cycle, on=["as_of", "sector"])


def with_true_offset(economy: Economy, sample: pd.DataFrame, cutoff: date) -> float:
    """The estimate if the statement-only PD were the true one at z = 0. A fitted one has some of the cycle in it."""
    rows = known_by(sample.merge(economy.truth.rename(columns={"firm_id": "firm"}), on=["firm", "as_of"]), cutoff)
    rows = rows.assign(outcome=outcomes(rows, 1, cutoff)).dropna(subset="outcome")
    rows = rows[~(rows["defaulted_on"] <= rows["known_on"])]
    z = rows["z"].to_numpy()
    pds = adjust_for_cycle(rows["pd_1y"].to_numpy(), -z, economy.sensitivity)
    return fit_sensitivity(pds, z, rows["outcome"].to_numpy(), rows["known_on"], PRIOR_1Y.prior).estimate.value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=100)
    parser.add_argument("--firms", type=int, default=2500)
    options = parser.parse_args()
    spec, found = read_spec("middle-market")[1], []
    for seed in range(options.worlds):
        economy = simulate_economy(firms=options.firms, seed=seed, listed_share=0.01, years=15, snapshot_months=12)
        # The fit ends before the breakdown, in which defaults follow another law, and spans the recession.
        cutoff = economy.episodes[-1].first_month.replace(month=6, day=30)
        sample = private_sample(economy)
        gamma = fit_model(sample, spec, cutoff=cutoff).one_year.gamma
        found.append((gamma.estimate.value, gamma.result, with_true_offset(economy, sample, cutoff)))
    for name, values in zip(("estimate", "with the prior", "with the true offset"), np.transpose(found), strict=True):
        print(f"{name}: mean {values.mean():.3f}, deviation {values.std(ddof=1):.3f}; truth {economy.sensitivity}")


if __name__ == "__main__":
    main()
