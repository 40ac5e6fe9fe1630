"""Draws what a supervisor expects of a rating system: calibration by group, the grades, overrides, and change."""

import numpy as np
import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import as_evidence, finding_rows, findings_table, pick
from pdwatch.dashboards.migration import migration_cells
from pdwatch.dashboards.subject import Subject
from pdwatch.validation import grades, since_initial
from pdwatch.validation.backtest import FOR_INFORMATION, shown_status
from pdwatch.validation.booked_overrides import as_booked
from pdwatch.validation.cohorts import YEAR
from pdwatch.validation.findings import SEVERITY, Row
from pdwatch.validation.migration import grade_totals
from pdwatch.validation.overrides import overrides_table
from pdwatch.validation.plan import MatureSample
from pdwatch.validation.sample_figures import calibration_by_cut
from pdwatch.wording import counted

_COUNTS = [b.count("n", "observations"), b.count("defaults")]
_RATES = [b.percent("mean_pd", "PD"), b.percent("rate", "default rate"), b.percent("low"), b.percent("high")]
_CALIBRATION = [*_COUNTS, b.money("ead", "exposure"), *_RATES, b.p_value("jeffreys", "Jeffreys p")]
_RELATIVE = [b.number("expected"), b.p_value("p_value", "relative p"), b.status("status")]
_P = b.p_value("p_value", "p-value")


def rating_sections(subject: Subject, sample: MatureSample) -> list[b.Section]:
    """Draw every section for which the subject has findings, from a thorough backtest of the sample."""
    if not len(sample.cohorts):
        return []
    drawn = (groups_section, grades_section, overrides_section, change_section, drivers_section)
    return [section for draw in drawn if (section := draw(subject, sample))]


def groups_section(subject: Subject, sample: MatureSample) -> b.Section | None:
    """Draw calibration by grade and by segment, pooled over the separate cohorts and in the latest."""
    findings = pick(subject.findings, "relative_level")
    if not findings or not (cuts := subject.figures("cuts", lambda: calibration_by_cut(sample))):
        return None
    years, blocks = counted(cuts["cohorts"], "separate cohort"), list[b.Block]()
    note = "Low and high are a 95% interval. It and the Jeffreys test take defaults as independent, and set no status."
    for cut, tables in cuts["tables"].items():
        pooled, latest = pd.DataFrame(tables["pooled"]), pd.DataFrame(tables["latest"])
        judged = {row["segment"]: row for row in findings if row["segment_by"] == cut}
        for name in ("expected", "p_value", "status"):
            pooled[name] = [judged.get(group, {}).get(name) for group in pooled["group"]]
        columns, is_detail = [b.text("group", cut, order=tables["order"]), *_CALIBRATION], cut == "sector"
        blocks += [_rates_chart(pooled, cut, years)] if cut in ("grade", "segment") else []
        said = f"Over {years}, whose exposures are added up. {note}"
        blocks.append(b.Table(subject.titled(f"By {cut}, pooled"), pooled, columns + _RELATIVE, said, is_detail))
        blocks.append(b.Table(subject.titled(f"By {cut}, latest cohort"), latest, columns, note, folded=True))
    if not blocks:
        return None
    worst = sorted(findings, key=lambda row: -SEVERITY[row["status"]])
    status = worst[0]["status"]
    said = " ".join([row["message"] for row in worst if row["status"] == status][:4])
    if status == "green":
        said = f"No grade or segment has significantly more than its share of the defaults, over {years}."
    method = (
        "Each cohort's PDs are shifted on the probit scale until they add up to its defaults, so a bad year changes "
        "nothing. A group's defaults are then tested against those expected of it, as a binomial share of all of them, "
        "with Holm's correction within each table. Sectors have shocks of their own, so they are amber at worst."
    )
    section = b.Section(subject.titled("Calibration by grade and segment"), said, blocks, status, method)
    return as_evidence(section, findings)


def _grades(sample: MatureSample) -> tuple[str, ...]:
    return tuple(sample.latest["grade"].categories) if len(sample.latest) else ()


def _rates_chart(table: pd.DataFrame, cut: str, years: str) -> b.Chart:
    above, below = table["high"] - table["rate"], table["rate"] - table["low"]
    interval = {"array": f.plain(above), "arrayminus": f.plain(below), "width": 0}
    traces = [
        f.bars("PD", table["group"], table["mean_pd"], marker={"color": f.BLUE}),
        f.bars("default rate", table["group"], table["rate"], marker={"color": f.ORANGE}, error_y=interval),
    ]
    figure = f.figure(traces, x=f.names_axis(cut), y=f.percent_axis("default rate in the next year"))
    return b.Chart(figure, f"By {cut}, with 95% intervals, on {table['n'].sum():,} observations in {years}.")


def grades_section(subject: Subject, sample: MatureSample) -> b.Section | None:
    """Draw the order of the grades, their separation and homogeneity, and their long-run default rates."""
    findings = _of(subject, "grade_order", "grade_separation", "grade_homogeneity")
    if not findings or not len(sample.latest):
        return None
    cohorts, confidence, order = sample.separate, sample.policy.prudent_confidence, _grades(sample)
    long_run = [b.text("group", "grade", order=order), b.count("years"), *_COUNTS, b.percent("mean_pd", "PD")]
    long_run += [b.percent("long_run", "long-run default rate"), b.percent("worst", "worst year")]
    long_run += [b.percent("bound", "upper bound")]
    note = (
        f"The long-run rate is the mean of the yearly rates. The bound is Pluto and Tasche's at {100 * confidence:g}%, "
        "with independent defaults. It pools a grade with all worse ones, so it is of use where those too have few."
    )
    pairs = [b.text("grade", order=order), b.text("next", "next grade", order=order), b.percent("rate", "default rate")]
    pairs += [b.percent("next_rate", "next grade's rate"), _P]
    cells = [b.text("grade", order=order), b.text("segment"), *_COUNTS, b.percent("rate", "default rate")]
    cells += [b.percent("rest_rate", "rest of the grade"), _P]
    blocks: list[b.Block] = [
        findings_table(subject.titled("Tests of the grades"), findings, models=False),
        b.Table(subject.titled("Long-run default rates"), grades.long_run_table(cohorts, confidence), long_run, note),
        b.Table(subject.titled("Neighbouring grades"), grades.neighbours_table(cohorts), pairs, folded=True),
        b.Table(subject.titled("Grades across segments"), grades.homogeneity_table(cohorts), cells, folded=True),
    ]
    method = (
        "Default rates are pooled over separate cohorts, and compared by Fisher's exact test. The order is tested in "
        "every pair of grades, and each segment against the rest of its grade, both with Holm's correction."
    )
    return _section(subject.titled("Rating grades"), findings, blocks, method)


def overrides_section(subject: Subject, sample: MatureSample) -> b.Section | None:
    if not (findings := _of(subject, "override_accuracy", "override_rate", "override_calibration")):
        return None
    columns = [b.count("overrides"), b.count("upwards"), b.count("downwards"), b.number("size", "mean notches")]
    columns += [
        b.percent("model_pd_1y", "model's PD"),
        b.percent("pd_1y", "final PD"),
        b.percent("rate", "default rate"),
    ]
    firsts = {
        "segment": [b.text("group", "segment"), b.percent("share", "override rate")],
        "reason": [b.phrase("group", "reason")],
        "size": [b.text("group", "notches")],
    }
    blocks: list[b.Block] = [findings_table(subject.titled("Tests of the overrides"), findings, models=False)]
    cohorts = as_booked(sample).cohorts
    for by, first in firsts.items():
        rows, note = overrides_table(cohorts, by), "PDs and default rates are those of the overridden ratings."
        blocks.append(b.Table(subject.titled(f"Overrides by {by}"), rows, first + columns, note, folded=by == "size"))
    method = (
        "An override is a final grade or a booked PD that differs from the model's, and upwards means to a better one. "
        "The two rankings are compared by DeLong's paired test, clustered by obligor. Only mature cohorts are counted."
    )
    return _section(subject.titled("Overrides"), findings, blocks, method)


def change_section(subject: Subject, sample: MatureSample) -> b.Section | None:
    """Draw the AUC and the concentration against their initial values, and each year's migration."""
    if not (findings := _of(subject, "auc_initial", "concentration_initial", "migration_years")):
        return None
    auc = [b.month("cohort_to", "cohort"), *_COUNTS, b.ratio("expected", "initial AUC"), b.ratio("value", "AUC")]
    auc += [b.ratio("low"), b.ratio("high"), _P]
    crowding = [b.text("subject", "by"), b.ratio("expected", "initial index"), b.ratio("value", "index"), _P]
    years = [
        migration_cells(year.moves, tuple(year.start["grade"].categories)).assign(span=year.span)
        for year in since_initial.yearly_moves(sample)
    ]
    cells = [b.text("span", "year"), *(b.text(end, order=_grades(sample)) for end in ("from", "to"))]
    cells += [b.count("firms", "obligors"), b.percent("share"), b.number("z", "z statistic")]
    tables = {
        "AUC against initial": (finding_rows(pick(findings, "auc_initial")), auc),
        "Concentration against initial": (finding_rows(pick(findings, "concentration_initial")), crowding),
        "Migration in each year": (pd.concat(years, ignore_index=True) if years else pd.DataFrame(), cells),
    }
    blocks: list[b.Block] = [findings_table(subject.titled("Tests over the years"), findings, models=False)]
    blocks += _shares_charts(sample)
    blocks += [b.Table(subject.titled(title), *table, folded=True) for title, table in tables.items()]
    method = (
        "These follow open implementations of the ECB's 2019 instructions, and are not its official template. Its AUC "
        "test takes the initial value as fixed and ignores the economy, so it raises false alarms: see the drift test."
    )
    return _section(subject.titled("Change since initial validation"), findings, blocks, method)


def _shares_charts(sample: MatureSample) -> list[b.Block]:
    first, last = since_initial.first_cohort(sample), since_initial.yearly_cohorts(sample)[-1]
    totals = {"obligors, first cohort": grade_totals(first)} if len(first) else {}
    totals |= {"obligors, last cohort": grade_totals(last), "exposure, last cohort": grade_totals(last, last["ead"])}
    names = np.array(last["grade"].categories, dtype=object)
    traces = [f.bars(name, names, total / total.sum()) for name, total in totals.items() if total.sum()]
    figure = f.figure(traces, x=f.names_axis("grade"), y=f.percent_axis("share"))
    return (
        [b.Chart(figure, f"The spread over the grades. The last cohort has {len(last):,} obligors.")] if traces else []
    )


def drivers_section(subject: Subject, sample: MatureSample) -> b.Section | None:
    if not (powers := pick(subject.findings, "driver_accuracy")):
        return None
    shifts = {row["subject"]: row["value"] for row in pick(subject.findings, "driver_stability")}
    rows = finding_rows(powers).assign(psi=[shifts.get(row["subject"]) for row in powers])
    columns = [b.text("subject", "driver"), *_COUNTS, b.number("value", "accuracy ratio (Gini)"), b.number("low")]
    columns += [b.number("high"), b.ratio("psi", "PSI")]
    findings = sorted(powers, key=lambda row: -abs(row["value"] or 0)) + pick(subject.findings, "driver_stability")
    blocks: list[b.Block] = [
        b.Table(subject.titled("Each risk driver"), rows, columns),
        findings_table(subject.titled("Tests of the risk drivers"), findings, folded=True, models=False),
    ]
    method = (
        f"The accuracy ratio is of the driver alone, on {sample.cohorts.events(YEAR):,} defaults, and is negative "
        "where higher values are safer. The PSI compares the last cohort with the deciles of the first."
    )
    moved = [name for name, psi in shifts.items() if psi is not None and psi >= sample.policy.psi_amber]
    more = f" The PSI is {sample.policy.psi_amber:g} or more for {', '.join(moved)}." if moved else ""
    said = findings[0]["message"] + more
    return b.Section(subject.titled("Risk drivers"), said, blocks, shown_status(findings[0]), method)


def _of(subject: Subject, *tests: str) -> list[Row]:
    return [row for test in tests for row in pick(subject.findings, test)]


def _section(title: str, findings: list[Row], blocks: list[b.Block], method: str) -> b.Section:
    """Lead with the first finding that has a result."""
    first = next((row for row in findings if shown_status(row) != "not_evaluated"), findings[0])
    if shown_status(first) == FOR_INFORMATION and findings[0]["test"] != "auc_initial":
        first = findings[0]  # a test that sets a status was not evaluated, and the section must say so
    return b.Section(title, first["message"], blocks, shown_status(first), method)
