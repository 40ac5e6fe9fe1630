"""A user's program that uses everything under "What is public" in release 0.1.0 (8dbfb0d), and nothing else.

Run it with `python`, in an empty folder. It passes on that release, and every later one
must run it unchanged. So if it fails, mend pdwatch.
"""

import io
import json
import logging
import os
import queue
import signal
import subprocess
import sys
import threading
from contextlib import redirect_stderr, redirect_stdout
from datetime import date
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import yaml
from scipy.special import ndtr

import pdwatch
from pdwatch import InputError, PdwatchError, Workspace

# isort: split
# These come after pdwatch, which turns their telemetry off.
import mlflow
from prefect.settings import get_current_settings
from prefect.testing.utilities import prefect_test_harness

FILE = "file sheet status table batch_id rows notes refused_rows refused_file read_as preview"
FETCH = "firms requests rows files bankruptcies problems"
RUN = "as_of report findings portfolios stale_months notices proposed reached_fail_on published unchanged"
PUBLISHED, UNCHANGED = "as_of run_id restates differences", "as_of run_id changed stale"
STATUS = "tables defaults_through last_run stale_months findings models decisions_waiting notices next_step"
REVIEW = "report workbook findings notices"
CANDIDATE = "model version report evidence findings gates notices"
DECISION = "action model version effective_from entry message"
AUDIT = "passed problems checked ledger"
EXPLANATION = """firm_id name sector as_of run pds unscored history term_structure variables changes assets models
    statement batches what_if notices"""
STRESS = "as_of scenario portfolios sectors migration notices"

PDS = (
    "firm_id model version mode pd_1y pd_5y rating is_primary flags sector in_book outside_version margin_1y margin_5y"
)
RESULT_VIEWS = {
    "distances": "firm_id sector equity_value default_point asset_value asset_vol dd flags",
    "sector_factors": "region sector firms factor z flags",
    "region_factors": "region firms factor z mean_z flags",
    "pds": PDS,
    "candidate_pds": PDS,
    "unscored": "firm_id model reason",
    "portfolios": """portfolio firms ead pd_1y expected_loss defaulted_firms defaulted_ead defaulted_loss unscored_firms
        unscored_ead margin_1y flags""",
    "attribution": "portfolio cause change loss_change",
    "findings": """model version mode test subject horizon cohort_from cohort_to segment_by segment value low high
        p_value n defaults in_sample provisional status message policy_hash expected starter in_force is_new""",
    "cohorts": """model version mode horizon segment cohort firms defaults firms_exited unscored_defaults accuracy_ratio
        accuracy_low accuracy_high mean_pd rate low median high percentile in_sample""",
    "watchlist": "firm_id model severity since reason is_new pd_1y percentile notches",
    "cds_spreads": "firm_id model spread_bp fair_spread_bp others_spread_bp pd_5y implied_pd_5y price_of_risk lgd gap",
}
RECORD_VIEWS = {
    "runs": "run_id as_of standing stale published_at code_version fingerprint results_hash restates reason",
    "batches": """batch_id table_name file sha256 options rows defaults_through loaded_at loaded_by withdrawn_at
        withdrawn_by""",
    "models": "model version kind starter fitted_on cutoff sha256",
    "ledger": "entry recorded_at action model version effective_from who account reason details previous_hash hash",
}

# Every setting but `mlflow_uri` and `dask_address`, which each need another server.
SETTINGS = """
[data]
statement_lag_days = 120
statement_max_age_months = 24
default_types = ["bankruptcy", "missed_payment", "past_due_90", "non_accrual", "substandard", "charge_off",
    "distressed_exchange", "bailout", "technical", "other"]
carry_scores_months = 1
regions = { "Americas" = ["US", "BR"] }
dollars_per_unit = 1.0
[market]
pd_floor = 0.0002
pd_cap = 0.3
assumed_risk_free = 0.03
[portfolio]
primary_order = ["market", "cca", "fso", "shadow", "outside"]
assumed_lgd = 0.4
[ratings]
master_scale = { "1" = 0.001, "2" = 0.005, "3" = 0.02, "4" = 0.08 }
master_scale_years = 1
sovereigns = { "BR" = "B2" }
[policy]
min_defaults = 8
accuracy_floor = 0.4
drift_amber = 0.05
drift_amber_p = 0.05
drift_red = 0.1
drift_red_p = 0.01
stated_accuracy = { "vendor" = 0.75 }
correlation = 0.08
model_correlations = { "market" = 0.19 }
level_amber_p = 0.05
level_red_p = 0.01
level_min_assets = 1.0
level_without_capped = false
supervisory_statuses = true
psi_amber = 0.1
psi_red = 0.25
psi_min_firms = 50
data_amber = 0.05
data_red = 0.2
late_default_days = 90
watch_percentile = 0.85
watch_notches = 2
cds_lgd = 0.6
cds_correlation_floor = 0.3
[approval]
approvers = ["Bo", "Cy"]
propose_after_months = 0
gate_accuracy_p = 0.05
gate_level = true
gate_max_vif = 10.0
gate_min_defaults = 30
[notifications]
blocks = []
[load]
columns = { "Kunde" = "firm_id", "Risk" = "pd_1y %", "Zins" = "-interest_expense", "Stichtag" = "exposures.date" }
firm_ids = { "N020" = "F020" }
[feeds]
contact = "Ann ann@example.com"
prices = "tiingo"
prices_from = "2011-01"
fred_series = ["risk_free"]
max_missing = 1
tiingo_requests_per_hour = 50
timeout_seconds = 30
sec_url = "FEEDS"
sec_data_url = "FEEDS"
tiingo_url = "FEEDS"
fred_url = "FEEDS"
fred_api_url = "FEEDS"
[operations]
wait_seconds = 60
prefect_api_url = "PREFECT"
mlflow_prefix = ""
drift_report = false
"""
SPEC = """
kind = "statement"
credit = "Our own ratios."
central_tendency_1y = 0.05
central_tendency_5y = 0.2
currency = "USD"
weibull_shape = 1.0
select = false
sector_effects = true
factor = "region"
price_base = 2022-12-31
published = { tendency_1y = 0.04, tendency_5y = 0.16, period = "some years" }
firms = { countries = ["US", "BR"], portfolios = ["main", "trade"], min_assets = 1, max_assets = 1e13 }
scope = { size_floor = 1000, excluded_sectors = ["Finance"], minimum_age_years = 2, balance_tolerance = 0.05 }
variables = [
    { name = "debt", formula = "max(total_liabilities, 0) / total_assets", group = "leverage", shape = "rising" },
    { name = "cover", formula = "min(ebit * (1 + inflation()) / abs(interest_expense), 99)", group = "debt_coverage" },
    { name = "growth", formula = "real(sales / previous(sales)) - 1", group = "growth", shape = "u" },
    { name = "size", formula = "log(total_assets)", group = "size", shape = "falling" },
    { name = "late", formula = 'column("30 days late")', group = "other", zero_apart = true },
]
"""


def has(result, names):
    """Read each name from a result, a row, or a result's JSON."""
    for name in names.split():
        result[name] if isinstance(result, dict) else getattr(result, name)
    return result


def refused(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except PdwatchError as error:
        return error
    raise AssertionError(f"{call} took {arguments} and {options}")


def shell(line, code=0):
    """Run the command `pdwatch` in this process, and return its standard output."""
    [command] = entry_points(group="console_scripts", name="pdwatch")
    with (
        patch("sys.argv", ["pdwatch", *line.split()]),
        redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)) as out,
        redirect_stderr(io.StringIO()) as err,
    ):
        try:
            command.load()()
        except SystemExit as end:
            if (end.code or 0) != code:
                raise AssertionError(f"{line} gave {end.code}: {err.getvalue()}") from None
    return out.buffer.getvalue().decode()


def ask(line, names="", code=0):
    return has(json.loads(shell(f"{line} --json", code)), names)


def codes(workspace, view, column):
    found = workspace.sql(f"SELECT DISTINCT {column} AS code FROM {view}")["code"].dropna()
    return {code.strip() for cell in found for code in cell.split(",")}


def write_book():
    """Write 160 firms' inputs, with every column. The first 12 are listed, and the vendor ranks them all backwards."""
    random, count = np.random.default_rng(1), 160
    ids, weakness = np.array([f"F{number:03}" for number in range(count)]), random.normal(size=count)
    weakness[:12] = np.linspace(-1, 0.5, 12)
    assets, days = np.exp(random.normal(20.5, 0.6, count)), pd.bdate_range("2022-06-01", "2024-06-30")
    firms = {"firm_id": ids, "valid_from": None, "name": [f"Firm {one}" for one in ids], "sic": None, "naics": None}
    firms |= {"sector": ["Services", "Trade"] * 80, "country": ["US"] * 150 + ["BR"] * 10, "founded": 1990}
    firms |= {"exited_on": None, "role": "borrower", "source": "own", "under_offer_from": None}
    tables = {"firms": pd.DataFrame(firms)}
    tables["firms"].loc[0, "under_offer_from"], tables["firms"].loc[159, "exited_on"] = "2024-01-15", "2024-02-15"

    shares = {"current_assets": 0.4, "cash": 0.05, "marketable_securities": 0.01, "receivables": 0.15, "inventory": 0.1}
    shares |= {"fixed_assets": 0.5, "intangible_assets": 0.05, "current_liabilities": 0.15, "short_term_debt": 0.04}
    shares |= {"long_term_debt": 0.1, "retained_earnings": 0.1, "sales": 1.0, "cost_of_goods_sold": 0.6, "ebit": 0.08}
    shares |= {"depreciation": 0.03, "interest_expense": 0.02}
    years = []
    for year in range(2019, 2024):
        one = pd.DataFrame({item: assets * share * random.uniform(0.9, 1.1, count) for item, share in shares.items()})
        one["total_assets"] = assets
        one["total_liabilities"] = assets * (0.3 + 0.65 * ndtr(weakness + random.normal(0, 0.2, count)))
        one["net_income"] = assets * (0.03 - 0.03 * weakness + random.normal(0, 0.01, count))
        one["equity"], one["ebitda"] = assets - one["total_liabilities"], one["ebit"] + one["depreciation"]
        one["gross_profit"], one["30 days late"] = one["sales"] - one["cost_of_goods_sold"], random.poisson(1, count)
        dates = {"period_end": f"{year}-12-31", "months": 12, "available_on": f"{year + 1}-03-15"}
        years.append(one.assign(firm_id=ids, audited=True, **dates)[:-1])
    tables["statements"] = pd.concat(years)

    prices = []
    for firm in range(12):
        returns = random.normal(0, 0.015 + 0.003 * firm, len(days))
        close, issued = 50 * np.cumprod(1 + returns), assets[firm] / 100
        quotes = {"market_cap": close * issued, "close": close, "shares": issued, "total_return": returns}
        prices.append(pd.DataFrame({"firm_id": ids[firm], "date": days, "adj_close": close} | quotes))
    tables["prices"] = pd.concat(prices).assign(available_on=lambda rows: rows["date"])

    months = pd.date_range("2018-01-31", "2024-06-30", freq="ME")
    series = {"risk_free": np.full(len(months), 0.03), "cpi": 100 * 1.002 ** np.arange(len(months))}
    rows = [pd.DataFrame({"series": name, "date": months, "value": values}) for name, values in series.items()]
    tables["macro"] = pd.concat(rows).assign(available_on=lambda rows: rows["date"])

    fallen = 12 + np.argsort(-(weakness + random.normal(0, 0.7, count))[12:-1])[:54]
    when = random.permutation(pd.date_range("2021-06-10", "2024-05-10", 54).normalize())
    events = {"firm_id": ids[fallen], "date": when, "type": "missed_payment", "available_on": when}
    tables["defaults"] = pd.DataFrame(events | {"cured_on": None, "void": False})

    grades = np.array(["A2", "Baa1", "Baa3", "Ba2", "B1", "B3"])[(6 * ndtr(weakness)).astype(int)]
    tables["ratings"] = pd.DataFrame({"firm_id": ids, "date": "2020-01-10", "agency": "Moody's", "rating": grades})
    recent = pd.DataFrame({"date": months[-16:], "available_on": months[-16:]})
    spreads = pd.DataFrame({"firm_id": ids[:12], "spread_bp": np.linspace(60, 500, 12)})
    tables["cds"] = spreads.merge(recent, how="cross")
    loans = {"portfolio": ["main"] * 120 + ["trade"] * 40, "firm_id": ids, "ead": assets / 50, "lgd": [0.5, None] * 80}
    tables["exposures"] = pd.DataFrame(loans | {"date": "2020-01-31", "available_on": "2020-01-31"})
    scores = pd.DataFrame({"model": "vendor", "firm_id": ids, "pd_1y": ndtr(-2 - weakness / 2), "version": "7"})
    tables["scores"] = scores.assign(pd_5y=ndtr(-1 - weakness / 2)).merge(recent[::2], how="cross")

    Path("book").mkdir()
    for name, table in tables.items():
        table.to_csv(f"book/{name}.csv", index=False)
    return tables


def use_the_functions():
    assert all(hasattr(pdwatch, name) for name in pdwatch.__all__)
    assert issubclass(InputError, PdwatchError)
    assert pdwatch.__version__ in shell("--version")

    assets = has(pdwatch.solve_assets(equity=3, equity_vol=0.8, default_point=10, rate=0.05), "reason")
    assert (round(assets.asset_value, 1), round(assets.asset_vol, 2), round(assets.dd, 2)) == (12.4, 0.21, 1.14)
    random = np.random.default_rng(0)
    paths = 100 * np.exp(np.cumsum(random.normal(0, 0.02, (2, 250)), axis=1))
    paths[1, 10:20] = np.nan
    assets = pdwatch.estimate_assets(equity_paths=paths, default_point=[50, 50], rate=0.03)
    assert has(assets, "asset_value asset_vol").dd[0] > 0
    assert len(assets.reason) == 2

    ratios = pd.DataFrame({"leverage": random.uniform(size=2000), "growth": random.normal(size=2000)})
    fell, firms = random.uniform(size=2000) < 0.2 * ratios["leverage"] ** 2, np.arange(2000) // 2
    ratio = pdwatch.accuracy_ratio(scores=ratios["leverage"], defaulted=fell, clusters=firms)
    assert has(ratio, "std_error reason").low < ratio.value < ratio.high
    assert (ratio.n, ratio.defaults) == (2000, len(set(firms[fell])))
    pair = pdwatch.compare_accuracy(first=ratios["leverage"], second=ratios["growth"], defaulted=fell, clusters=firms)
    assert 0 < has(pair, "p_value n defaults first second reason").low < pair.difference < pair.high
    shift = pdwatch.population_stability(reference=ratios["growth"], current=ratios["growth"][:500] + 1, bins=5)
    assert has(shift, "p_value reason").value > 0.25
    assert (shift.n, shift.reference_n) == (500, 2000)
    assert np.allclose(pdwatch.default_count_distribution(pds=[0.1, 0.1], correlation=0), [0.81, 0.18, 0.01])
    curve = has(pdwatch.term_structure(pd_1y=0.01, pd_5y=0.1), "forward annualised")
    assert np.allclose(curve.cumulative[[0, 4]], [0.01, 0.1])

    shapes = {"leverage": "rising"}
    model = pdwatch.TransformProbit(shapes=shapes, zero_apart=["growth"], central_tendency=0.02, smoothing=2.0)
    has(model.fit(X=ratios, y=fell), "coef_ weights_ shapes_ dropped_")
    assert round(model.predict_proba(X=ratios)[:, 1].mean(), 3) == 0.02
    assert not model.predict(X=ratios).any()


class NothingHere(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(404)


def load_the_book():
    feeds = ThreadingHTTPServer(("127.0.0.1", 0), NothingHere)
    threading.Thread(target=feeds.serve_forever, daemon=True).start()
    settings = SETTINGS.replace("FEEDS", f"http://127.0.0.1:{feeds.server_port}")
    Path("universe.csv").write_text("ticker,cik,firm_id,adr_ratio\nAAPL,320193,APPLE,1\n")
    ask("init listed --universe us", "workspace notices")
    assert isinstance(refused(Workspace("listed").init), InputError)
    workspace = Workspace(path="ws").init(universe=Path("universe.csv"))
    assert workspace.path == Path("ws").resolve()
    (workspace.path / "pdwatch.toml").write_text(settings.replace("PREFECT", get_current_settings().api.url))
    os.environ["PDWATCH_WORKSPACE"] = str(workspace.path)

    assert not all(has(check, "feed message").ok for check in workspace.fetch(check=True))
    assert not all(has(check, "feed message")["ok"] for check in ask("fetch --check", code=1))
    (workspace.path / "universe.csv").unlink()

    assert {has(file, FILE).status for file in workspace.load("book", dry_run=True)} == {"checked"}
    assert {file.status for file in workspace.load("book", defaults_through=date(2024, 6, 30))} == {"loaded"}
    assert {has(file, FILE)["status"] for file in ask("load book --defaults-through 2024-06")} == {"unchanged"}

    Path("bank.csv").write_text("firm_id;date;pd_1y\nN020;01/02/2024;1,5\nF021;01/02/2024;high\n")
    assert isinstance(refused(workspace.load, "bank.csv", table="scores", model="bank"), InputError)
    forms = {"date_order": "dmy", "decimal": "comma", "percent": ["pd_1y"], "skip_bad_rows": True}
    [file] = workspace.load("bank.csv", table="scores", model="bank", trust_units=True, no_mappings=True, **forms)
    assert (file.table, file.rows, file.refused_rows, Path(file.refused_file).is_file()) == ("scores", 1, 1, True)
    assert workspace.sql("FROM scores WHERE model = 'bank'")[["firm_id", "pd_1y"]].values.tolist() == [["N020", 0.015]]
    has(workspace.withdraw(batch=file.batch_id), RECORD_VIEWS["batches"])
    forms = "--date-order dmy --decimal comma --percent pd_1y --skip-bad-rows --trust-units"
    ask(f"load bank.csv --table scores --model bank {forms} --no-mappings --dry-run")
    [file] = ask(f"load bank.csv --table scores --model bank {forms}")
    assert list(workspace.sql("FROM scores WHERE model = 'bank'")["firm_id"]) == ["F020"]
    ask(f"withdraw {file['batch_id']}", RECORD_VIEWS["batches"])

    amended = pd.DataFrame({"Kunde": ["F013"], "period_end": "2019-12-31", "total_assets": 9e5, "Zins": -2e4})
    amended.to_excel("statements.xlsx", index=False)
    amended.to_parquet("statements.parquet")
    workspace.withdraw(workspace.load("statements.xlsx", scale=1000, correction=True)[0].batch_id)
    ask("load statements.parquet --scale 1000 --correction")
    stored = workspace.sql("FROM statements WHERE firm_id = 'F013' AND total_assets = 9e8")
    assert list(stored["interest_expense"]) == [2e7]

    for name, text in {"macro.csv": "series,date,value\ngdp,2023-12-31,100\n", "cds.csv": "firm_id\nF001\n"}.items():
        (workspace.path / "inbox" / name).write_text(text)
        os.utime(workspace.path / "inbox" / name, (0, 0))
    [problem] = has(workspace.fetch(), FETCH).problems
    has(problem, "feed subject message")
    has(ask("fetch", FETCH, code=1)["problems"][0], "feed subject message")
    (workspace.path / "inbox/cds.csv").unlink()
    ask("fetch")
    return workspace


def run_months(workspace):
    summary = has(workspace.run(from_="2023-03", as_of=date(2024, 4, 30), fail_on="red"), RUN)
    assert [has(month, PUBLISHED).as_of.month for month in summary.published] == [*range(3, 13), 1, 2, 3, 4]
    assert (summary.as_of, summary.reached_fail_on, summary.report.is_file()) == (date(2024, 4, 30), True, True)
    has(summary.findings[0], RESULT_VIEWS["findings"])
    has(summary.portfolios[0], RESULT_VIEWS["portfolios"])
    again = ask("run --from 2024-04 --as-of 2024-04 --fail-on amber", RUN, code=3)
    assert (has(again["unchanged"][0], UNCHANGED)["as_of"], again["published"]) == ("2024-04-30", [])
    restated = has(ask("run --as-of 2024-04 --restate Again")["published"][0], PUBLISHED)
    assert restated["restates"] == summary.published[-1].run_id
    assert isinstance(refused(workspace.run, as_of="2024-04", restate=" "), InputError)
    shell("run --as-of April", code=2)
    shell("run --no-such-option", code=2)

    assert has(workspace.status(), STATUS).defaults_through == date(2024, 6, 30)
    ask("--workspace ws status", STATUS)
    firm = workspace.explain(firm="F001", as_of="2024-04", set={"market_cap": 1e7, "z": -1})
    assert (has(firm, EXPLANATION).firm_id, firm.name, firm.sector) == ("F001", "Firm F001", "Trade")
    assert firm.what_if
    assert workspace.explain("F001", run=restated["restates"]).as_of == date(2024, 4, 30)
    ask(f"explain F001 --as-of 2024-04 --run {restated['run_id']} --set sales=1e8 --set z=1", EXPLANATION)
    assert has(workspace.stress(z=-3, sector=["Trade"], as_of="2024-03"), STRESS).as_of == date(2024, 3, 31)
    assert workspace.stress(replay="2023-09").portfolios
    ask("stress --z -1 --sector Trade --sector Services --as-of 2024-03", STRESS)
    ask("stress --replay 2023-09")


def change_models(workspace):
    for preset in ("large-firm", "mexico", "middle-market", "auto", "market", "shadow"):
        assert workspace.spec(preset=preset).strip() == shell(f"spec {preset}").strip()
    Path("own.toml").write_text(SPEC)
    own = workspace.fit(name="own", spec=Path("own.toml"), until="2024-04", by="Ann", target_1y=0.04, target_5y=0.15)
    assert (has(own, CANDIDATE).version, own.report.is_file(), own.evidence.is_file()) == (1, True, True)
    ask("fit shadow --spec shadow --until 2024-04 --by Ann --target-1y 0.02 --target-5y 0.09", CANDIDATE)
    workspace.recalibrate(name="statement", kind="level", by="Ann", target_1y=0.05, target_5y=0.2, margin=0.2)
    ask("recalibrate statement --kind map --by Ann --target-1y 0.04 --target-5y 0.2 --margin 0.1", CANDIDATE)

    assert isinstance(refused(workspace.approve, "own", 1, by="Di", reason="Fine", override=True), InputError)
    decision = workspace.approve(name="own", version=1, by="Bo", reason="Fine", effective="2024-05", override=True)
    assert (has(decision, DECISION).action, decision.effective_from) == ("approve", date(2024, 5, 31))
    ask("approve statement 2 --by Bo --reason Fine --effective 2024-05 --override", DECISION)
    assert has(workspace.renew(name="statement", version=3, by="Ann"), CANDIDATE).version == 3
    ask("renew shadow 2 --by Ann", CANDIDATE)
    assert workspace.reject(name="shadow", version=2, by="Bo", reason="No", effective=None).action == "reject"
    shell("reject statement 3 --by Bo --reason No --effective 2024-06", code=2)


def run_the_flows(workspace):
    """Run the entrypoints of prefect.yaml, as a worker would."""
    flows = {}
    for deployment in yaml.safe_load((workspace.path / "prefect.yaml").read_text())["deployments"]:
        module, _, name = deployment["entrypoint"].rpartition(".")
        flows[deployment["name"]] = partial(getattr(import_module(module), name), workspace=str(workspace.path))
    has(flows["monthly-update"](first="2024-05", last="2024-05", restate=None), RUN)
    months = {"first": "2023-05", "last": "2023-06", "against_from": "2023-03", "against_to": "2023-03"}
    has(flows["quarterly-review"](model="vendor", version=None, min_assets=1, min_sales=1, **months), REVIEW)
    levels = {"target_1y": 0.03, "target_5y": 0.1, "margin": 0.0}
    has(flows["recalibration"](name="market", kind="level", by=None, **levels), CANDIDATE)


def decide_and_review(workspace):
    assert workspace.approve("market", 2, by="Bo", reason="Fine", override=True).action == "endorse"
    assert workspace.approve("market", 2, by="Cy", reason="Fine", override=True).action == "approve"
    ask("reject statement 3 --by Bo --reason No", DECISION)
    assert has(workspace.rollback(name="statement", by="Bo", reason="Undo"), DECISION).action == "rollback"
    ask("rollback market --by Bo --reason Undo", DECISION)
    assert has(workspace.retire(name="shadow", by="Cy", reason="Unused"), DECISION).action == "retire"
    ask("retire own --by Cy --reason Unused", DECISION)
    more = "state months_in_force made_as proposed_by approved_by gates_not_passed evidence"
    versions = workspace.models(name="statement")[f"{RECORD_VIEWS['models']} {more}".split()].sort_values("version")
    assert list(versions["state"]) == ["in force", "replaced", "rejected"]
    assert list(versions["made_as"]) == ["starter", "level", "map"]
    assert [has(row, more)["state"] for row in ask("models own")] == ["retired"]

    months = {"from_": "2023-05", "to": "2023-06", "against_from": "2023-03", "against_to": "2023-04"}
    pack = has(workspace.review(model="statement", version=2, min_assets=1e6, min_sales=1e6, **months), REVIEW)
    assert (pack.report.is_file(), pack.workbook.is_file()) == (True, True)
    assert {"accuracy_periods", "level_latest"} <= {row["test"] for row in pack.findings}
    months = "--from 2023-05 --to 2023-06 --against-from 2023-03 --against-to 2023-04"
    pack = ask(f"review --model market --version 1 {months} --min-assets 1e6 --min-sales 1e6", REVIEW)
    assert {"cds_monthly_correlation", "cds_accuracy"} <= {row["test"] for row in pack["findings"]}


def read_the_views(workspace, tables):
    views = {name: f"as_of run_id {columns}".split() for name, columns in RESULT_VIEWS.items()}
    views |= {name: columns.split() for name, columns in RECORD_VIEWS.items()}
    views |= {name: ["batch_id", *table.columns.difference(["30 days late"])] for name, table in tables.items()}
    for name, columns in views.items():
        assert len(workspace.sql(query=f"SELECT {', '.join(columns)} FROM {name} LIMIT 1")) == 1, name
    assert ask('sql FROM"runs"')[0]["as_of"]
    refused(workspace.sql, "DELETE FROM runs")

    expected = {
        ("pds", "mode"): "market cca fso shadow outside",
        ("pds", "rating"): "1 2 3 4",
        ("pds", "flags"): "starter margin carried under_offer sovereign_cap at_floor",
        ("sector_factors", "flags"): "short_history",
        ("portfolios", "flags"): "assumed_lgd starter",
        ("attribution", "cause"): "defaults exits statements cycle market outside_scores model exposure entries",
        ("findings", "status"): "green amber red not_evaluated",
        ("findings", "test"): """accuracy_ratio accuracy_drift accuracy_comparison level psi cds_rank_correlation
            cds_pricing_error jeffreys binomial hosmer_lemeshow spiegelhalter brier migration concentration firms_lost
            stale_prices stale_statements missing_input coverage unknown_defaults late_defaults settings factor""",
        ("watchlist", "severity"): "high",
        ("ledger", "action"): """install propose renew endorse approve reject rollback retire publish restate withdraw
            settings""",
    }
    for (view, column), listed in expected.items():
        assert not (lost := set(listed.split()) - codes(workspace, view, column)), lost
    booked = workspace.sql("SELECT count(*) AS n FROM pds WHERE is_primary GROUP BY as_of, firm_id")
    assert set(booked["n"]) == {1}

    assert workspace.export(view="portfolios", file="portfolios.csv") == len(pd.read_csv("portfolios.csv")) == 30
    assert ask("export runs runs.xlsx", "file")["rows"] == len(pd.read_excel("runs.xlsx"))
    assert workspace.export("models", Path("models.parquet")) == len(pd.read_parquet("models.parquet"))


def load_from_mlflow(workspace):
    mlflow.set_tracking_uri(f"sqlite:///{workspace.path / 'mlflow.db'}")
    gives = "pd_1y pd_5y margin_1y rating flags reason"
    for name, more in {"statement@champion": "cca_pd_1y cca_pd_5y", "market@champion": "", "shadow/1": ""}.items():
        model = mlflow.pyfunc.load_model(f"models:/{name}")
        assert model.metadata.flavors["python_function"]["loader_module"] == "pdwatch.registry.pyfunc"
        settings = {"dollars_per_unit": 1.0, "pd_floor": 0.001, "pd_cap": 0.3}
        assert 0 < model.predict(model.input_example, params=settings)[f"{gives} {more}".split()]["pd_1y"].item() < 1


def keep_the_record(workspace):
    audit = has(workspace.audit(recompute="2024-05"), AUDIT)
    assert (audit.passed, list(audit.problems)) == (True, [])
    copy = Workspace("copy").restore(file=workspace.backup(file="first.zip"))
    ask("backup second.zip", "file")
    ask("restore second.zip other", "workspace")
    assert ask("-w other audit --recompute 2024-04", AUDIT)["passed"]
    Path(copy.models("own")["evidence"].item()).write_text("Changed.")
    assert not copy.audit().passed
    assert ask("-w copy audit", code=1)["problems"]


def browse(workspace):
    class Printed(queue.SimpleQueue):
        write = queue.SimpleQueue.put

        def flush(self):
            pass

    with redirect_stdout(Printed()) as printed:
        threading.Thread(target=workspace.dashboard, kwargs={"port": 0}, daemon=True).start()
        address = printed.get(timeout=600).strip().rstrip("/")
    get = build_opener(ProxyHandler({})).open
    choices = urlencode({"month": "2024-04", "model": "statement", "portfolio": "main", "sector": "Trade"})
    for page in ("", "index", "cycle", "portfolio", "power", "levels", "early-warning", "cds", "data", "models"):
        assert "2024" in get(f"{address}/{page}?{choices}").read().decode()
    assert "Firm F001" in get(f"{address}/firm?firm=F001").read().decode()

    [command] = entry_points(group="console_scripts", name="pdwatch")
    line = [sys.executable, "-c", f"from {command.module} import {command.attr} as m; m()", "dashboard", "--port", "0"]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its child
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert get(server.stdout.readline().split()[-1]).status == 200
        finally:
            server.send_signal(signal.SIGINT)
    assert server.returncode == 130


def run_the_demo():
    summary = has(Workspace("demo").demo(firms=20, years=1, seed=2), RUN)
    assert (summary.as_of, len(summary.published)) == (date(2024, 12, 31), 12)
    shell("demo demo --firms 20 --years 1 --seed 2 --json", code=2)


def main():
    progress = io.StringIO()
    logging.getLogger("pdwatch").addHandler(logging.StreamHandler(progress))
    use_the_functions()
    tables, workspace = write_book(), load_the_book()
    for step in (run_months, change_models, run_the_flows, decide_and_review, load_from_mlflow, keep_the_record):
        step(workspace)
    read_the_views(workspace, tables)
    run_the_demo()
    browse(workspace)
    assert progress.getvalue()
    print(f"pdwatch {pdwatch.__version__} ran the whole program.")


if __name__ == "__main__":
    with prefect_test_harness(server_startup_timeout=600):
        main()
