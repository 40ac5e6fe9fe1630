"""Carries a published book's PDs through the coming years, and adds them up by portfolio."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from pdwatch.data.borrowers import borrowers_of_run
from pdwatch.data.warehouse import reading
from pdwatch.models.scenarios import Scenario, YearlyPds, extended, following_the_cycle, forward_pds
from pdwatch.tasks.scoring.stress import Book
from pdwatch.validation.findings import Row

FOLLOWS, IN_DEFAULT, NO_PD = "follows", "in_default", "no_pd"
_SAME = "The same in every scenario"
_TREATMENTS = {
    "shadow": f"{_SAME}, since a shadow PD has no tie to the cycle",
    "outside": f"{_SAME}, since an outside PD has no tie to the cycle",
    "no_five_year_pd": f"{_SAME}, and with no five-year PD every year's forward PD is the first year's",
    "last_market_pd": f"{_SAME}, since the PD is the last market PD of a firm that has lost its price",
    "no_factor": f"{_SAME}, since there is no cycle index from which to move the PD",
    IN_DEFAULT: "In default, so at 100% in the output and left out of the portfolios' PDs",
    NO_PD: "Without a PD, so empty in the output and left out of the portfolios' PDs (see the view `unscored`)",
}


class Projection:
    """Every borrower of a book in firm_id order, with its `treatment`, and its PDs at z = 0 without any margin."""

    def __init__(self, book: Book, years: int) -> None:
        self.book, self.years = book, years
        with reading(book.snapshot.folder) as con:
            members = borrowers_of_run(con, book.run_id)
        firms = members.merge(book.firms.drop(columns=["region", "sector"]), how="left", on="firm")
        neutral = np.full((len(firms), 2), np.nan)
        for model, rows in book.by_model(firms, firms["pd_1y"].notna().to_numpy()):
            neutral[rows] = np.column_stack(book.estimates(model, firms.iloc[rows], np.zeros(len(rows))))
        follows = ~np.isnan(neutral[:, 0])
        booked = firms[["pd_1y", "pd_5y"]].to_numpy() - firms[["margin_1y", "margin_5y"]].fillna(0).to_numpy()
        neutral[~follows] = booked[~follows]
        neutral[firms["in_default"].to_numpy()] = 1
        treatment = pd.Series("no_factor", firms.index).case_when(
            [
                (firms["in_default"], IN_DEFAULT),
                (firms["pd_1y"].isna(), NO_PD),
                (follows, FOLLOWS),
                (firms["pd_5y"].isna(), "no_five_year_pd"),
                (firms["is_carried"], "last_market_pd"),
                (firms["mode"].isin(_TREATMENTS), firms["mode"]),
            ]
        )
        self.borrowers = firms.assign(treatment=treatment, neutral_1y=neutral[:, 0], neutral_5y=neutral[:, 1])

    @property
    def regions(self) -> list[str]:
        """Return the regions of the borrowers that follow a scenario."""
        return sorted(self.borrowers.loc[self.borrowers["treatment"] == FOLLOWS, "region"].unique())

    def under(self, scenarios: Sequence[Scenario], part: slice) -> list[YearlyPds]:
        """Return the PDs of some of the borrowers under each scenario, as borrowers × years."""
        firms = self.borrowers.iloc[part]
        neutral = forward_pds(firms["neutral_1y"].to_numpy(), firms["neutral_5y"].to_numpy(), self.years)
        forwards = [neutral.copy() for _ in scenarios]
        for model, rows in self.book.by_model(firms, (firms["treatment"] == FOLLOWS).to_numpy()):
            own = firms.iloc[rows]
            today = np.nan_to_num(self.book.factors.for_firms(own, by_sector=model.follows_sector)[0])
            each_year = own[self.book.firms.columns].take(np.arange(len(own)).repeat(self.years))
            for scenario, forward in zip(scenarios, forwards, strict=True):
                z = scenario.for_firms(own, self.years, by_sector=model.follows_sector)
                z = np.where(np.isnan(z), extended(today[:, None], self.years), z)
                one_year = self.book.estimates(model, each_year, z.ravel())[0]
                forward[rows] = following_the_cycle(neutral[rows], one_year.reshape(z.shape))
        lost = np.flatnonzero(_has_floor(firms))
        last = (firms[f"last_pd_{years}"] - firms[f"last_margin_{years}"].fillna(0) for years in ("1y", "5y"))
        first, fifth = (pds.to_numpy()[lost] for pds in last)
        floor = forward_pds(first, fifth, self.years) if len(lost) else 0
        for forward in forwards:
            forward[lost] = np.maximum(forward[lost], floor)
        return list(map(YearlyPds.of_forward, forwards))

    def notices(self) -> Iterator[str]:
        counts = self.borrowers["treatment"].value_counts()
        for treatment, said in _TREATMENTS.items():
            if treatment in counts:
                yield f"{said}: {counts[treatment]:,} of {len(self.borrowers):,} borrowers."
        if lost := int(_has_floor(self.borrowers).sum()):
            yield (
                "No better in any year than by the last market PD, since the firm has lost its price: "
                f"{lost:,} of {len(self.borrowers):,} borrowers."
            )
        yield from self.book.override_notices()
        if with_margin := int((self.borrowers["margin_1y"] > 0).sum()):
            yield (
                "The margin of conservatism is left out, since accounting PDs are to be unbiased. "
                f"The booked PDs of {with_margin:,} borrowers include one."
            )


class PortfolioTotals:
    """Each portfolio's yearly PDs and loss, over its performing borrowers with a PD. They are added in parts."""

    def __init__(self, projection: Projection, scenarios: int) -> None:
        borrowers = projection.borrowers
        places = borrowers[["firm", "treatment"]].assign(place=np.arange(len(borrowers)))
        self.holdings = projection.book.holdings.merge(places, on="firm")
        self.counted = held = self.holdings[~self.holdings["treatment"].isin([IN_DEFAULT, NO_PD])]
        portfolio, self.portfolios = held["portfolio"].factorize()
        by_portfolio = held.groupby("portfolio")["ead"]
        # As in the view `portfolios`, the mean is plain where there is no exposure.
        share = (held["ead"] / by_portfolio.transform("sum")).fillna(1 / by_portfolio.transform("size"))
        shape = len(self.portfolios), len(borrowers)
        self._shares, self._at_risk = (
            csc_array((values.to_numpy(float), (portfolio, held["place"])), shape)
            for values in (share, held["at_risk"])
        )
        self._marginal, self._loss = np.zeros((2, len(self.portfolios), scenarios, projection.years))

    def add(self, part: slice, pds: YearlyPds) -> None:
        """Add the PDs of some of the borrowers, as borrowers × scenarios × years."""
        marginal = pds.marginal.reshape(len(pds.marginal), -1)
        self._marginal += (self._shares[:, part] @ marginal).reshape(self._marginal.shape)
        self._loss += (self._at_risk[:, part] @ marginal).reshape(self._loss.shape)

    def rows(self, names: Sequence[str]) -> list[Row]:
        pds = YearlyPds.of_marginal(self._marginal)
        figures = {"forward_pd": pds.forward, "marginal_pd": pds.marginal, "cumulative_pd": pds.cumulative}
        figures["expected_loss"] = self._loss.cumsum(axis=-1)
        keys = [self.portfolios, names, range(1, self._loss.shape[-1] + 1)]
        index = pd.MultiIndex.from_product(keys, names=["portfolio", "scenario", "year"])
        groups = self.counted.assign(unstressed=self.counted["treatment"] != FOLLOWS).groupby("portfolio")
        counts = {"firms": groups.size(), "unstressed_firms": groups["unstressed"].sum()}
        counts["ead"] = groups["ead"].sum(min_count=1)
        rows = pd.DataFrame({name: values.ravel() for name, values in figures.items()}, index)
        return _as_rows(rows.join(pd.DataFrame(counts), on="portfolio"))

    def treatments(self) -> list[Row]:
        groups = self.holdings.groupby(["portfolio", "treatment"])
        return _as_rows(pd.DataFrame({"firms": groups.size(), "ead": groups["ead"].sum(min_count=1)}))


def _has_floor(firms: pd.DataFrame) -> "pd.Series[bool]":
    """Return whether each borrower follows a scenario, but no lower than its last market PD."""
    return (firms["treatment"] == FOLLOWS) & firms["last_pd_1y"].notna()


def _as_rows(frame: pd.DataFrame) -> list[Row]:
    return list(frame.reset_index().astype(object).pipe(lambda rows: rows.where(rows.notna(), None)).to_dict("records"))
