"""Measures how often monitoring raises a false alarm, and how soon it catches a broken model, in simulated worlds."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import whole_policy
from benchmarks.worlds import (
    BOOKS,
    COHORTS,
    ENTRANTS,
    FAULT_FROM,
    HEADING,
    JUDGED_EVERY,
    POLICY,
    Economy,
    Row,
    World,
    by_book,
    grades,
    population_accuracy,
    rate,
    scored,
    simulate,
    with_groups,
)
from pdwatch.validation import calibration_findings as levels
from pdwatch.validation import discrimination_findings as power
from pdwatch.validation.backtest import backtest
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination import accuracy_ratio
from pdwatch.validation.drift import chance_of_fall, judge_drift, measure_window
from pdwatch.validation.findings import SEVERITY
from pdwatch.validation.plan import Plan
from pdwatch.validation.policy import Policy

COVERAGE, MOST_RED, MANY_DEFAULTS = (0.92, 0.98), 0.02, 50
SUPERVISOR = Policy(supervisory_statuses=True)
ALARMS = ("red",), ("amber", "red")
CAUGHT_BEFORE = {"noisy": (41, 64, 64, 85), "halved": (13, 23, 39, 62)}
"""The percentages of worlds in which release 8dbfb0d caught a fault: red by 24 and 48 months, then amber or red."""
WORLDS = {"policy": 100, "faults": 300, "relative": 180}


def monthly_status(cohorts: Cohorts, last: int, test: str, policy: Policy = POLICY) -> str:
    """Return the test's status in the monthly backtest whose latest mature cohort is `last`."""
    plan = Plan(horizons=(YEAR,), segments=(), only=(test,))
    return backtest(replace(cohorts, through=last + YEAR), policy, plan)[0].status


def judge(economy: Economy, world: World, months: range) -> Iterator[Row]:
    """A row for each month that is judged. `last` is then the latest mature cohort."""
    panel = world.panel
    calendar, blurred = panel["month"] % YEAR, panel["blurred"]
    noisy, modest = (scored(panel, pds[calendar, blurred], FAULT_FROM) for pds in (economy.pds, economy.modest_pds))
    halved, always_halved = (scored(panel, panel["pd_1y"] / 2, since) for since in (FAULT_FROM, 0))
    baseline = measure_window(panel.between(0, 11), benchmarks=False)
    for last in months:
        window, latest, cohorts = panel.between(last - 11, last), panel.between(last, last), range(last - 11, last + 1)
        truth = population_accuracy(economy.pds[np.mod(cohorts, YEAR)], world.shares[cohorts], world.chances[cohorts])
        clustered, plain = power.measure(window, YEAR), accuracy_ratio(window["risk"], window.defaulted(YEAR))
        now = measure_window(window, clustered, benchmarks=False)
        change, variance = now.value - baseline.value, now.std_error**2 + baseline.std_error**2
        is_plain_red = -change >= POLICY.drift_red and chance_of_fall(change, variance) < POLICY.drift_red_p
        others = levels.speculative_findings(latest, POLICY)
        others += [levels.level_finding(panel.between(last + YEAR - h, last + YEAR - h), h, POLICY) for h in (3, 6)]
        row = {
            "last": last,
            "defaults": now.defaults,
            "clustered": clustered.low <= truth <= clustered.high,
            "unclustered": plain.low <= truth <= plain.high,
            "drift": judge_drift(now, baseline, POLICY).status,
            "narrowed": baseline.expected - now.expected >= POLICY.drift_red,
            "plain_drift": is_plain_red,
            "level": monthly_status(panel, last, "level"),
            "other_levels": any(finding.status == "red" for finding in others),
            "jeffreys": monthly_status(panel, last, "jeffreys", SUPERVISOR),
        }
        if last >= FAULT_FROM:
            for name, broken in (("noisy", noisy), ("modest", modest)):
                measured = measure_window(broken.between(last - 11, last), benchmarks=False)
                row[name] = judge_drift(measured, baseline, POLICY).status
                row[f"{name}_narrowed"] = baseline.expected - measured.expected >= POLICY.drift_red
            row |= {
                "halved": monthly_status(halved, last, "level"),
                "always_halved": monthly_status(always_halved, last, "level"),
            }
        yield row


def judge_groups(world: World, months: range, rng: np.random.Generator) -> Iterator[Row]:
    """A row for each month, with the relative test's worst status, and its status for the faulty segment."""
    panel = with_groups(world.panel, rng)
    halved = scored(panel, panel["pd_1y"] / np.where(panel["segment"] == "A", 2, 1), FAULT_FROM)
    plan = Plan(horizons=(YEAR,), only=("relative_level",))
    books = [one.with_columns(grade=grades(one["pd_1y"])) for one in (panel, halved)]
    for last in months:
        row: Row = {"last": last}
        for name, book in zip(("sound", "faulty"), books[: 1 + (last >= FAULT_FROM)], strict=False):
            found = backtest(replace(book, through=last + YEAR), POLICY, plan)
            row[name] = max((one.status for one in found), key=SEVERITY.__getitem__)
            row[f"{name}_segment"] = next((one.status for one in found if one.segment == "A"), "not_evaluated")
        yield row


def delays(rows: pd.DataFrame, column: str, statuses: tuple[str, ...]) -> pd.Series:
    """Months count from the first faulty PDs to the run that raises the alarm, so they include a year to mature."""
    return (rows["last"] - FAULT_FROM + YEAR).where(rows[column].isin(statuses), np.inf).groupby(rows["world"]).min()


def caught(rows: pd.DataFrame, column: str, statuses: tuple[str, ...]) -> str:
    delay = delays(rows, column, statuses)
    median = delay.quantile(0.5, interpolation="higher")
    return f"{(delay <= 24).mean():.0%}, {(delay <= 48).mean():.0%}; {f'{median:.0f}' if median <= 48 else 'over 48'}"


def is_as_soon(rows: pd.DataFrame, column: str) -> bool:
    shares = [(delays(rows, column, statuses) <= months).mean() for statuses in ALARMS for months in (24, 48)]
    return all(round(100 * now) >= before for now, before in zip(shares, CAUGHT_BEFORE[column], strict=True))


def report(rows: pd.DataFrame) -> list[str]:
    """Prints the tables, and returns the targets that were missed."""
    many, tested = rows[rows["defaults"] >= MANY_DEFAULTS], rows[rows["drift"] != "not_evaluated"]
    red, after = rows == "red", rows[rows["last"] >= FAULT_FROM]
    is_whole = rows["world"].nunique() == WORLDS["faults"]
    measures = {
        "the 95% interval covers the AR (target 92–98%)": (rows["clustered"], many),
        "the same, unclustered": (rows["unclustered"], many),
        "drift is red (target 2% at most)": (red["drift"], tested),
        "drift is amber": (rows["drift"] == "amber", tested),
        "the expected AR is down 10 points": (rows["narrowed"], tested),
        "the same, a year or more after the PDs narrowed": (
            rows["modest_narrowed"],
            after[after["last"] >= FAULT_FROM + 11],
        ),
        "a plain test of the change in AR is red": (rows["plain_drift"], tested),
        "calibration is red (target 2% at most)": (red["level"], rows),
        "the same, in cohorts that span exactly one shock": (red["level"], rows[rows["last"] % YEAR == 0]),
        "calibration is red at 3, 6 or 12 months, or for speculative grade": (
            red["level"] | rows["other_levels"],
            rows,
        ),
        "calibration is amber": (rows["level"] == "amber", rows),
        "Jeffreys is red": (red["jeffreys"], rows),
        "PDs have always been too low by half: calibration is red": (red["always_halved"], after),
    }
    faults = {
        "AR falls 15 points: drift": "noisy",
        "AR falls 15 points, and the PDs narrow to match: drift": "modest",
        "no fault: drift": "drift",
        "PDs become too low by half: calibration": "halved",
        "no fault: calibration": "level",
    }

    print(f"{len(rows):,} months judged; {len(many):,} with {MANY_DEFAULTS} defaults or more; drift in {len(tested):,}")
    print(f"\n| share of months in which | {HEADING}")
    for name, (holds, some) in measures.items():
        print(f"| {name} | {' | '.join(rate(holds, part) for part in by_book(some))} |")
    print(f"\n| worlds caught by 24 months, by 48; median months | {HEADING}")
    for name, column in faults.items():
        for statuses in ALARMS:
            cells = (caught(part, column, statuses) for part in by_book(after))
            print(f"| {name} {' or '.join(statuses)} | {' | '.join(cells)} |")
    met = {
        **{f"{column} as soon as before": is_as_soon(after, column) for column in CAUGHT_BEFORE if is_whole},
        "coverage": COVERAGE[0] <= many["clustered"].mean() <= COVERAGE[1],
        "drift": red["drift"][tested.index].mean() <= MOST_RED,
        "level": red["level"].mean() <= MOST_RED,
    }
    return [target for target, is_met in met.items() if not is_met]


def report_groups(rows: pd.DataFrame) -> list[str]:
    """Prints the tables of the relative test, and returns the targets that were missed."""
    tested, after = rows[rows["sound"] != "not_evaluated"], rows[rows["last"] >= FAULT_FROM]
    print(f"\nRelative calibration: {len(tested):,} months judged\n\n| share of months in which | {HEADING}")
    for name, status in (("any group is red (target 2% at most)", "red"), ("the worst group is amber", "amber")):
        print(f"| {name} | {' | '.join(rate(rows['sound'] == status, part) for part in by_book(tested))} |")
    print(f"\n| worlds caught by 24 months, by 48; median months | {HEADING}")
    for name, column in (
        ("one segment's PDs are halved: it is", "faulty_segment"),
        ("no fault: it is", "sound_segment"),
    ):
        for statuses in ALARMS:
            cells = (caught(part, column, statuses) for part in by_book(after))
            print(f"| {name} {' or '.join(statuses)} | {' | '.join(cells)} |")
    return [] if (tested["sound"] == "red").mean() <= MOST_RED else ["relative level"]


def measure(part: str, economy: Economy, worlds: int) -> list[str]:
    """Prints one part's tables, and returns the targets that were missed."""
    rows: list[Row] = []
    for seed in range(worlds):
        firms, phase = BOOKS[seed % len(BOOKS)], seed // len(BOOKS) % JUDGED_EVERY
        rng, months = np.random.default_rng(seed), range(2 * YEAR - 1 + phase, COHORTS, JUDGED_EVERY)
        if part == "policy":
            judged = whole_policy.judge(economy, firms, phase, rng)
        else:
            world = simulate(economy, firms, rng)
            judged = judge(economy, world, months) if part == "faults" else judge_groups(world, months, rng)
        rows += [row | {"world": seed, "firms": firms} for row in judged]
    reports = {"policy": whole_policy.report, "faults": report, "relative": report_groups}
    return reports[part](pd.DataFrame(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=WORLDS, help="measure one part")
    parser.add_argument("--worlds", type=int, help="in place of each part's own number")
    asked, economy, missed = parser.parse_args(), Economy(), []
    print(f"Entrants have a mean PD of {ENTRANTS @ economy.pds[0]:.2%} and AR {economy.accuracy:.3f}")
    for part in [asked.only] if asked.only else WORLDS:
        worlds = asked.worlds or WORLDS[part]
        print(f"\n{part}: {worlds} worlds")
        missed += measure(part, economy, worlds)
    if missed:
        sys.exit(f"Missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
