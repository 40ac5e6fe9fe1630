"""What is particular to a bank's flat file of ratings: its grades, its default flags and its risk drivers."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pdwatch.data.files.staging import Staged
from pdwatch.data.files.words import read_grade
from pdwatch.data.sql import is_in, literal
from pdwatch.data.tables import Rule
from pdwatch.errors import InputError

MasterScale = tuple[tuple[str, float], ...]

_PD_OF = {"grade": "pd_1y", "model_grade": "model_pd_1y"}
_OUTCOME = (
    r"default(s|ed)?(\d+[my]?)?|dflt|def|bad|target|label|outcome|event|bankrupt(cy)?|failed|survived|cured?|"
    r"recovery|recovered|realised|realized|observed|write_?off|written_off|charge_?off|next|future|fwd|^y$|^loss$"
)
_KNOWN_BEFORE = r"distance_to_default|prior|previous|past|history|historical"
_ID = (
    r"id|uid|key|cif|lei|duns|gvkey|permno|cusip|code|sic|naics|nace|zip|postcode|(no|nr|num|number|ref)$|^index$|^row"
)
_DATE = r"date|dt|timestamp|yyyy\w*|vintage|cohort|as_?of|^([a-z]+_)?(year|month|quarter|period)$|^fy$"
_RATING = r"pd|lgd|override|overridden|notch(es)?"
_ENOUGH_DEFAULTS = 5
_SHAPE = f"""SELECT
    least(count_if(defaulted), count_if(NOT defaulted)) >= {_ENOUGH_DEFAULTS}
        AND count(DISTINCT (coalesce(x, 0) <> 0) = defaulted) = 1,
    bool_and(x BETWEEN 19000101 AND 21001231 AND x % 1 = 0 AND x % 10000 BETWEEN 101 AND 1231
        AND x % 100 BETWEEN 1 AND 31)"""
"""Whether x is filled for the defaulters alone or the survivors alone, and whether it always reads as YYYYMMDD."""


def complete_ratings(staged: Staged, scale: MasterScale) -> list[Rule]:
    """Give grades their PDs from the master scale, keep only true risk drivers, and return the rules on grades."""
    if "pd_1y" not in staged.present and not scale:
        raise InputError(
            f"{staged.name} has grades but no column pd_1y. Add the PDs, or give each grade its one-year PD as "
            "master_scale under [ratings] in the settings."
        )
    staged.columns.notes += _flag_notes(staged)
    _keep_drivers(staged)
    graded = [grade for grade in _PD_OF if scale and grade in staged.present]
    rules = [rule for grade in graded for rule in _grade_rules(grade, scale, has_pds=_PD_OF[grade] in staged.present)]
    for grade in graded:
        _fill_pds(staged, grade, scale)
    if {"grade", "model_grade"} <= {*staged.present}:
        # A model's grade is often written in small letters, to show that it is not final.
        _spell_like(staged.distinct("grade"), staged, "model_grade")
    staged.columns.notes += _lookalikes(staged)
    return rules


def _grade_rules(grade: str, scale: MasterScale, *, has_pds: bool) -> Iterator[Rule]:
    names = [name for name, _ in scale]
    off, cause = f"NOT {is_in(grade, names)}", f"is not on the master scale ({', '.join(names)})"
    if grade == "grade":
        yield Rule(grade, f"{off} AND NOT has_pd_1y", f"{cause}; mend it, or add it to [ratings] master_scale")
        if not has_pds:
            yield Rule(grade, "NOT has_grade", "is missing; fill it in, or remove the row")
    if has_pds:
        yield Rule(grade, off, f"{cause}, so grades are put in the order of the file's own PDs", refuses=False)
    elif grade != "grade":
        yield Rule(grade, f"{off} AND {grade} IS DISTINCT FROM grade", f"{cause}; mend it, or leave it empty")


def _fill_pds(staged: Staged, grade: str, scale: MasterScale) -> None:
    """Spell each grade as the scale does, and give the scale's PD to each row that has none of its own."""
    _spell_like([name for name, _ in scale], staged, grade)
    columns, column = staged.columns, _PD_OF[grade]
    value = f"CASE {grade} {' '.join(f'WHEN {literal(name)} THEN {literal(float(pd))}' for name, pd in scale)} END"
    [(count,)] = staged.fetch(f"SELECT count({value}) FROM staged WHERE NOT has_{column}")
    if count:
        columns.used = replace(columns.used, master_scale=scale)
        columns.forms[grade].append(f"with the master scale's PD in {count:,} of the rows")
        staged.amend(
            f"""SELECT * REPLACE (if(has_{column}, {column}, {value}) AS {column},
                has_{column} OR {value} IS NOT NULL AS has_{column}) FROM staged"""
        )
    if (count or column == "pd_1y") and column not in staged.present:
        staged.present.append(column)


def _spell_like(names: Sequence[str], staged: Staged, column: str) -> None:
    """Respell each grade that differs from one of these names only by case or form."""
    loose = {(read_grade(name) or name).lower(): name for name in reversed(names)}
    if respelt := [one for one in set(staged.distinct(column)) - set(names) if one.lower() in loose]:
        cases = " ".join(f"WHEN {literal(one)} THEN {literal(loose[one.lower()])}" for one in respelt)
        staged.amend(f"SELECT * REPLACE (CASE {column} {cases} ELSE {column} END AS {column}) FROM staged")


def _lookalikes(staged: Staged) -> Iterator[str]:
    """Warn of a grade, segment or reason that is written in two ways, and so would be tested as two."""
    name = staged.name
    for column in (column for column in ("grade", "segment", "override_reason") if column in staged.present):
        seen: dict[str, str] = {}
        for label in staged.distinct(column):
            plain = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
            if (first := seen.setdefault(plain, label)) != label:
                yield f"{name}: {column} has both {first!r} and {label!r}. If they are one, mend it and load it again."
                break


def _flag_notes(staged: Staged) -> Iterator[str]:
    if staged.fetch("SELECT bool_and(defaulted) AND count(defaulted) < count(*) FROM staged")[0][0]:
        yield (
            f"{staged.name}: defaulted is either true or empty. An empty flag is not yet known, and never a survival, "
            "so these rows can't be backtested. Write 0 for each obligor that did not default."
        )


def _keep_drivers(staged: Staged) -> None:
    name, columns = staged.name, staged.columns
    refused = {other: why for other in columns.others if (why := _not_a_driver(staged, other))}
    columns.others = {other: alias for other, alias in columns.others.items() if other not in refused}
    if columns.others:
        columns.notes.append(f"{name}: kept as risk drivers: {', '.join(columns.others)}.")
    if refused:
        listed = ", ".join(f"{other} ({why})" for other, why in refused.items())
        unflagged = "defaulted" not in staged.present and "an outcome" in refused.values()
        remedy = " If one says who defaulted within twelve months, map it to defaulted." if unflagged else ""
        columns.notes.append(f"{name}: columns not used, since they are not risk drivers: {listed}.{remedy}")


def _not_a_driver(staged: Staged, name: str) -> str | None:
    """Say what a column of numbers is, by its name or its values, if it is plainly no risk driver."""

    def says(words: str) -> bool:
        return bool(re.search(rf"(?<![^_])(?:{words})(?![^_])", name))

    [(repeats, are_days)] = staged.fetch(
        f"{_SHAPE} FROM (SELECT defaulted, {staged.columns.others[name]} AS x FROM staged)"
    )
    if (says(_OUTCOME) and not says(_KNOWN_BEFORE)) or repeats:
        return "an outcome"
    if says(_ID):
        return "an id"
    if says(_DATE) or are_days:
        return "a date"
    return "part of the rating" if says(_RATING) else None
