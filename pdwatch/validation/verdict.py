"""Sums up a month's or a review's findings in one status."""

from pdwatch.validation.backtest import title_of
from pdwatch.validation.findings import SEVERITY, Row, headlines, is_open, is_other_horizon

_NAMED = 4


def verdict(findings: list[Row]) -> tuple[str, str]:
    """Return the worst status, and a sentence about all of them. It is green only if the PDs were backtested."""
    heads = headlines(findings)
    if worst := [row for row in heads if is_open(row)]:
        status = max((row["status"] for row in worst), key=SEVERITY.__getitem__)
        named = list(dict.fromkeys(_name(row) for row in worst if row["status"] == status))
        listed = "; ".join(named[:_NAMED]) + (f" and {len(named) - _NAMED} more" if len(named) > _NAMED else "")
        open_tests, new = len(_tests(worst)), len(_tests([row for row in worst if row.get("is_new")]))
        counted = f"{open_tests} of {len(_tests(heads))} tests {'needs' if open_tests == 1 else 'need'} attention"
        newly = f", {new} of them newly" if new else ""
        return status, f"{counted}{newly}. {status.capitalize()}: {listed}."
    tested = [row for row in heads if row["test"] in ("accuracy_ratio", "level")]
    if untested := sorted({row["model"] for row in tested if row["status"] != "green" or row["horizon"] != 12}):
        said = f"No finding is amber or red, but backtesting is not yet complete for {', '.join(untested)}."
        return "not_evaluated", said
    if not tested:
        return "not_evaluated", "There are no PDs to test."
    return "green", "Every test that could be run is green."


def _name(row: Row) -> str:
    horizon = f" at {row['horizon']} months{', provisional' * row['provisional']}" if is_other_horizon(row) else ""
    return f"{title_of(row['test'])} for {row['model'] or 'the data'}{horizon}"


def _tests(heads: list[Row]) -> set[tuple[object, ...]]:
    return {(row["model"], row["version"], row["test"]) for row in heads}
