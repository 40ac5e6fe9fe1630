"""Tabulates the register of issues, for the Overview and the review."""

from collections.abc import Sequence

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards.issue_words import issue_name, standing
from pdwatch.validation.findings import Row


def issue_tables(issues: Sequence[Row]) -> list[b.Block]:
    """Tabulate the open issues, and apart from them the accepted ones."""
    tables: list[b.Block] = []
    for state in ("open", "accepted"):
        own = [issue for issue in issues if issue["state"] == state]
        rows = pd.DataFrame(
            issue | {"name": issue_name(issue), "standing": standing(issue), "seen": issue["test"] and issue["message"]}
            for issue in own
        )
        columns = [b.text("issue_id", "issue"), b.status("severity"), b.phrase("name", "about", is_linked=True)]
        columns.append(b.month("opened"))
        optional = [b.phrase("owner"), b.text("due"), b.phrase("accepted_by"), b.sentence("response")]
        columns += [b.phrase("standing"), b.sentence("seen", "last amber or red finding")]
        columns += [column for column in optional if any(issue[column.name] for issue in own)]
        tables.append(b.Table(f"{state.capitalize()} issues", rows, columns))
    return tables
