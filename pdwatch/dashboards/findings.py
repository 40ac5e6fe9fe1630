"""Picks out the findings of a test or a page, and tabulates them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards.formats import about, behind, months, scorer, words
from pdwatch.validation.backtest import TESTS, page_of, shown_status, title_of
from pdwatch.validation.findings import SEVERITY, Row

WHEN_BACKTESTED = "A PD is backtested once the defaults of the following year are known."
_UNFOLDED = 4


def pick(findings: Iterable[Row], test: str, **where: Any) -> list[Row]:
    """Return the findings of one test that have these values."""
    return [row for row in findings if row["test"] == test and where.items() <= row.items()]


def on_page(findings: Sequence[Row], *pages: str) -> list[Row]:
    """Return the findings of every test that the table of tests gives to these pages, in the table's order."""
    return [row for test in TESTS if test.page in pages for row in findings if row["test"] == test.code]


def whole(findings: Iterable[Row], test: str, horizon: int | None = 12) -> Row | None:
    """Return the test's finding on the whole sample, rather than on a segment."""
    return next(iter(pick(findings, test, horizon=horizon, segment_by="all", subject=None)), None)


def _anchor(row: Row) -> str:
    return b.slug(f"evidence {row['test']} {row['model'] or ''} {row['version'] or ''} {row['mode'] or ''}")


def evidence_place(row: Row) -> str:
    """Return the page and anchor of the section that draws what a finding rests on."""
    return f"{page_of(row['test'])}#{_anchor(row)}"


def linked(findings: Iterable[Row]) -> list[Row]:
    """Return the findings, each with the place of its `evidence`."""
    return [row | {"evidence": evidence_place(row)} for row in findings]


def as_evidence(section: b.Section, findings: Iterable[Row]) -> b.Section:
    """Make the section the place that these findings link to."""
    return replace(section, anchors=sorted(set(map(_anchor, findings))))


def finding_rows(findings: Iterable[Row]) -> pd.DataFrame:
    """Return the findings as a frame, with columns that put them in words."""
    return pd.DataFrame(
        row
        | {
            "status": shown_status(row),
            "scorer": scorer(row),
            "about": about(row, title_of(row["test"])),
            "cohorts": months(row["cohort_from"], row["cohort_to"]),
            "new": "new" if row.get("is_new") else "",
            "seen": row["message"] + behind(row),
        }
        for row in findings
    )


def findings_table(title: str, findings: list[Row], *, folded: bool = False, models: bool = True) -> b.Table:
    """Tabulate findings, naming each one's model unless `models` is false."""
    columns = [b.status("status")]
    columns += [b.text("new", "")] if any(row.get("is_new") for row in findings) else []
    columns += [b.text("scorer", "model")] if models else []
    columns += [b.phrase("about", "test", is_linked=True), b.sentence("seen", "finding")]
    columns += [b.text("cohorts")] if any(row["cohort_to"] for row in findings) else []
    return b.Table(title, finding_rows(findings), columns, folded=folded)


def closed_with_findings(sections: list[b.Section], findings: list[Row]) -> list[b.Section]:
    """Close a page with every published finding of its tests, the worst first, whether or not it was drawn above."""
    if not findings:
        return sections
    worst_first = sorted(findings, key=lambda row: -SEVERITY[row["status"]])
    counts = Counter(words(shown_status(row)) for row in worst_first)
    said = f"Published findings: {', '.join(f'{count:,} {status}' for status, count in counts.items())}."
    drawn = {anchor for section in sections for anchor in section.anchors}
    rest = [row for row in findings if _anchor(row) not in drawn]
    table = findings_table("Every finding", linked(worst_first), folded=len(findings) > _UNFOLDED)
    return [*sections, *b.ignoring(b.FIRMS, as_evidence(b.Section("Findings", said, [table]), rest))]
