"""Signs, within one file, that its numbers are in another unit than the table's."""

from dataclasses import dataclass, field

import numpy as np

from pdwatch.data.files.headings import stated_multiple
from pdwatch.data.files.layout import Layout
from pdwatch.data.files.options import flag
from pdwatch.data.files.placing import Columns
from pdwatch.data.files.staging import Staged
from pdwatch.models.arrays import Floats

_ENOUGH = 20
"""With fewer values, a level that is unusual but possible brings only a warning."""

_FRACTIONS = {
    # The median size that is high for a fraction, and the one that is hardly believable.
    "pd_1y": (0.05, 0.2),
    "model_pd_1y": (0.05, 0.2),
    "pd_5y": (0.3, 0.6),
    "lgd": (1.0, 1.0),
    "total_return": (0.05, 0.2),
    "value": (0.05, 0.2),
}
_EXPENSES = ("interest_expense", "cost_of_goods_sold", "depreciation")


@dataclass
class Signs:
    doubts: list[str] = field(default_factory=list)
    """These refuse the file, unless the user vouches for its units."""
    warnings: list[str] = field(default_factory=list)

    def add(self, message: str, *, strong: bool) -> None:
        (self.doubts if strong else self.warnings).append(message)


def within_file(staged: Staged, scale: float) -> Signs:
    name, layout, columns, table = staged.name, staged.layout, staged.columns, staged.table
    signs = Signs(list(columns.doubts))
    money = [column.name for column in table.columns if column.kind == "money" and column.name in columns.places]
    if money:
        signs.doubts += _stated_multiples(name, layout, columns, money, scale)
    if "shares" in columns.places and "shares" not in columns.with_units:
        signs.doubts += [
            f"{name}: {title[:80]!r} may mean that shares are not in units, and --scale does not apply to them. "
            "Say so in their heading, as in `shares (thousands)`."
            for title in layout.titles
            if stated_multiple(title)
        ]
    for column in staged.present:
        if column in _FRACTIONS and column in columns.places and column not in columns.with_units:
            _check_fraction(
                signs, name, column, staged.sample(column, "series = 'risk_free'" if column == "value" else "TRUE")
            )
        elif column == "spread_bp":
            _check_spreads(signs, name, staged.sample(column), in_fractions="in fractions" in columns.forms[column])
        elif column in _EXPENSES:
            _check_sign(signs, name, column, layout.header[columns.places[column]], staged.sample(column))
        elif column == "market_cap" and layout.wide:
            _check_market_values(signs, name, staged.sample(column))
    return signs


def _stated_multiples(name: str, layout: Layout, columns: Columns, money: list[str], scale: float) -> list[str]:
    places = [columns.places[column] for column in money]
    labels = [f"{layout.header[place]} {layout.units.get(place, '')}".strip() for place in places]
    stated = {size: label for label in (*layout.titles, *labels) if (size := stated_multiple(label))}
    if len(stated) > 1:
        listed = " and ".join(repr(label[:80]) for label in stated.values())
        return [f"{name}: {listed} state different units. Bring every amount to one."]
    return [
        f"{name}: {label[:80]!r} says that amounts are in multiples of {size:,.0f}. Give --scale {size:.0f}."
        for size, label in stated.items()
        if size != scale
    ]


def _check_fraction(signs: Signs, name: str, column: str, values: Floats) -> None:
    if not len(values):
        return
    high, unbelievable = _FRACTIONS[column]
    median = float(np.median(np.abs(values)))
    impossible = int(np.sum(values < -1 if column == "total_return" else np.abs(values) > 1))
    # Skipping the impossible rows of a column in percent would leave the others a hundred times too large.
    certain = (impossible > 0 and median > high) or (impossible > 2 and impossible > len(values) / 10)
    # PDs in percent can all be under 1, in a book of good credits.
    suspect = column.endswith("pd_1y") and median > high and len(values) >= _ENOUGH
    if certain or suspect or (median > unbelievable and len(values) > 2):
        signs.add(
            f"{name}: {'risk_free' if column == 'value' else column} looks to be in percent, with a median size of "
            f"{median:.3g}. If so, give --percent {column}.",
            strong=certain or (median > unbelievable and len(values) >= _ENOUGH),
        )


def _check_spreads(signs: Signs, name: str, values: Floats, *, in_fractions: bool) -> None:
    if in_fractions and len(values) and (median := float(np.median(values))) > 10_000:
        signs.doubts.append(
            f"{name}: read as fractions, the spreads have a median of {median:,.0f} basis points. If they are in "
            "percent, give --percent spread_bp. If they are in basis points, --no-mappings leaves out the layout."
        )
    if len(values) and 0 < (median := float(np.median(values))) < 5:
        signs.add(
            f"{name}: spread_bp has a median of {median:.3g}, which is too low for basis points. If it is in "
            "percent, give --percent spread_bp; if in fractions, multiply it by 10,000.",
            strong=median < 1,
        )


def _check_sign(signs: Signs, name: str, column: str, heading: str, values: Floats) -> None:
    negative = int(np.sum(values < 0))
    if negative > np.sum(values > 0):
        signs.add(
            f"{name}: {column} is mostly negative, but an expense is a positive amount. To turn its sign, give "
            f'{flag("map", heading, "-" + column)}, or put "{heading}" = "-{column}" under [load] columns.',
            strong=negative > 2,
        )


def _check_market_values(signs: Signs, name: str, values: Floats) -> None:
    if len(values) and (median := float(np.median(values))) < 1e6:
        signs.doubts.append(
            f"{name}: a wide table of prices holds market values, but its median is only {median:,.6g}. If they are "
            "in thousands or millions, give --scale. For share prices, give each firm's --set shares:FIRM=N."
        )
