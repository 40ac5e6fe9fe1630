"""Development tests: how a fit does on firms and years that it has not seen."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pdwatch.models.arrays import Floats
from pdwatch.models.final_map import FinalMap
from pdwatch.models.formulas import column
from pdwatch.models.kinds import Model
from pdwatch.models.market import MarketModel
from pdwatch.models.ratings import AGENCY_SCALE
from pdwatch.models.sample import HORIZONS, UNSCORED, Sample, known_by, select_rated, select_sample
from pdwatch.models.specs import ShadowSpec, Spec, StatementSpec
from pdwatch.models.statement import StatementModel
from pdwatch.validation import development_tables as describe
from pdwatch.validation.benchmarks import benchmark_risks
from pdwatch.validation.development_refits import FOLDS, Refit, Refitted, folds_of, pds_of, refit
from pdwatch.validation.power import accuracy_ratio, compare_accuracy

Spread = Callable[[Callable[[Refit], Refitted | None], list[Refit]], Iterable[Refitted | None]]
_Lines = dict[str, list[dict[str, Any]]]

_NO_SECTORS = "folds_without_sectors"


@dataclass(frozen=True, eq=False)
class Development:
    """A `basis` is in_sample, folds or walk_forward. Errors are clustered by firm."""

    model: Model
    cutoff: date
    tables: dict[str, pd.DataFrame]
    metrics: dict[str, float]
    failed_folds: int
    """Those in which the other firms could not carry a fit. Their firms are in no test."""

    def table(self, name: str) -> pd.DataFrame:
        """Empty where that test does not apply, or had nothing to go on."""
        return self.tables.get(name, pd.DataFrame())


def develop(sample: pd.DataFrame, spec: Spec, model: Model, *, cutoff: date, spread: Spread = map) -> Development:
    """Test `model`, which is the fit of `spec` on this sample. `spread` must keep the order of its items."""
    rows = known_by(sample, cutoff)
    pds = {"in_sample": pds_of(model, rows)}
    unscored = pds["in_sample"]["pd_1"].isna().to_numpy()
    samples = {years: select_sample(rows, spec, years, cutoff).without(UNSCORED, unscored) for years in HORIZONS}
    main = select_rated(rows, spec).without(UNSCORED, unscored) if isinstance(spec, ShadowSpec) else samples[1]
    jobs = _jobs(rows, spec, model, main, cutoff)
    lines: _Lines = defaultdict(list)
    parts, failed = defaultdict(list), 0
    for job, done in zip(jobs, spread(refit, jobs), strict=True):
        failed += done is None and job.basis == "folds"
        if done is not None:
            parts[job.basis].append(done.pds)
            if job.basis == "walk_forward":
                lines["paths"] += [
                    {"year": job.cutoff.year, "variable": n, "weight": w} for n, w in done.weights.items()
                ]
    pds |= {basis: pd.concat(frames).reindex(rows.index) for basis, frames in parts.items()}
    rivals = benchmark_risks(rows) if "total_assets" in rows and not isinstance(model, MarketModel) else {}
    if "statement_pd" in rows:
        rivals["statement_model"] = column(rows, "statement_pd")
    for years, among in samples.items():
        _test_power(lines, rows, among, years, pds, rivals)
    if isinstance(spec, ShadowSpec):
        _test_notches(lines, rows, main, pds, rivals)
    lines["excluded"] = [{"reason": reason, "rows": count} for reason, count in main.excluded.items() if count]
    tables = {name: pd.DataFrame(found) for name, found in lines.items()}
    kept, own = rows[main.kept], pds["in_sample"][main.kept]
    by_year = pd.DataFrame({"year": rows["known_on"].dt.year, "firm": rows["firm"], "event": main.events})[main.kept]
    tables["sample"] = by_year.groupby("year", as_index=False).agg(
        rows=("firm", "size"), firms=("firm", "nunique"), defaults=("event", "nunique")
    )
    grades = np.bincount(AGENCY_SCALE.notches(own["pd_1"], own["pd_5"]), minlength=len(AGENCY_SCALE.names))
    tables["ratings"] = pd.DataFrame({"rating": AGENCY_SCALE.names, "rows": grades, "share": grades / len(own)})
    if not isinstance(model, MarketModel):
        tables |= {"correlations": describe.collinearity_table(model, kept), "vifs": describe.vif_table(model, kept)}
    if isinstance(model, StatementModel):
        tables["transforms"] = describe.transform_table(model, kept, main.outcome[main.kept])
    return Development(model, cutoff, tables, _metrics(model, main, lines), failed)


def _jobs(rows: pd.DataFrame, spec: Spec, model: Model, main: Sample, cutoff: date) -> list[Refit]:
    fold, year, specs = folds_of(rows), rows["known_on"].dt.year.to_numpy(), {"folds": spec}
    if (
        isinstance(spec, StatementSpec)
        and isinstance(model, StatementModel)
        and model.one_year.scorecard.sector_effects
    ):
        specs[_NO_SECTORS] = spec.model_copy(update={"sector_effects": False})
    jobs = [Refit(basis, rows, s, cutoff, fold != k, fold == k) for basis, s in specs.items() for k in range(FOLDS)]
    later = np.unique(year[main.kept])[1:].tolist()
    return jobs + [Refit("walk_forward", rows, spec, date(y - 1, 12, 31), year < y, year == y) for y in later]


def _test_power(
    lines: _Lines,
    rows: pd.DataFrame,
    sample: Sample,
    years: int,
    pds: dict[str, pd.DataFrame],
    rivals: dict[str, Floats],
) -> None:
    if not sample.defaults:
        return
    outcome, firm = sample.outcome[sample.kept], rows["firm"].to_numpy()[sample.kept]
    risks = {basis: frame[f"pd_{years}"].to_numpy()[sample.kept] for basis, frame in pds.items()}
    without_sectors = risks.pop(_NO_SECTORS, None)
    for basis, risk in risks.items():
        where = {"years": years, "basis": basis}
        if (found := accuracy_ratio(risk, outcome, firm)).defaults:
            lines["accuracy"].append(where | asdict(found))
        for name, rival in rivals.items():
            if (paired := compare_accuracy(risk, rival[sample.kept], outcome, firm)).defaults:
                lines["benchmarks"].append(where | {"rival": name} | asdict(paired))
    if "folds" not in risks:
        return
    risk, adjusted = risks["folds"], pds["folds"][f"cca_{years}"].to_numpy()[sample.kept]
    for name, richer, plainer in (("sector_effects", risk, without_sectors), ("cycle", adjusted, risk)):
        if plainer is not None and (paired := compare_accuracy(richer, plainer, outcome, firm)).reason is None:
            both = np.isfinite(richer + plainer)
            gain = _log_likelihood(richer[both], outcome[both]) - _log_likelihood(plainer[both], outcome[both])
            lines["gains"].append({"years": years, "source": name, "log_likelihood": gain} | asdict(paired))
    cuts = {
        "sector": rows.reindex(columns=["sector"])["sector"][sample.kept].to_numpy(),
        "size": describe.equal_groups(column(rows, "total_assets")[sample.kept], 5),
        "year": rows["known_on"].dt.year.to_numpy()[sample.kept],
        "group": describe.equal_groups(risk, 20),
    }
    other = rivals.get("statement_model", np.full(len(rows), np.nan))[sample.kept]
    for by, labels in cuts.items():
        for label, at in sorted(pd.Series(risk).groupby(labels).indices.items()):
            if not len(at := at[np.isfinite(risk[at])]):
                continue
            where = {"years": years, "by": by, "segment": label if by == "sector" else str(int(label))}
            level = {"mean_pd": risk[at].mean(), "rate": outcome[at].mean()}
            power = asdict(accuracy_ratio(risk[at], outcome[at], firm[at]))
            lines["calibration" if by == "group" else "segments"].append(where | level | power)
            if years == 1 and by in ("size", "year") and len(at := at[np.isfinite(other[at])]):
                means = {"mean_pd": risk[at].mean(), "statement_pd": other[at].mean(), "rate": outcome[at].mean()}
                lines["both_models"].append(where | means | {"n": len(at)})


def _log_likelihood(pds: Floats, outcome: Floats) -> float:
    """At the sample's own level, so that a stated central tendency neither helps nor harms."""
    from pdwatch.models.central_tendency import solve_shift

    probits = ndtri(pds)
    moved = FinalMap.to_pd(probits + solve_shift(lambda by: FinalMap.to_pd(probits + by), outcome.mean(), 1))
    return float(np.log(np.where(outcome == 1, moved, 1 - moved)).sum())


def _test_notches(
    lines: _Lines, rows: pd.DataFrame, rated: Sample, pds: dict[str, pd.DataFrame], rivals: dict[str, Floats]
) -> None:
    for basis, frame in pds.items():
        risk = frame["pd_5"].to_numpy()
        if not (at := rated.kept & np.isfinite(risk)).any():
            continue
        gaps = np.abs(AGENCY_SCALE.notches(np.nan, risk[at]) - rated.outcome[at])
        size = {"basis": basis, "n": int(at.sum()), "firms": rows["firm"][at].nunique()}
        shares = {f"within_{notches}": np.mean(gaps <= notches) for notches in range(4)}
        lines["notches"].append(size | shares | {"roc": describe.continuous_roc(risk[at], rated.outcome[at])})
        for name, rival in rivals.items():
            if (both := at & ~np.isnan(rival)).any():
                first, second = (describe.continuous_roc(score[both], rated.outcome[both]) for score in (risk, rival))
                lines["rocs"].append({"basis": basis, "rival": name, "first": first, "second": second, "n": both.sum()})


def _metrics(model: Model, main: Sample, lines: _Lines) -> dict[str, float]:
    metrics = {"rows": main.rows, "evidence_count": model.evidence_count, "largest_vif": model.largest_vif}
    for line in lines["accuracy"]:
        metrics[f"ar_{line['years']}y_{line['basis']}"] = line["value"]
    for line in lines["benchmarks"]:
        name = f"{line['years']}y_{line['basis']}_over_{line['rival']}"
        metrics |= {f"ar_{name}": line["difference"], f"p_{name}": line["p_value"]}
    for line in lines["gains"]:
        metrics[f"ar_{line['years']}y_gain_from_{line['source']}"] = line["difference"]
    for line in lines["notches"]:
        metrics |= {f"{key}_{line['basis']}": line[key] for key in line if key.startswith(("within", "roc"))}
    return {name: float(value) for name, value in metrics.items() if value is not None and np.isfinite(value)}
