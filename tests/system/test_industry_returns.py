"""A lender with only private borrowers, and the recorded industry returns behind a local server."""

import re

import pandas as pd
import pytest

from tests.conftest import Desk
from tests.data.feeds.industries import NAME, PATH
from tests.data.feeds.sources import sources

__all__ = ["sources"]

pytestmark = pytest.mark.slow


def test_private_borrowers_get_cycle_adjusted_pds_from_the_first_day(real_data, sources, tmp_path):
    sources.documents[PATH] = (real_data / "feed_responses/french" / NAME).read_bytes()
    desk = Desk(tmp_path / "ws").init(cycle="us")
    settings = (desk.path / "pdwatch.toml").read_text(encoding="utf-8")
    settings = settings.replace("drift_report = true", "drift_report = false")
    desk.configure(re.sub(r"https://mba\.tuck\.dartmouth\.edu", sources.url, settings))
    assert f'industry_returns_url = "{sources.url}' in (desk.path / "pdwatch.toml").read_text(encoding="utf-8")
    firms = pd.DataFrame({"firm_id": list("ABCD"), "naics": ["211120", "334413", None, None]})
    figures = {"total_assets": 5e7, "total_liabilities": 3e7, "sales": 6e7, "net_income": 2e6, "ebit": 4e6}
    figures |= {"current_assets": 2e7, "current_liabilities": 1e7}
    statements = firms[["firm_id"]].assign(period_end="2014-12-31", **figures)
    desk.give_frames({"firms": firms.assign(sector=[None, None, "Energy", "Sundry"]), "statements": statements})

    run = desk.run(from_="2015-12", as_of="2016-01")
    assert len(sources.requests) == 1
    rows = desk.rows(
        """SELECT mode, z, contains(pds.flags, 'supplied_factor'), contains(pds.flags, 'mean_factor') AS fell_back
        FROM pds JOIN sector_factors USING (as_of, sector) WHERE is_primary AND as_of = '2016-01-31' ORDER BY firm_id"""
    )
    region = desk.value("SELECT z FROM region_factors WHERE as_of = '2016-01-31'")
    expected = [(-0.82, False), (-0.12, False), (-0.82, False), (region, True)]
    assert rows == [("cca", pytest.approx(z, abs=0.005), True, fell_back) for z, fell_back in expected]
    assert any(notice.startswith("1 of 4 firms with a PD fell back") for notice in run.notices)
    [finding] = [row for row in run.findings if row["test"] == "factor"]
    assert finding["status"] == "green"
    assert finding["message"] in run.report.read_text(encoding="utf-8").replace("&#39;", "'")
    assert "Kenneth R. French" in finding["message"]
    assert [model["z"] for model in desk.explain("C").models if "z" in model] == [rows[2][1]]
    [replayed] = desk.stress(replay="2008-12").portfolios
    assert (replayed["unstressed_firms"], replayed["stressed_pd_1y"] > 1.3 * replayed["pd_1y"]) == (0, True)
    assert desk.json("audit", "--recompute", "2016-01")["passed"]
