from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from pdwatch.data.folder import Folder
from pdwatch.models.factors import Median
from pdwatch.months import add_months
from pdwatch.registry.documents import read_model
from pdwatch.tasks.scoring.attribution import read_month_before
from pdwatch.tasks.scoring.distances import solve_distances
from pdwatch.tasks.scoring.factors import read_factor_history
from pdwatch.tasks.scoring.month_inputs import read_months
from pdwatch.tasks.scoring.pds import score_firms
from pdwatch.tasks.scoring.portfolios import add_up_portfolios
from pdwatch.tasks.scoring.snapshot import Snapshot
from tests.manual import examples

MONTHS = [date(2016, 7, 31), date(2016, 8, 31), date(2016, 9, 30)]


def test_the_handover_is_apart_from_the_cycles_own_move_and_only_in_its_month(desk):
    desk.give("statements", examples("analyst.md", "csv")[0])
    desk.give("factors", "date,z\n2016-07-31,-1\n2016-08-31,-2\n2016-09-30,-3")
    snapshot = Snapshot(Folder.open(desk.path))
    steady = {add_months(MONTHS[2], -age): {("all", ""): Median(30, 4.0)} for age in range(61)}
    history = replace(read_factor_history(snapshot, MONTHS[2]), by_month=steady)
    booked, changes = read_month_before(snapshot, MONTHS[0]), []
    for inputs in read_months(snapshot, MONTHS):
        scored = score_firms(inputs, solve_distances(inputs.market), history.at(inputs.as_of))
        portfolios = add_up_portfolios(inputs, scored, booked)
        booked, changes = portfolios.booked, [*changes, portfolios.attribution]
    [gamma] = [read_model(one.document).one_year.gamma.result for one in inputs.versions if one.model == "statement"]
    at_0, at_1, at_2 = norm.cdf(norm.ppf(scored.booked["unadjusted_1y"].item()) + gamma * np.arange(3))
    moved = changes[1].set_index("cause")["change"]
    assert dict(moved[moved.abs() > 1e-12]) == pytest.approx({"cycle": at_2 - at_1, "handover": at_0 - at_2})
    assert "handover" not in list(changes[2]["cause"])
