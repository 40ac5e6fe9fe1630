"""The section [load] of the settings."""

from pydantic import Field, field_validator

from pdwatch.data.files.headings import compact, mapped_to, with_plain_spaces
from pdwatch.data.tables import TABLES
from pdwatch.validation.policy import Section


class Load(Section):
    columns: dict[str, str] = Field(
        default={}, examples=[{"Kunde": "firm_id", "Risk": "pd_1y %", "Zins": "-interest_expense", "Cash": ""}]
    )
    """The column that a heading of yours stands for. Add % if it is in percent, or put a minus before it to
    turn its sign. An empty name leaves it out. "scores.date" applies to that table only."""
    firm_ids: dict[str, str] = Field(default={}, examples=[{"N01234": "1001"}])
    """Your own firm_id for each of a vendor's. Other ids stay as they are."""
    inbox_layouts: dict[str, str] = Field(default={}, examples=[{"wrds_*.csv": "crsp", "book*.xlsx": "book.toml"}])
    """The layout for the inbox's files whose names match a pattern: its name, or its file from the workspace's
    folder. The first pattern that matches counts."""

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        seen: dict[str, str] = {}
        for heading, target in columns.items():
            if target and not any(mapped_to(target, table) for table in TABLES.values()):
                raise ValueError(f"{target!r}, given for {heading!r}, is not a column of any table")
            if (other := seen.setdefault(compact(heading), heading)) != heading:
                raise ValueError(f"{other!r} and {heading!r} are the same heading; keep one")
        return columns

    @field_validator("firm_ids")
    @classmethod
    def _whole_ids(cls, ids: dict[str, str]) -> dict[str, str]:
        for theirs, ours in ids.items():
            if not all(name and name == name.strip() for name in (theirs, ours)):
                raise ValueError(f"{theirs!r} = {ours!r}: an id can't be empty, or begin or end with a space")
        return {with_plain_spaces(theirs): ours for theirs, ours in ids.items()}
