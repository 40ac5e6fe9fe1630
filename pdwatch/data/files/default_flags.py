"""Reads a list of borrowers with a default flag as the list of those that defaulted."""

import re

from pdwatch.data.files.headings import compact
from pdwatch.data.files.options import NeedsOption, flag
from pdwatch.data.files.qualifiers import OUTCOME_FLAG
from pdwatch.data.files.qualifying_columns import QualifyingColumn, first_row, listed, plain
from pdwatch.data.files.staging import Staged
from pdwatch.errors import InputError
from pdwatch.wording import counted

_OF_DEFAULT = "d[eé]faul?t|dflt|bankr|bust|insolv|ausfall|ausgefallen|konkurs|faill|impago|incumpl|quiebra|^d$"


def keep_defaults(staged: Staged, flags: list[QualifyingColumn]) -> None:
    """Leave out the rows that are no defaults, or refuse a flag that does not say which are."""
    name, dates = staged.name, staged.layout.header[staged.columns.places["date"]]
    dated_by_default = "default" in compact(dates)
    if dated_by_default or not first_row(staged, "NOT has_type"):
        # Beside the date or the type of each default, a status in words or a stage says how it has gone on.
        flags = [
            one for one in flags if not one.vague or all(re.fullmatch("[^23]?", plain(x.text)) for x in one.values)
        ]
        if not flags:
            return
    flags = [column for column in flags if not column.vague] or flags
    for column in flags:
        if unknown := [value for value in column.values if not value.meaning]:
            # Passing over a flag is no command to try.
            raise InputError(
                f"{name}, row {unknown[0].position}: {column.heading!r} seems to say who defaulted, and has "
                f"{listed(unknown)}. Write 1 or 0 in it. Only if every row is a default, give {column.passed_over}."
            )
    if not flags:
        _check_no_flag(staged)
    if not (flags := [column for column in flags if column.having("kept")]):
        return
    column, *others = flags
    values = column.having("kept")[False]
    sound = column.among(values)
    for other in others:
        if row := first_row(staged, f"({sound}) <> ({other.among(other.having('kept')[False])})"):
            raise NeedsOption(
                f"{name}, row {row}: {column.heading!r} and {other.heading!r} differ on who defaulted. Leave out the "
                f"one that is not meant, with {column.passed_over} or {other.passed_over}.",
                other.passed_over,
            )
    if dated_by_default and (row := first_row(staged, f"has_date AND {sound}")):
        raise InputError(
            f"{name}, row {row}: {dates!r} gives a default, but {column.heading!r} does not. If the firm never "
            f"defaulted, empty its date. If every dated row is a default, cured or not, give {column.passed_over}."
        )
    if not dated_by_default and any(one.qualifier is OUTCOME_FLAG for one in flags):
        raise NeedsOption(
            f"{name}: {column.heading!r} says who defaulted in the months after {dates!r}, but not when, so this is "
            "no list of defaults. Add a column `Default Date`, or load it as scores, with its PDs or grades.",
            f"--table scores {flag('model', '<name>')}",
        )
    if column.vague and not first_row(staged, f"NOT {sound}"):
        raise InputError(
            f"{name}: {column.heading!r} is {listed(values)} in every row, so none seems to be a default. "
            f"If all of them are, give {column.passed_over}."
        )
    _leave_out(staged, column, sound, in_spells=not dated_by_default and "cured_on" not in staged.present)


def _leave_out(staged: Staged, column: QualifyingColumn, sound: str, *, in_spells: bool) -> None:
    [(every, flagged)] = staged.fetch(f"SELECT count(*), count(*) FILTER (NOT {sound}) FROM staged")
    before = "PARTITION BY firm_id ORDER BY date RANGE BETWEEN UNBOUNDED PRECEDING AND INTERVAL 1 DAY PRECEDING"
    goes_on = f"date IS NOT NULL AND arg_max(NOT {sound}, date) OVER ({before})" if in_spells else ""
    staged.amend(
        f"FROM staged QUALIFY NOT {sound} AND ({goes_on}) IS NOT TRUE" if goes_on else f"FROM staged WHERE NOT {sound}"
    )
    [(kept,)] = staged.fetch("SELECT count(*) FROM staged")
    said = f"by {column.heading!r}, {counted(every, 'row')} gave {counted(kept, 'default')}, and the rest were left out"
    if kept < flagged:
        said += ". A firm that stays flagged defaults once, on the first of those dates"
    if in_spells:
        said += ". A flag that goes back to 0 is no cure: give `cured_on` for that"
    column.report(staged, said)


def _check_no_flag(staged: Staged) -> None:
    """Ask about a column of 0 and 1 under any heading, if that or the rows suggest a list of borrowers."""
    for place, heading in staged.columns.unused.items():
        [(binary, rows, firms, days)] = staged.fetch(
            f"""SELECT min(x) = 0 AND max(x) = 1 AND count(DISTINCT x) = 2 AND count(x) = count(cell_{place}),
                count(*), count(DISTINCT firm_id), count(DISTINCT date)
            FROM (SELECT *, coalesce(try_cast(cell_{place} AS DOUBLE), try_cast(cell_{place} AS BOOLEAN)::INT,
                (list_position(['nein', 'non', 'ja', 'oui'], lower(cell_{place})) > 2)::INT) AS x FROM staged)"""
        )
        if binary and (rows >= 2 * firms or days == 1 or re.search(_OF_DEFAULT, compact(heading))):
            raise InputError(
                f"{staged.name}: {heading!r} may say who defaulted, since it has only two values. "
                "If so, head it `default`. Only if every row is a default, give "
                f"{flag('map', heading, '')}."
            )
