"""The input tables. Loading, SQL, messages and docs all follow from these declarations."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["text", "date", "number", "money", "integer", "boolean"]

SQL_TYPES: dict[Kind, str] = {
    "text": "VARCHAR",
    "date": "DATE",
    "number": "DOUBLE",
    "money": "DOUBLE",
    "integer": "INTEGER",
    "boolean": "BOOLEAN",
}

DEFAULT_TYPES = (
    "bankruptcy",
    "missed_payment",
    "past_due_90",
    "non_accrual",
    "substandard",
    "charge_off",
    "distressed_exchange",
    "bailout",
    "technical",
    "other",
)

_MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca C"
_S_AND_P = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C"
RATING_NOTCHES: dict[str, int | None] = {
    **{rating: notch for scale in (_MOODYS, _S_AND_P) for notch, rating in enumerate(scale.split())},
    **dict.fromkeys(("CC+", "CC-"), 19),
    **dict.fromkeys(("D", "SD", "RD"), 21),
    **dict.fromkeys(("NR", "WR")),
}
"""Each spelling's place on one scale, 0 being the best. A withdrawn rating has none."""


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = False
    default: str | int | bool | None = None
    choices: tuple[str, ...] = ()
    derived: str | None = None
    """SQL over the row's other columns, for when this one is empty."""
    flow: bool = False
    """An amount over the statement's period, rather than at its end."""
    later_event: bool = False
    """A date that is not known before it arrives, though its row is."""
    outcome: bool = False
    """What happened in the twelve months after the row's date. It is not known until they have passed."""

    @property
    def known_later(self) -> bool:
        return self.later_event or self.outcome

    @property
    def arrives_on(self) -> str:
        """Return SQL for the day on which a value that is known later than its row becomes known."""
        return "(date + INTERVAL 12 MONTH)::DATE" if self.outcome else self.name


@dataclass(frozen=True)
class Rule:
    """What makes a row bad, or doubtful if the rule does not refuse."""

    column: str
    broken: str
    cause: str
    refuses: bool = True


@dataclass(frozen=True)
class Table:
    name: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    rules: tuple[Rule, ...] = ()
    needs_one_of: tuple[tuple[str, ...], ...] = ()
    takes_other_numbers: bool = False
    snapshot: tuple[str, ...] = ()
    """Rows that share these columns are replaced together, and may repeat a key."""
    wide: str | None = None
    """The column whose values a file may give with a column for each firm."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def column(self, name: str) -> Column:
        return self.columns[self.names.index(name)]

    @property
    def subject(self) -> tuple[str, ...]:
        """What a row is about: its key, less the date from which this version of it holds."""
        return tuple(name for name in self.key if name not in ("available_on", "valid_from"))

    @property
    def day(self) -> str:
        """The column that dates a row."""
        return next(name for name in self.key if self.column(name).kind == "date")

    @property
    def has_firms(self) -> bool:
        return "firm_id" in self.key


def _item(name: str, derived: str | None = None, *, flow: bool = False) -> Column:
    return Column(name, "money", derived=derived, flow=flow)


def _fraction(name: str) -> Rule:
    return Rule(name, f"{name} NOT BETWEEN 0 AND 1", "must be a fraction from 0 to 1; write 2.5% as 0.025")


def _not_negative(name: str) -> Rule:
    return Rule(name, f"{name} < 0", "can't be negative")


def _early(dated: str) -> Rule:
    cause = f"is before {dated}, so the row counts as known on {dated}"
    return Rule("available_on", f"available_on < {dated}", cause, refuses=False)


_FIRM = Column("firm_id", "text", required=True)
_DATE = Column("date", "date", required=True)
_AVAILABLE = Column("available_on", "date")

FIRMS = Table(
    "firms",
    key=("firm_id", "valid_from"),
    columns=(
        _FIRM,
        Column("valid_from", "date"),
        *(Column(name, "text") for name in ("name", "sector", "sic", "naics", "country")),
        Column("founded", "date"),
        Column("exited_on", "date", later_event=True),
        Column("role", "text", default="borrower", choices=("borrower", "reference")),
        Column("source", "text"),
        Column("under_offer_from", "date", later_event=True),
    ),
)

STATEMENTS = Table(
    "statements",
    key=("firm_id", "period_end", "months", "available_on"),
    columns=(
        _FIRM,
        Column("period_end", "date", required=True),
        Column("months", "integer", default=12),
        _AVAILABLE,
        Column("audited", "boolean"),
        _item("total_assets", "total_liabilities + equity"),
        *map(_item, ("current_assets", "cash", "marketable_securities", "receivables", "inventory")),
        *map(_item, ("fixed_assets", "intangible_assets")),
        _item("total_liabilities", "total_assets - equity"),
        *map(_item, ("current_liabilities", "short_term_debt", "long_term_debt")),
        _item("equity", "total_assets - total_liabilities"),
        _item("retained_earnings"),
        _item("sales", "gross_profit + cost_of_goods_sold", flow=True),
        _item("cost_of_goods_sold", "sales - gross_profit", flow=True),
        _item("gross_profit", "sales - cost_of_goods_sold", flow=True),
        _item("ebitda", "ebit + depreciation", flow=True),
        _item("depreciation", "ebitda - ebit", flow=True),
        _item("ebit", "ebitda - depreciation", flow=True),
        _item("interest_expense", flow=True),
        _item("net_income", flow=True),
    ),
    rules=(
        Rule("months", "months NOT BETWEEN 1 AND 24", "must be the length of the period, from 1 to 24"),
        _early("period_end"),
        Rule("total_assets", "total_assets <= 0", "is not positive, so the row won't score", refuses=False),
        Rule(
            "interest_expense",
            "interest_expense < 0",
            "is negative, which reads as interest earned; give an expense as a positive amount",
            refuses=False,
        ),
        *(
            Rule(name, f"{name} < 0", "is negative, which adds to profit; give a cost as a positive amount", False)
            for name in ("cost_of_goods_sold", "depreciation")
        ),
    ),
    takes_other_numbers=True,
)

PRICES = Table(
    "prices",
    key=("firm_id", "date"),
    columns=(
        _FIRM,
        _DATE,
        _AVAILABLE,
        Column("market_cap", "money", derived="close * shares"),
        *(Column(name, "number") for name in ("close", "shares", "total_return", "adj_close")),
    ),
    rules=(
        *map(_not_negative, ("market_cap", "close", "shares", "adj_close")),
        Rule("total_return", "total_return < -1", "is a loss of over 100%; write -2.5% as -0.025"),
        _early("date"),
    ),
    needs_one_of=(("market_cap",), ("close", "shares")),
    wide="market_cap",
)

MACRO = Table(
    "macro",
    key=("series", "date", "available_on"),
    columns=(Column("series", "text", required=True), _DATE, _AVAILABLE, Column("value", "number", required=True)),
    rules=(
        Rule(
            "value",
            "series = 'risk_free' AND abs(value) >= 1",
            "is a risk-free rate of 100% or more; write 2.5% as 0.025",
        ),
        Rule(
            "value",
            "series = 'risk_free' AND abs(value) >= 0.2",
            "is a risk-free rate of 20% or more; if it is in percent, write 0.5% as 0.005",
            refuses=False,
        ),
        Rule("value", "series = 'cpi' AND value <= 0", "must be the level of the price index, above 0"),
        _early("date"),
    ),
)

DEFAULTS = Table(
    "defaults",
    key=("firm_id", "date"),
    columns=(
        _FIRM,
        _DATE,
        Column("type", "text", default="other", choices=DEFAULT_TYPES),
        _AVAILABLE,
        Column("cured_on", "date", later_event=True),
        Column("void", "boolean", default=False),
    ),
    rules=(Rule("cured_on", "cured_on < date", "is before the default's date"), _early("date")),
)

RATINGS = Table(
    "ratings",
    key=("firm_id", "date", "agency"),
    columns=(
        _FIRM,
        _DATE,
        Column("agency", "text"),
        _AVAILABLE,
        Column("rating", "text", required=True, choices=tuple(RATING_NOTCHES)),
    ),
    rules=(_early("date"),),
)

CDS = Table(
    "cds",
    key=("firm_id", "date"),
    columns=(_FIRM, _DATE, _AVAILABLE, Column("spread_bp", "number", required=True)),
    rules=(
        Rule("spread_bp", "spread_bp <= 0", "must be above 0"),
        Rule("spread_bp", "spread_bp < 1", "is under one basis point; write 1.5% as 150", refuses=False),
        _early("date"),
    ),
    wide="spread_bp",
)

EXPOSURES = Table(
    "exposures",
    key=("portfolio", "date", "firm_id"),
    columns=(
        Column("portfolio", "text", default="main"),
        _DATE,
        _FIRM,
        _AVAILABLE,
        Column("ead", "money", required=True),
        Column("lgd", "number"),
    ),
    rules=(_not_negative("ead"), _fraction("lgd"), _early("date")),
    snapshot=("portfolio", "date"),
)

SCORES = Table(
    "scores",
    key=("model", "firm_id", "date"),
    columns=(
        Column("model", "text", required=True),
        _FIRM,
        _DATE,
        _AVAILABLE,
        Column("pd_1y", "number", required=True),
        Column("pd_5y", "number"),
        Column("version", "text"),
        Column("grade", "text"),
        Column("model_grade", "text"),
        Column("model_pd_1y", "number"),
        Column("override_reason", "text"),
        Column("segment", "text"),
        Column("ead", "money"),
        Column("defaulted", "boolean", outcome=True),
    ),
    rules=(
        _fraction("pd_1y"),
        _fraction("model_pd_1y"),
        _not_negative("ead"),
        _fraction("pd_5y"),
        Rule("pd_5y", "pd_5y < pd_1y", "is below pd_1y; it must be cumulative, not annualised"),
        _early("date"),
    ),
    needs_one_of=(("pd_1y",), ("grade",)),
    takes_other_numbers=True,
)

_NO_INDEX = "is missing; give each row a z or a factor"
FACTORS = Table(
    "factors",
    key=("source", "region", "sector", "date", "available_on"),
    columns=(
        *(Column(name, "text") for name in ("region", "sector")),
        _DATE,
        _AVAILABLE,
        *(Column(name, "number") for name in ("z", "factor")),
        Column("source", "text"),
    ),
    rules=(
        *(Rule(name, "z IS NULL AND factor IS NULL", _NO_INDEX) for name in ("z", "factor")),
        Rule("z", "abs(z) > 10", "is no count of standard deviations; head an index in another unit `factor`"),
        Rule("z", "abs(z) > 3", "is beyond 3 standard deviations, and counts as 3", refuses=False),
        _early("date"),
    ),
    needs_one_of=(("z",), ("factor",)),
)

TABLES = {
    table.name: table
    for table in (FIRMS, STATEMENTS, PRICES, MACRO, DEFAULTS, RATINGS, CDS, EXPOSURES, SCORES, FACTORS)
}

EVIDENCE_OF_A_FIRM = (STATEMENTS, PRICES, EXPOSURES, SCORES)
"""A firm needs no row in `firms`: one in any of these will do."""

STATEMENT_ITEMS = tuple(column.name for column in STATEMENTS.columns if column.kind == "money")


def with_derived(table: Table) -> str:
    """Return a select list of every column, with the items that follow from others filled in."""
    filled = [
        f"coalesce({column.name}, {column.derived}) AS {column.name}" for column in table.columns if column.derived
    ]
    return f"* REPLACE ({', '.join(filled)})" if filled else "*"
