from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, spearmanr

from pdwatch.errors import InputError
from pdwatch.models.kinds import fit_model, parse_spec
from pdwatch.models.statement.spec import StatementSpec
from pdwatch.registry.specs import read_spec


def statements(known_on, defaulted, after="2010-09-30", **items):
    day = pd.to_datetime(np.where(defaulted, after, "NaT"))
    return pd.DataFrame(items).assign(known_on=pd.Timestamp(known_on), defaulted_on=day, default_known_on=day)


@pytest.fixture(scope="module")
def recent():
    """Risk rises with `strong`, and a little with `weak`. No five-year outcome is mature."""
    rng = np.random.default_rng(0)
    strong, weak = rng.normal(size=(2, 4_000))
    defaulted = rng.random(4_000) < norm.cdf(-1.5 + 0.6 * strong + 0.15 * weak)
    return statements("2010-03-31", defaulted, strong=strong, weak=weak, twin=strong)


def fit(rows, names, **keys):
    variables = [{"name": name, "formula": name, "group": "leverage", "shape": "rising"} for name in names.split()]
    rows = rows.reset_index(drop=True).assign(firm=np.arange(len(rows)))
    return fit_model(rows, StatementSpec(variables=variables, **keys), cutoff=date(2011, 12, 31))


def test_the_least_gain_decides_on_a_weak_variable_but_never_admits_a_duplicate(recent):
    def chosen(least_gain):
        return [one.name for one in fit(recent, "strong twin weak", select=True, least_gain=least_gain).variables]

    assert chosen(0)[1:] == ["weak"]
    assert len(chosen(50)) == 1


def test_a_negative_least_gain_is_refused():
    with pytest.raises(InputError, match="least_gain"):
        parse_spec(read_spec("auto")[0].replace("least_gain = 0", "least_gain = -1"), "mine.toml")


@pytest.mark.parametrize(("defaults", "ranks_alike"), [(59, True), (60, False)])
def test_five_years_get_a_ranking_of_their_own_only_from_sixty_defaults(recent, defaults, ranks_alike):
    strong, weak = np.random.default_rng(1).normal(size=(2, 300))
    weakest = weak >= np.sort(weak)[-defaults]
    old = statements("2005-03-31", weakest, "2008-09-30", strong=strong, weak=weak)
    model = fit(pd.concat([old, recent]), "strong weak")
    scores = model.score(old)
    assert (spearmanr(scores.pd_1y, scores.pd_5y).statistic > 0.99) == ranks_alike
    assert ("on the one-year transforms and weights: 59 defaults" in " ".join(model.notes)) == ranks_alike
    assert scores.pd_5y.mean() == pytest.approx(defaults / 300, rel=0.02)
