import numpy as np
import pytest

from pdwatch.validation.cohorts import NEVER
from pdwatch.validation.early_warning import (
    approach_paths,
    calendar_paths,
    lead_times,
    once_per_defaulter,
    peers_by_month,
)
from tests.validation.cohorts import START, day_in, monthly, panel_of

# The riskiest fifth of five firms is one firm: 0, 1, 0, 0. Firms 0 and 1 default in the fifth and sixth month.
PANEL = monthly(
    [
        [0.30, 0.10, 0.03, 0.02, 0.01],
        [0.10, 0.20, 0.03, 0.02, 0.01],
        [0.40, 0.20, 0.04, 0.02, 0.01],
        [0.50, 0.30, 0.05, 0.02, 0.01],
    ],
    [(0, "2020-05-10"), (1, "2020-06-10")],
)
DEFAULTERS, PEERS = PANEL.where(PANEL["wait"] < NEVER), peers_by_month(PANEL)


def test_lead_time_is_the_last_unbroken_spell_and_0_without_one():
    assert lead_times(DEFAULTERS, PEERS).tolist() == [2, 0]


def test_a_firm_last_scored_over_a_year_before_its_default_has_no_lead_time():
    panel = monthly([[0.3, 0.2, 0.01, 0.01, 0.01]], [(0, "2021-02-01"), (1, "2021-01-31")])
    assert lead_times(panel.where(panel["wait"] < NEVER), peers_by_month(panel)).to_dict() == {1: 0}


def test_calendar_paths_have_both_sets_of_quartiles():
    first = calendar_paths(DEFAULTERS, PEERS).drop(columns="month").iloc[0]
    assert first.tolist() == pytest.approx([2, 0.15, 0.2, 0.25, 5, 0.02, 0.03, 0.1])


def test_paths_to_default_line_firms_up_by_their_own_dates():
    paths = approach_paths(DEFAULTERS, PEERS)
    assert paths[["months_before", "firms"]].to_numpy().tolist() == [[1, 1], [2, 2], [3, 2], [4, 2], [5, 1]]
    assert paths["p50"].tolist() == pytest.approx([0.5, 0.35, 0.15, 0.25, 0.1])
    assert paths["all_p50"].tolist() == pytest.approx([0.05, 0.045, 0.035, 0.03, 0.03])


def test_no_defaulters_have_no_paths_and_no_curve():
    nobody = np.zeros(len(PANEL), dtype=bool)
    assert approach_paths(PANEL.where(nobody), PEERS).empty
    assert once_per_defaulter(PANEL, nobody, long_run=False) is None


@pytest.mark.parametrize(("long_run", "riskier"), [(False, 5 / 8), (True, 1 / 8)])
def test_a_defaulter_counts_once_by_its_place_in_that_years_scores(long_run, riskier):
    # Firm 0 is scored 61, 49, 37, 25, 13 and 1 months before its default, once a year.
    pds = [[own, 0.02, 0.04, 0.06] for own in (0.01, 0.07, 0.05, 0.01, 0.03, 0.07)]
    month, firm = np.repeat(START + 12 * np.arange(6), 4), np.tile(range(4), 6)
    panel = panel_of(month, firm, np.ravel(pds), [(0, day_in(START + 61))])
    curve = once_per_defaulter(panel, firm == 0, long_run=long_run)
    assert (curve.rows.tolist(), curve.defaults.tolist()) == ([0, riskier, 1], [0, 1, 1])
    assert curve.accuracy == 1 - 2 * riskier
