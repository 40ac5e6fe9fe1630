"""Compares ways to fit the preset `auto`, by cross-validation on us_annual as it was known at the end of 2011."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.development_sample import HORIZONS, known_by, select_sample
from pdwatch.models.statement import fit_scorecard
from pdwatch.models.statement.fit_scorecard import PRIOR_SPREAD, Prepared, Regressor, prepare, weigh
from pdwatch.models.statement.model import evaluate_formulas
from pdwatch.models.statement.spec import StatementSpec
from pdwatch.registry.specs import read_spec
from pdwatch.validation.benchmarks import benchmark_risks
from scripts.fit_starter import as_sample, read_statements

CUTOFF = date(2011, 12, 31)
FOLDS, RESAMPLES = 5, 10
SIZES = ("25", "60", "150", "all")
"""The defaults in a fit. Four fifths of the firms have about 275."""
TESTS = {"one year": (1, 1), "five years": (5, 5), "five years, by the one-year score": (1, 5)}
"""The horizons of the fit and of the outcome. A short history gets the last."""


@dataclass(frozen=True)
class Method:
    resampled: bool = False
    prior_follows_defaults: bool = False
    added: tuple[str, ...] = ()
    least_gain: float = 3.0


PLAIN, NAIVE = "plain selection", "the naive score"
NAIVE_RATIOS = ("return_on_assets", "liabilities_to_assets")
METHODS = {
    PLAIN: Method(),
    "transforms averaged over resamples": Method(resampled=True),
    "a prior that follows the defaults": Method(prior_follows_defaults=True),
    "the naive score's ratios added": Method(added=NAIVE_RATIOS),
    "no least gain": Method(least_gain=0),
    "both of the last two": Method(added=NAIVE_RATIOS, least_gain=0),
}


class Study:
    """The candidates' values and the outcomes, as arrays."""

    def __init__(self, folder: Path) -> None:
        rows, spec = known_by(as_sample(read_statements(folder / "us_annual")), CUTOFF), read_spec("auto")[1]
        assert isinstance(spec, StatementSpec)
        self.variables, self.groups = spec.variables, {variable.name: variable.group for variable in spec.variables}
        self.inputs = evaluate_formulas((variable.formula for variable in spec.variables), rows)
        self.samples = {years: select_sample(rows, spec, years, CUTOFF) for years in HORIZONS}
        self.firm: Ints = rows["firm"].factorize()[0]
        self.failed = np.bincount(self.firm, self.samples[1].outcome == 1) > 0
        self.naive = benchmark_risks(rows)["naive_score"]

    def splits(self, random: np.random.Generator) -> Iterator[tuple[str, Bools, Bools]]:
        """Yield each size with the rows to fit on and to score. Firms stay whole, and the default rate is kept."""
        fold = np.argsort(np.lexsort((random.random(len(self.failed)), self.failed))) % FOLDS
        for left_out in range(FOLDS):
            failed, sound = (np.flatnonzero((fold != left_out) & (self.failed == kind)) for kind in (True, False))
            for size in SIZES:
                share = 1 if size == "all" else int(size) / len(failed)
                drawn = [random.permutation(firms)[: round(share * len(firms))] for firms in (failed, sound)]
                yield size, np.isin(self.firm, np.concatenate(drawn)), fold[self.firm] == left_out

    def prepared(self, at: Ints, years: int) -> Prepared:
        regressors = [Regressor(v.name, v.shape, v.zero_apart) for v in self.variables]
        worst = self.inputs.negative_denominator[at]
        return prepare(self.inputs.values[at], self.samples[years].outcome[at], regressors, worst=worst)

    def averaged(self, plain: Prepared, at: Ints, years: int, random: np.random.Generator) -> Prepared:
        """Average each transform over bootstrap samples of the firms. One that is flat there counts as flat."""
        draws = [self.prepared(np.repeat(at, self.times(random)[at]), years).transforms for _ in range(RESAMPLES)]
        transforms = {}
        for name, own in plain.transforms.items():
            curves = [np.interp(own.knots, d[name].knots, d[name].probits) for d in draws if name in d]
            mean = (sum(curves) + (RESAMPLES - len(curves)) * np.full(len(own.knots), own.neutral)) / RESAMPLES
            transforms[name] = own.model_copy(update={"probits": tuple(mean)})
        columns = {name: transforms[name].apply(*self.column(name, at)) for name in transforms}
        return replace(plain, transforms=transforms, columns=columns)

    def times(self, random: np.random.Generator) -> Ints:
        return random.poisson(size=len(self.failed))[self.firm]

    def column(self, name: str, at: Ints | slice) -> tuple[Floats, Bools]:
        place = [variable.name for variable in self.variables].index(name)
        return self.inputs.values[at, place], self.inputs.negative_denominator[at, place]

    def scores(self, fitted: Bools, random: np.random.Generator) -> dict[tuple[str, int], Floats]:
        """Fit on these rows by each method and at each horizon, and return every row's score."""
        scores, chosen = {}, {}
        for years, sample in self.samples.items():
            at = np.flatnonzero(fitted & sample.kept)
            defaulted, plain = sample.outcome[at], self.prepared(at, years)
            defaults = len(np.unique(self.firm[at][defaulted == 1]))
            scores[NAIVE, years] = self.naive
            for name, method in METHODS.items():
                ready = self.averaged(plain, at, years, random) if method.resampled else plain
                spread = PRIOR_SPREAD * (np.sqrt(defaults / 300) if method.prior_follows_defaults else 1)
                with patch.object(fit_scorecard, "PRIOR_SPREAD", spread):
                    if years == 1:
                        selected = ready.selected(defaulted, self.groups, method.least_gain).names
                        chosen[name] = (*selected, *method.added)
                    columns = {one: ready.columns[one] for one in chosen[name] if one in ready.columns}
                    card = weigh(Prepared(tuple(columns), plain.transforms, columns, ()), defaulted)
                parts = (
                    term.coefficient * ready.transforms[term.variable].apply(*self.column(term.variable, slice(None)))
                    for term in card.terms
                )
                scores[name, years] = sum(parts, np.zeros(len(fitted)))
        return scores

    def accuracy(self, score: Floats, tested: Bools, years: int) -> Floats:
        """Return the accuracy ratio, followed by each firm's part in its error, after DeLong."""
        at = tested & self.samples[years].kept
        score, bad = score[at], self.samples[years].outcome[at] == 1
        ranks, parts = rankdata(score), np.empty(len(score))
        above = (ranks[bad] - rankdata(score[bad])) / (~bad).sum()
        below = 1 - (ranks[~bad] - rankdata(score[~bad])) / bad.sum()
        parts[bad], parts[~bad] = (above - above.mean()) / len(above), (below - above.mean()) / len(below)
        return np.append(2 * above.mean() - 1, 2 * np.bincount(self.firm[at], parts, len(self.failed)))


def with_error(draws: Floats) -> str:
    """Say the mean of the draws, with an error that counts both the firms tested and the luck of the draw."""
    by_firm = draws[:, 1:].mean(axis=0)
    error = np.sqrt(by_firm @ by_firm + draws[:, 0].var(ddof=1) / len(draws))
    return f"{draws[:, 0].mean():+.3f} ({error:.3f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds us_annual")
    parser.add_argument("--draws", type=int, default=3, help="how many times the firms are dealt into folds")
    arguments = parser.parse_args()
    study, random = Study(arguments.folder), np.random.default_rng(2011)
    found: dict[tuple[str, str, str], Floats] = defaultdict(lambda: np.zeros((arguments.draws, 1 + len(study.failed))))
    for draw in range(arguments.draws):
        for size, fitted, tested in study.splits(random):
            scores = study.scores(fitted, random)
            for name in (*METHODS, NAIVE):
                for test, (horizon, years) in TESTS.items():
                    found[name, test, size][draw] += study.accuracy(scores[name, horizon], tested, years) / FOLDS

    cells = [(test, size) for test in TESTS for size in SIZES]
    plain = np.array([found[PLAIN, *cell] for cell in cells])
    table = {PLAIN: [f"{draws[:, 0].mean():.3f}" for draws in (*plain, plain.mean(axis=0))]}
    for name in (*METHODS, NAIVE)[1:]:
        gains = np.array([found[name, *cell] for cell in cells]) - plain
        table[name] = [with_error(draws) for draws in (*gains, gains.mean(axis=0))]
    print("The accuracy ratio of plain selection, and each other method's gain with its paired standard error:")
    print(pd.DataFrame(table, pd.MultiIndex.from_tuples([*cells, ("mean", "")])).to_string())


if __name__ == "__main__":
    main()
