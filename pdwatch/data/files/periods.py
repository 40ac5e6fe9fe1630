"""Says how many months each of a file's statements covers, where it has no column `months`."""

import re

from pdwatch.data.files.headings import Headings, compact
from pdwatch.data.files.options import NeedsOption, flag
from pdwatch.data.files.qualifying_columns import QualifyingColumn, first_row, listed, plain
from pdwatch.data.files.staging import Staged
from pdwatch.data.tables import STATEMENTS
from pdwatch.errors import InputError
from pdwatch.wording import counted

_FLOWS = {column.name for column in STATEMENTS.columns if column.flow}
_REMEDY = "Add a column `months`, or give --set months=3 for quarters, 6 for half-years or 12 for years"


def set_months(staged: Staged, columns: list[QualifyingColumn], headings: Headings) -> None:
    """Take each period's length from the columns that name the fiscal period, or ask for it."""

    def ask(cause: str) -> NeedsOption:
        return NeedsOption(f"{staged.name}: {cause}. {_REMEDY}.", flag("set", "months", "<3, 6 or 12>"))

    if _set_by_start(staged, headings):
        return
    for column in columns:
        if unknown := [value for value in column.values if not value.meaning or value.meaning.months == 0]:
            cause = f"{column.heading!r} has {listed(unknown)}, which does not say how long the period is"
            if {0, 12} <= column.having("months").keys():  # No one length is right for both.
                raise InputError(f"{staged.name}: {cause}. Add a column `months`, or keep only the full years.")
            raise ask(cause)
    if not (columns := [column for column in columns if column.having("months")]):
        _check_yearly(staged)
        return
    if not (parts := [column for column in columns if column.having("months").keys() != {12}]):
        for column in columns:
            staged.columns.unused.pop(column.place, None)
        return
    column, each = parts[0], ", ".join(column.sql("months", "NULL") for column in columns)
    lengths, months = column.having("months"), f"least({each})"
    if all(one.unheaded for one in parts):
        raise ask(f"{column.heading!r} has {listed(column.values)}, which may be the fiscal periods")
    # Yearly accounts are often marked with the quarter in which they end.
    if all(re.search(r"^4$|q ?4|4 ?q", plain(value.text)) for value in column.values):
        if _FLOWS.isdisjoint(staged.present):
            return
        if len({one.place for one in parts}) == 1:
            raise ask(f"{column.heading!r} is always the fourth quarter, so the flows may be a quarter's or the year's")
    if row := first_row(staged, f"coalesce({months} <> greatest({each}), TRUE)"):
        headed = sorted({repr(one.heading) for one in columns})
        raise ask(f"in row {row}, no one length follows from {' and '.join(headed)}")
    if staged.columns.years_only:
        raise InputError(
            f"{staged.name}: {column.heading!r} has parts of a year, but their ends are given only as years. "
            "Add a column `period_end`, with the day or month on which each period ended."
        )
    _store(staged, months)
    said = "; ".join(f"{length} for {listed(values)}" for length, values in sorted(lengths.items()))
    advice = "If the flows are for the year to date or for trailing years, add a column `months`"
    column.report(staged, f"by {column.heading!r}, months is {said}. {advice}")


def _store(staged: Staged, months: str) -> None:
    staged.amend(f"SELECT * REPLACE ({months}::INTEGER AS months, TRUE AS has_months) FROM staged")
    staged.present.append("months")


def _set_by_start(staged: Staged, headings: Headings) -> bool:
    """Count the months from each period's first day, if a column gives that for every row."""
    for place, heading in staged.columns.unused.items():
        if re.fullmatch("(fiscal)?(period)?(start|begin(ning)?)(date)?", compact(heading)) and not headings.entry(
            heading
        ):
            months = f"round((period_end - try_cast(cell_{place} AS DATE)) / 30.44)"
            if not first_row(staged, f"period_end IS NOT NULL AND coalesce({months}, 0) NOT BETWEEN 1 AND 24"):
                if first_row(staged, f"{months} <> 12"):
                    _store(staged, months)
                    staged.notes.append(f"{staged.name}: months is counted from {heading!r}.")
                del staged.columns.unused[place]
                return True
    return False


def _check_yearly(staged: Staged) -> None:
    """Query statements of no stated length, where a firm's periods end only months apart."""
    [(short, gaps, row)] = staged.fetch(
        """SELECT count(*) FILTER (days < 200), count(*), min(position) FILTER (days < 200) FROM (
            SELECT position, period_end - lag(period_end) OVER (PARTITION BY firm_id ORDER BY period_end) AS days
            FROM staged) WHERE days > 20"""
    )
    # Without flows, the length changes no ratio.
    if not short or _FLOWS.isdisjoint(staged.present):
        return
    said = (
        f"{staged.name}, row {row}: the period ends within months of the firm's last ({counted(short, 'row')} in all)"
    )
    # A file under our own headings may rely on the default of 12. And a few short gaps are changes of the fiscal year.
    if 2 * short > gaps and staged.layout.header[staged.columns.places["period_end"]] != "period_end":
        raise NeedsOption(f"{said}, and nothing says how long it is. {_REMEDY}.", flag("set", "months", "<3, 6 or 12>"))
    staged.notes.append(f"{said}, but counts as 12 months. If it is shorter, add a column `months`.")
