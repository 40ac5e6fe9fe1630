"""The tables of published results, and how a run's rows are stored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeAlias

from pdwatch.data.warehouse import Connection

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Rows: TypeAlias = "pd.DataFrame | Sequence[Mapping[str, Any]]"

_ARROW = {"BOOLEAN": "bool", "UTINYINT": "uint8", "INTEGER": "int32", "BIGINT": "int64"}
_ARROW |= {"FLOAT": "float32", "DOUBLE": "float64", "DATE": "date32", "VARCHAR": "string"}


@dataclass(frozen=True)
class ResultTable:
    name: str
    columns: str
    """As in CREATE TABLE. Without a key, rows sort by all of them. Each row also has run_id and as_of."""
    key: tuple[str, ...] = ()
    """For a table about firms, the columns that tell a run's rows apart."""
    hidden: tuple[str, ...] = ()
    """Columns that the public view leaves out."""
    public: bool = True
    """Whether it has a view."""
    published: bool = True
    """Whether it is part of the month's results, and so of their hash."""

    @cached_property
    def types(self) -> dict[str, str]:
        return dict(map(str.split, self.columns.split(",")))

    @property
    def names(self) -> list[str]:
        return list(self.types)

    @cached_property
    def no_rows(self) -> "pa.Table":
        import pyarrow as pa  # every command needs the tables' declarations, and few need Arrow

        return pa.schema({name: _ARROW[kind] for name, kind in ({"as_of": "DATE"} | self.types).items()}).empty_table()

    def rows_of(self, as_of: date, parts: Sequence[Rows]) -> "pa.Table":
        """Return the rows of these parts with this table's columns. NaN, or a column that is absent, is NULL.

        A column of categories stays one, since it takes far less memory.
        """
        import pyarrow as pa

        if not (parts := [part for part in parts if len(part)]):
            return self.no_rows
        columns = {"as_of": pa.repeat(pa.scalar(as_of), sum(map(len, parts)))}
        given = zip(*(self._columns_of(part) for part in parts), strict=True)
        for name, held_as, arrays in zip(self.names, self.no_rows.schema.types[1:], given, strict=True):
            chunks = [chunk for array in arrays for chunk in getattr(array, "chunks", [array])]
            if all(pa.types.is_dictionary(one.type) for one in chunks):
                held_as = max((one.type for one in chunks), key=lambda kind: kind.bit_width)
            alike = [one if one.type == held_as else one.cast(held_as, safe=False) for one in chunks]
            columns[name] = pa.chunked_array(alike, held_as)
        return pa.table(columns)

    def _columns_of(self, rows: Rows) -> Iterator["pa.Array | pa.ChunkedArray"]:
        import pyarrow as pa

        if isinstance(rows, Sequence):
            columns = {name: [_plain(row.get(name)) for row in rows] for name in self.types}
        else:
            columns = {name: column.values for name, column in rows.items() if name in self.types}
        for name, kind in zip(self.names, self.no_rows.schema.types[1:], strict=True):
            yield _as_arrow(columns[name]) if name in columns else pa.nulls(len(rows), kind)

    def select(self, relation: str | None = None) -> str:
        """Return a query of every run's rows, with firm_id in place of the firm's key."""
        shown = [name for name in self.names if name not in self.hidden]
        listed = ", ".join("firm_id" if name == "firm" else name for name in shown)
        join = " JOIN internal.firm_keys USING (firm)" if "firm" in shown else ""
        return f"SELECT as_of, {listed}, run_id FROM internal.{relation or self.name}{join}"


def _as_arrow(values: Any) -> "pa.Array | pa.ChunkedArray":
    import pyarrow as pa

    if not hasattr(values, "categories"):
        return pa.array(values, from_pandas=True)
    # Arrow's own conversion would check every code, which takes four times as long.
    codes = pa.array(values.codes, mask=values.codes < 0)
    return pa.DictionaryArray.from_arrays(codes, pa.array(values.categories.tolist(), "string"), safe=False)


def _plain(value: Any) -> Any:
    """Return a NumPy number as Python's own, since Arrow can't read a list of several kinds."""
    return value.item() if hasattr(value, "item") else value


_PDS = """firm INTEGER, model VARCHAR, version INTEGER, mode VARCHAR, pd_1y DOUBLE, pd_5y DOUBLE, rating VARCHAR,
    is_primary BOOLEAN, flags VARCHAR, sector VARCHAR, in_book BOOLEAN, outside_version VARCHAR, margin_1y DOUBLE,
    margin_5y DOUBLE, risk DOUBLE, marks UTINYINT, rating_1y VARCHAR, rating_5y VARCHAR"""
_SCORER = "model VARCHAR, version INTEGER, mode VARCHAR"

RESULTS = {
    table.name: table
    for table in (
        ResultTable(
            "distances",
            """firm INTEGER, sector VARCHAR, equity_value DOUBLE, default_point DOUBLE, asset_value DOUBLE,
            asset_vol DOUBLE, dd DOUBLE, flags VARCHAR""",
            key=("firm",),
        ),
        ResultTable(
            "sector_factors",
            "region VARCHAR, sector VARCHAR, firms INTEGER, factor DOUBLE, z DOUBLE, flags VARCHAR, spread DOUBLE",
            hidden=("spread",),
        ),
        ResultTable(
            "region_factors",
            "region VARCHAR, firms INTEGER, factor DOUBLE, z DOUBLE, mean_z DOUBLE, flags VARCHAR, spread DOUBLE",
            hidden=("spread",),
        ),
        ResultTable("pds", _PDS, key=("firm", "model", "mode"), hidden=("risk", "marks")),
        ResultTable("candidate_pds", _PDS, hidden=("risk", "marks"), published=False),
        ResultTable("unscored", "firm INTEGER, model VARCHAR, reason VARCHAR", key=("firm", "model")),
        ResultTable(
            "portfolios",
            """portfolio VARCHAR, firms INTEGER, ead DOUBLE, pd_1y DOUBLE, expected_loss DOUBLE,
            defaulted_firms INTEGER, defaulted_ead DOUBLE, defaulted_loss DOUBLE, unscored_firms INTEGER,
            unscored_ead DOUBLE, margin_1y DOUBLE, flags VARCHAR""",
        ),
        ResultTable(
            "findings",
            """model VARCHAR, version INTEGER, mode VARCHAR, test VARCHAR, subject VARCHAR, horizon INTEGER,
            cohort_from DATE, cohort_to DATE, segment_by VARCHAR, segment VARCHAR, value DOUBLE, low DOUBLE,
            high DOUBLE, p_value DOUBLE, n BIGINT, defaults INTEGER, in_sample BOOLEAN, provisional BOOLEAN,
            status VARCHAR, message VARCHAR, policy_hash VARCHAR, expected DOUBLE, starter BOOLEAN,
            in_force BOOLEAN, is_new BOOLEAN""",
        ),
        ResultTable("attribution", "portfolio VARCHAR, cause VARCHAR, change DOUBLE, loss_change DOUBLE"),
        ResultTable(
            "watchlist",
            """firm INTEGER, model VARCHAR, severity VARCHAR, since DATE, reason VARCHAR, is_new BOOLEAN,
            pd_1y DOUBLE, percentile DOUBLE, notches INTEGER""",
            key=("firm", "model"),
        ),
        ResultTable(
            "calls",
            """rank INTEGER, firm INTEGER, sector VARCHAR, rating VARCHAR, pd_1y DOUBLE, ead DOUBLE,
            expected_loss DOUBLE, is_new BOOLEAN, since DATE, has_data_query BOOLEAN, reasons VARCHAR""",
            key=("firm",),
        ),
        ResultTable(
            "cds_spreads",
            """firm INTEGER, model VARCHAR, spread_bp DOUBLE, fair_spread_bp DOUBLE, others_spread_bp DOUBLE,
            pd_5y DOUBLE, implied_pd_5y DOUBLE, price_of_risk DOUBLE, lgd DOUBLE, gap DOUBLE, risk DOUBLE""",
            key=("firm", "model"),
            hidden=("risk",),
        ),
        ResultTable(
            "cohorts",
            f"""{_SCORER}, horizon INTEGER, segment VARCHAR, cohort DATE, firms INTEGER, defaults INTEGER,
            firms_exited INTEGER, unscored_defaults INTEGER, accuracy_ratio DOUBLE, accuracy_low DOUBLE,
            accuracy_high DOUBLE, mean_pd DOUBLE, rate DOUBLE, low DOUBLE, median DOUBLE, high DOUBLE,
            percentile DOUBLE, in_sample BOOLEAN""",
        ),
        ResultTable(
            "baselines",
            f"""{_SCORER}, cohort_from DATE, cohort_to DATE, value DOUBLE, std_error DOUBLE, expected DOUBLE,
            defaults INTEGER, z_score DOUBLE, naive_score DOUBLE""",
            public=False,
        ),
        ResultTable("input_spreads", f"{_SCORER}, subject VARCHAR, firms INTEGER, distribution VARCHAR", public=False),
        ResultTable("summaries", f"{_SCORER}, name VARCHAR, content VARCHAR", public=False, published=False),
        ResultTable(
            "coverage",
            f"{_SCORER}, starter BOOLEAN, firms INTEGER, primary_firms INTEGER, mean_pd DOUBLE, five_years BOOLEAN",
            public=False,
        ),
        ResultTable(
            "members",
            """firm INTEGER, in_book BOOLEAN, in_default BOOLEAN, sector VARCHAR, region VARCHAR, country VARCHAR,
            source VARCHAR, portfolio VARCHAR, audited FLOAT, total_assets FLOAT, sales FLOAT, z_score FLOAT,
            naive_score FLOAT, agency_notch FLOAT, spread_bp DOUBLE""",
            key=("firm",),
            public=False,
        ),
        ResultTable(
            "holdings",
            "portfolio VARCHAR, firm INTEGER, ead DOUBLE, at_risk DOUBLE",
            key=("portfolio", "firm"),
            public=False,
        ),
        ResultTable(
            "overridden",
            f"""firm INTEGER, entry INTEGER, pd_1y DOUBLE, pd_5y DOUBLE, rating VARCHAR, rating_1y VARCHAR,
            rating_5y VARCHAR, sector VARCHAR, until DATE, reason VARCHAR, {_SCORER}, model_pd_1y DOUBLE""",
            key=("firm",),
            public=False,
        ),
        ResultTable(
            "data_queries",
            "firm INTEGER, table_name VARCHAR, date DATE, problem VARCHAR, treatment VARCHAR, flag VARCHAR",
            key=("firm", "table_name", "date", "flag", "problem"),
        ),
    )
}


def store_rows(con: Connection, runs: Mapping[int, Mapping[str, "pa.Table"]]) -> None:
    """Add each run's rows to the result tables."""
    import pyarrow as pa

    for name in RESULTS:
        months = (
            rows.add_column(0, "run_id", pa.repeat(pa.scalar(run_id, "int32"), len(rows)))
            for run_id, tables in runs.items()
            if len(rows := tables[name])
        )
        for _, alike in groupby(months, lambda rows: rows.schema):
            rows = pa.concat_tables(alike)
            if len(runs) > 1:  # DuckDB is slow with many small chunks
                rows = pa.table(list(map(in_one_chunk, rows.columns)), rows.column_names)
            con.from_arrow(rows).insert_into(f"internal.{name}")


def in_one_chunk(column: "pa.ChunkedArray") -> "pa.Array":
    import pyarrow as pa

    if column.num_chunks == 1:
        return column.chunk(0)
    # The parts' categories together may be too many for the small numbers of each.
    wide = column.cast(pa.dictionary("int32", "string")) if pa.types.is_dictionary(column.type) else column
    return wide.combine_chunks()
