"""Draws the parts of a review that stand around its backtests: scope, stability and limits."""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards.findings import findings_table, on_page, pick
from pdwatch.data.settings import Inventory
from pdwatch.validation.backtest import shown_status
from pdwatch.validation.findings import Row, headlines
from pdwatch.validation.policy import Policy

_LIMITS = {
    "Defaults": "Every test takes the defaults to be complete for these cohorts. Missing ones make PDs look too high.",
    "Leavers": "A firm that left for another reason counts as a survivor.",
    "Intervals": "They hold for the economy that occurred. Another year's would give other figures.",
    "Calibration": "Defaults move together, so even several years can't expose PDs that are only somewhat wrong.",
    "In sample": "A figure so marked uses outcomes that the model was fitted on, and flatters it.",
    "Provisional": "Three- and six-month figures come sooner, on fewer defaults, and assume a constant hazard.",
    "Not evaluated": "It means too little data. It never means passed.",
    "For information": "The result is given, and sets no status.",
}


def inventory(models: list[str], stated: Inventory) -> dict[str, str]:
    """Give each model's description, owner and tier, as the settings state them."""
    facts = {"Model" if len(models) == 1 else "Models": ", ".join(models)}
    for name, values in stated:
        own = [f"{model}: " * (len(models) > 1) + str(values[model]) for model in models if model in values]
        facts[name.capitalize()] = "; ".join(own) or f"Not stated in the setting inventory.{name}"
    return facts


def scope(
    said: str, facts: dict[str, str], samples: pd.DataFrame, missed: pd.DataFrame, inputs: pd.DataFrame
) -> b.Section:
    """Describe the samples, what was left out of them, and the files that they came from."""
    sizes = [b.text("scorer", "model"), b.text("span", "cohorts"), b.count("n", "observations")]
    sizes += [b.count("firms", "distinct obligors"), b.count("defaults"), b.count("left", "firms that left")]
    sizes += [b.count("already", "rows already in default"), b.count("filtered", "rows filtered out")]
    sizes += [b.count("missed", "defaults with no PD")]
    unscored = [b.text("scorer", "model"), b.firm("firm_id", "firm"), b.phrase("name"), b.text("day", "default")]
    unscored += [b.phrase("reason")]
    files = [b.count("batch_id", "batch"), b.text("table_name", "table"), b.phrase("name", "file"), b.count("rows")]
    note = "A row already in default had a PD only because the default was reported late. It is left out."
    blocks: list[b.Block] = [
        b.Facts("", facts),
        b.Table("Samples and exclusions", samples, sizes, note),
        b.Table("Defaulters with no PD", missed, unscored, "In the twelve months before their default.", folded=True),
        b.Table("Files", inputs, [*files, b.sentence("sha256", "SHA-256")], folded=len(inputs) > 10),
    ]
    return b.Section("Scope, data and exclusions", said, blocks)


def stability_section(name: str, findings: list[Row], migration: list[b.Block]) -> b.Section:
    rows = on_page(findings, "data", "portfolio")
    worst = next(iter(pick(headlines(rows), "psi") or pick(rows, "psi")), None)
    method = (
        "The population stability index (PSI) compares the last cohort with the deciles of the development sample, or "
        "for a starter or an outside model with those of the book's own past. Missing values are a "
        "bin of their own. Bandwidth and concentration follow open implementations of the ECB's 2019 instructions."
    )
    blocks = [*migration, findings_table(f"Stability tests: {name}", rows, models=False)]
    said = worst["message"] if worst else "There is no cohort to compare."
    status = shown_status(worst) if worst else "not_evaluated"
    return b.Section(f"Stability: {name}", said, blocks, status, method)


def limits() -> b.Section:
    return b.Section("Limits", "What these tests can't show.", [b.Facts("", _LIMITS)])


def reproduction(facts: dict[str, str], policy: Policy) -> b.Section:
    defaults = Policy()
    thresholds = pd.DataFrame(
        {"setting": name, "value": str(value), "changed": "" if value == getattr(defaults, name) else "not the default"}
        for name, value in policy
    )
    said = (
        "The record holds the files, published months, settings and policy that this review saw. With its number, "
        "pdwatch review --reproduce computes it again from those, whatever has changed since, and compares the figures."
    )
    table = b.Table("Policy", thresholds, [b.text("setting"), b.text("value"), b.text("changed")], folded=True)
    return b.Section("To reproduce it", said, [b.Facts("", facts), table])
