"""Applies a file's qualifying columns to its rows, and says what each did."""

import re

from pdwatch.data.files.default_flags import keep_defaults
from pdwatch.data.files.headings import CURRENCY_CODES, Headings, compact
from pdwatch.data.files.options import NeedsOption
from pdwatch.data.files.periods import set_months
from pdwatch.data.files.qualifiers import CURRENCY, DEFAULT_FLAG, HUNDREDTHS, UNIT
from pdwatch.data.files.qualifying_columns import (
    QualifyingColumn,
    find_qualifying,
    first_row,
    listed,
    plain,
    rows_with_units,
)
from pdwatch.data.files.staging import Staged
from pdwatch.data.tables import DEFAULTS, EXPOSURES, FIRMS, STATEMENTS
from pdwatch.errors import InputError
from pdwatch.wording import counted

_SIGNS = {"$": "usd", "€": "eur", "£": "gbp", "¥": "jpy"}


def qualify(staged: Staged, headings: Headings, scale: float) -> list[QualifyingColumn]:
    """Leave out, date and scale the rows as their qualifying columns say, or refuse the file. Return those columns."""
    every = find_qualifying(staged, headings)
    found = [column for column in every if column.counts]
    if staged.table is DEFAULTS:
        keep_defaults(staged, found)
        return []
    _note_flags(staged, headings)
    periods = [column for column in found if column.qualifier.what == "fiscal period"]
    for column in found:
        if column not in periods:
            _check_understood(staged, column)
            _leave_out(staged, column)
            _scale(staged, column, scale)
    if staged.table is STATEMENTS and "months" not in staged.present:
        set_months(staged, periods, headings)
    _check_one_currency(staged, found)
    return every


def _note_flags(staged: Staged, headings: Headings) -> None:
    for heading in staged.layout.header if staged.table in (FIRMS, STATEMENTS, EXPOSURES) else ():
        if re.fullmatch(DEFAULT_FLAG.headings, compact(heading)) and not headings.entry(heading):
            staged.notes.append(
                f"{staged.name}: {heading!r} records no default here. Load the defaults too, with --table defaults."
            )


def _check_understood(staged: Staged, column: QualifyingColumn) -> None:
    if unknown := [value for value in column.values if not value.meaning]:
        raise NeedsOption(
            f"{staged.name}, row {unknown[0].position}: {column.heading!r} seems to give the {column.qualifier.what}, "
            f"and {listed(unknown)} is not understood. Mend it, or pass over the column with {column.passed_over}.",
            "" if column.qualifier.what == "unit" else column.passed_over,  # That would store wrong amounts.
        )


def _leave_out(staged: Staged, column: QualifyingColumn) -> None:
    if not (values := column.having("kept").get(False)):
        return
    where, wanted = f"{column.heading!r} is {listed(values)}", column.qualifier.wanted
    [(count, every)] = staged.fetch(f"SELECT count(*) FILTER ({column.among(values)}), count(*) FROM staged")
    if count == every:
        raise InputError(
            f"{staged.name}: {where} in every row, but {staged.table.name} is for {wanted}. "
            f"To load the rows as such all the same, give {column.passed_over}."
        )
    if count:
        staged.amend(f"FROM staged WHERE NOT {column.among(values)}")
        column.report(staged, f"{count:,} of {counted(every, 'row')} left out, where {where}. Only {wanted} are loaded")


def _amounts(staged: Staged, names: tuple[str, ...] = ()) -> list[str]:
    """Return those of the columns, or else of the table's money, that the file has without a unit of their own."""
    names = names or tuple(column.name for column in staged.table.columns if column.kind == "money")
    return [name for name in names if name in staged.columns.places and name not in staged.columns.with_units]


def _scale(staged: Staged, column: QualifyingColumn, scale: float) -> None:
    powers, qualifier = column.having("power"), column.qualifier
    if not powers:
        return
    stated = f"{staged.name}: {column.heading!r} has {listed([one for some in powers.values() for one in some])}"
    if qualifier.unclear and (unclear := _amounts(staged, qualifier.unclear)):
        raise InputError(
            f"{stated}, which may or may not be meant for {unclear[0]}. Bring every number to whole units, or pass "
            f"over the column with {column.passed_over} and give --scale if that is needed."
        )
    if not (names := _amounts(staged, qualifier.scales)):
        return
    if scale != 1 and not qualifier.scales:
        if all(value.meaning and 10**value.meaning.power == scale for value in column.values if value.text):
            return
        raise InputError(f"{stated}, but --scale says {scale:,.10g}. Load this file without that option.")
    if column.unheaded and qualifier is UNIT:
        raise InputError(
            f"{stated}. If that is every amount's unit, head it `Unit`. If not, give {column.passed_over}."
        )
    blank = f"{column.cell} = '' AND {rows_with_units(staged)} AND coalesce({', '.join(names)}) IS NOT NULL"
    if row := first_row(staged, blank):
        raise InputError(f"{stated}, but is empty in row {row}. Give every row its {qualifier.what}.")
    # Moving the point gives exactly the number that a file in whole units would.
    power = f"CASE WHEN {rows_with_units(staged)} THEN {column.sql('power')} ELSE 0 END"
    moved = (
        f"coalesce(try_cast({name} || 'e' || {power} AS DOUBLE), {name} * 10 ** {power}) AS {name}" for name in names
    )
    staged.amend(f"SELECT * REPLACE ({', '.join(moved)}) FROM staged")
    staged.columns.with_units.update(names)
    for size, values in powers.items():
        how = f"{'multiplied' if size > 0 else 'divided'} by {10 ** abs(size):,}"
        what = ", ".join(names) if qualifier.scales else "amounts"
        column.report(staged, f"{what} {how} where {column.heading!r} is {listed(values)}")


def _check_one_currency(staged: Staged, found: list[QualifyingColumn]) -> None:
    columns, header = staged.columns, staged.layout.header
    money = [one.name for one in staged.table.columns if one.kind == "money" or one.name in CURRENCY.scales]
    headed = [_currencies_in(header[columns.places[name]]) for name in money if name in columns.places]
    stated = [{_SIGNS.get(sign, sign) for sign in columns.currencies}, set[str]().union(*headed)]
    # Beside `Exposure (EUR)`, a column of currencies says what the loans were converted from.
    for column in () if all(headed) else found:
        if column.unheaded and re.search("orig|collat|local", column.heading.lower()):
            continue
        if column.qualifier is UNIT or (column.qualifier is CURRENCY and (column.unheaded or not column.vague)):
            columns.unused.pop(column.place, None)
            texts = set(map(plain, staged.distinct(f"cell_{column.place}"))) - {"", "na", "nan", "null", "none"}
            codes = {HUNDREDTHS.get(text) or _SIGNS.get(text, text) for text in texts}
            stated.append(_currencies_in(" ".join(texts)) if column.qualifier is UNIT else codes)
    if mixed := next((codes for codes in stated if len(codes) > 1), None):
        shown = ", ".join(sorted(mixed)[:5]).upper()
        columns.doubts.append(
            f"{staged.name} has amounts in several currencies ({shown}). Convert them to the workspace's one."
        )
    else:
        columns.currency = next((code.upper() for codes in stated[1:] for code in codes if len(code) == 3), None)


def _currencies_in(text: str) -> set[str]:
    found = re.findall(rf"(?<![a-z])[kmt]?({CURRENCY_CODES})[km]?(?![a-z])|([€£])", text.lower())
    return {code or _SIGNS[sign] for code, sign in found}
