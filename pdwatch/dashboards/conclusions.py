"""Draws a review's conclusions, for a reader who will read nothing else."""

from collections.abc import Mapping, Sequence

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards.findings import findings_table, on_page, whole
from pdwatch.dashboards.formats import scorer, segment_name, words
from pdwatch.dashboards.issue_words import issues_in_brief
from pdwatch.dashboards.issues import issue_tables
from pdwatch.data.settings import RESULT_SECTIONS, Settings
from pdwatch.validation.backtest import title_of
from pdwatch.validation.findings import PARTS_OF_LEVEL, Row, Scorer, headlines, is_other_horizon
from pdwatch.validation.verdict import verdict
from pdwatch.wording import counted

_IN_BRIEF = {
    "accuracy_ratio": "Discriminatory power",
    "accuracy_drift": "Drift",
    "level": "Calibration",
    "override_accuracy": "Overrides",
}


def conclusions(
    findings: list[Row], samples: Mapping[Scorer, Row], settings: Settings, issues: Sequence[Row] = ()
) -> b.Section:
    """Give the issues, each model's twelve-month results, the settings behind them, every red result, and the rest."""
    status, said = verdict(findings)
    said = f"{issues_in_brief(issues)} {said}" if issues else said
    changed = changed_from_defaults(settings)
    if count := sum(row["affects"] for row in changed):
        said += f" {counted(count, 'setting')} behind these results {'is' if count == 1 else 'are'} not the default."
    reds = [row for row in findings if row["status"] == "red" and row["test"] not in PARTS_OF_LEVEL]
    others = headlines(row for row in findings if row["status"] != "red")
    red_tests = {(row["model"], row["version"], row["test"]) for row in reds}
    others = [row for row in others if row["status"] == "amber" or _test_of(row) not in red_tests]
    models = len({scorer(row) for row in findings if row["model"]}) > 1
    blocks: list[b.Block] = [
        *issue_tables(issues),
        *(
            _in_brief(one, [row for row in findings if vars(one).items() <= row.items()], samples[one])
            for one in samples
        ),
        *_settings(changed),
        findings_table("Every red result", sorted(reds, key=is_other_horizon), models=models),
        findings_table("The other results, by test" if reds else "Results, by test", others, models=models),
        findings_table("Other tests", on_page(findings, "cycle", "early-warning", "cds"), folded=True),
    ]
    return b.Section("Conclusions", said, blocks, status)


def changed_from_defaults(settings: Settings) -> list[Row]:
    """Return each setting that is not at its default, and whether it `affects` results."""
    now, defaults = settings.model_dump(mode="json", exclude={"inventory"}), Settings().model_dump(mode="json")
    return [
        {"setting": f"{section}.{key}", "value": _in_words(value), "default": _in_words(defaults[section][key])}
        | {"affects": section in RESULT_SECTIONS}
        for section, values in now.items()
        for key, value in values.items()
        if value != defaults[section][key]
    ]


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{key} = {_in_words(one)}" for key, one in value.items()]
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _test_of(row: Row) -> tuple[object, ...]:
    return row["model"], row["version"], row["test"]


def _settings(changed: Sequence[Row]) -> list[b.Block]:
    """Tabulate the settings that affect results. The others are only named, since an address may hold a password."""
    rows = pd.DataFrame(row for row in changed if row["affects"])
    columns = [b.text("setting"), b.sentence("value", "in this review"), b.sentence("default")]
    others = ", ".join(row["setting"] for row in changed if not row["affects"])
    note = f" These settings differ too, but are no part of any test: {others}." if others else ""
    if rows.empty:
        return [f"Every setting and threshold behind these results is at its default.{note}"]
    note = f"With the defaults, figures and statuses could be different.{note}"
    return [b.Table("Settings that differ from their defaults", rows, columns, note)]


def _in_brief(one: Scorer, findings: list[Row], sample: Row) -> b.Facts:
    counts = f"{counted(sample['n'], 'observation')} of {counted(sample['firms'], 'distinct obligor')}"
    facts = {"Sample": f"{counts}, with {counted(sample['defaults'], 'default')} (cohorts: {sample['span']})."}
    for test, label in _IN_BRIEF.items():
        if row := whole(findings, test):
            marked = ", in sample" if row["in_sample"] else ""
            facts[label] = f"{words(row['status']).capitalize()}{marked}. {row['message']}"
    parts: dict[str, dict[str, None]] = {}
    for row in findings:
        if row["status"] == "red" and row["segment_by"] != "all" and row["test"] not in PARTS_OF_LEVEL:
            parts.setdefault(title_of(row["test"]), {})[segment_name(row)] = None
    facts["Red grades and segments"] = " ".join(f"{test}: {'; '.join(names)}." for test, names in parts.items())
    return b.Facts(f"At twelve months: {scorer(vars(one))}", facts)
