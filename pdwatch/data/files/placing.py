"""Says what each of a file's columns is: one of the table's, a detail of a firm, the user's own number, or unused."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pdwatch.data.files.headings import Headings
from pdwatch.data.files.layout import Layout
from pdwatch.data.files.options import Hints
from pdwatch.data.files.rivals import check_rivals
from pdwatch.data.tables import EXPOSURES, FIRMS, MACRO, SCORES, STATEMENTS
from pdwatch.models.formulas import item_name

FIRM_DETAILS = ("name", "sector", "sic", "naics", "country")
# The warehouse and the models put their own values under these names, beside a statement's items.
_RESERVED = {"firm", "batch_id", "position", "digest", "other", "known_on", "sector", "region", "age_years"}
_RESERVED |= {"cpi", "base_cpi", "raw", "short_period", "refused_row"}


@dataclass
class Columns:
    """How a whole file's columns were read."""

    used: Hints
    """The hints that made a difference."""
    places: dict[str, int] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    """The user's own numbers, where the table takes them, each with its name among the typed columns."""
    details: dict[str, int] = field(default_factory=dict)
    """The places of names and codes, which go to `firms`."""
    forms: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    with_units: set[str] = field(default_factory=set)
    currencies: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """About units."""
    currency: str | None = None
    """The one that the file's headings or a column state."""
    years_only: bool = False
    """Whether a period's end is given only as a year."""
    unused: dict[int, str] = field(default_factory=dict)
    """The headings of the columns that had no effect, by place."""


def place_columns(name: str, layouts: Sequence[Layout], headings: Headings, hints: Hints) -> Columns:
    """Find the table's columns and the firms' details, or refuse a file in which two headings could be one column."""
    layout, table = layouts[0], headings.table
    check_rivals(name, layout.header, layout.body, headings)
    places, details = headings.places(layout.header), {}
    entries = [*map(headings.entry, layout.header), *layout.mapped]
    if table in (STATEMENTS, EXPOSURES):
        of_firms = Headings(FIRMS, hints.columns)
        spare = ["" if place in places.values() else heading for place, heading in enumerate(layout.header)]
        found = of_firms.candidates(spare)
        details = {column: found[column][0][0] for column in FIRM_DETAILS if len(found.get(column, ())) == 1}
        entries += [of_firms.entry(spare[place]) for place in details.values()]
    used = Hints(
        columns=tuple(sorted(set(filter(None, entries)))),
        values=layouts[-1].values,
        series=hints.series if table is MACRO else (),
        encoding=hints.encoding if layout.body.delimiter else None,
    )
    return Columns(used, places, details=details)


def spare_columns(header: list[str], headings: Headings, columns: Columns) -> Iterator[tuple[int, str]]:
    """Yield the place and name of each undeclared column that will be kept if it holds numbers and nothing else."""
    table, taken = headings.table, {*columns.places.values(), *columns.details.values()}
    for place, heading in enumerate(header if table.takes_other_numbers else []):
        name = item_name(heading)
        reserved = name in _RESERVED or name in table.names or name.startswith(("previous_", "unnamed"))
        reserved |= table is SCORES and bool(headings.matches(heading))
        if name and not (reserved or place in taken or headings.entry(heading)):
            yield place, name
