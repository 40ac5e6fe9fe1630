"""The tables of published results, and how a run's rows are stored and hashed."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from pdwatch.data.warehouse import Connection


@dataclass(frozen=True)
class ResultTable:
    name: str
    columns: str
    """As in CREATE TABLE, in the order that rows sort by. Each row also has run_id and as_of."""
    hidden: tuple[str, ...] = ()
    """Columns that the public view leaves out."""

    @property
    def names(self) -> list[str]:
        return [column.split()[0] for column in self.columns.split(",")]

    def select(self, *, public: bool) -> str:
        """Every run's rows, with firm_id in place of the firm's key."""
        shown = [name for name in self.names if not (public and name in self.hidden)]
        listed = ", ".join("firm_id" if name == "firm" else name for name in shown)
        join = " JOIN internal.firm_keys USING (firm)" if "firm" in shown else ""
        return f"SELECT as_of, {listed}, run_id FROM internal.{self.name}{join}"


RESULTS = {
    table.name: table
    for table in (
        ResultTable(
            "distances",
            """firm INTEGER, sector VARCHAR, equity_value DOUBLE, default_point DOUBLE, asset_value DOUBLE,
            asset_vol DOUBLE, dd DOUBLE, flags VARCHAR""",
        ),
        ResultTable(
            "sector_factors",
            "region VARCHAR, sector VARCHAR, firms INTEGER, factor DOUBLE, z DOUBLE, flags VARCHAR",
        ),
        ResultTable(
            "region_factors",
            "region VARCHAR, firms INTEGER, factor DOUBLE, z DOUBLE, mean_z DOUBLE, flags VARCHAR",
        ),
        ResultTable(
            "pds",
            """firm INTEGER, model VARCHAR, version INTEGER, mode VARCHAR, pd_1y DOUBLE, pd_5y DOUBLE,
            rating VARCHAR, is_primary BOOLEAN, flags VARCHAR, sector VARCHAR, in_book BOOLEAN,
            outside_version VARCHAR, risk DOUBLE""",
            hidden=("risk",),
        ),
        ResultTable("unscored", "firm INTEGER, model VARCHAR, reason VARCHAR"),
        ResultTable(
            "portfolios",
            """portfolio VARCHAR, firms INTEGER, ead DOUBLE, pd_1y DOUBLE, expected_loss DOUBLE,
            defaulted_firms INTEGER, defaulted_ead DOUBLE, defaulted_loss DOUBLE, unscored_firms INTEGER,
            unscored_ead DOUBLE, flags VARCHAR""",
        ),
        ResultTable(
            "findings",
            """model VARCHAR, version INTEGER, mode VARCHAR, test VARCHAR, subject VARCHAR, horizon INTEGER,
            cohort_from DATE, cohort_to DATE, segment_by VARCHAR, segment VARCHAR, value DOUBLE, low DOUBLE,
            high DOUBLE, p_value DOUBLE, n BIGINT, defaults INTEGER, in_sample BOOLEAN, provisional BOOLEAN,
            status VARCHAR, message VARCHAR, policy_hash VARCHAR, expected DOUBLE, starter BOOLEAN""",
        ),
    )
}


def store_rows(con: Connection, run_id: int, name: str, rows: pd.DataFrame) -> None:
    """Add rows to a run that is being published. NaN is stored as NULL."""
    if rows.empty:
        return
    con.register("new_rows", pa.Table.from_pandas(rows[RESULTS[name].names], preserve_index=False))
    con.execute(
        f"""INSERT INTO internal.{name} BY NAME
        SELECT run_id, as_of, new_rows.* FROM new_rows, internal.runs WHERE run_id = ?""",
        [run_id],
    )
    con.unregister("new_rows")


def results_hash(con: Connection, run_id: int) -> str:
    """SHA-256 of a run's stored rows. It depends on neither their order, the firms' keys nor the run's id."""
    digest = hashlib.sha256()
    for table in RESULTS.values():
        rows = con.sql(
            f"SELECT * EXCLUDE (run_id) FROM ({table.select(public=False)}) WHERE run_id = {run_id:d} ORDER BY ALL"
        ).to_arrow_table()
        for name, column in zip(rows.column_names, rows.columns, strict=True):
            # An empty column adds nothing, so a later format can add tables and columns.
            if column.null_count < len(column):
                digest.update(f"{table.name}.{name}:{len(column)}".encode())
                digest.update(np.packbits(column.is_null().to_numpy()).tobytes())
                digest.update(_as_bytes(column.drop_null()))
    return digest.hexdigest()


def _as_bytes(column: pa.ChunkedArray) -> bytes:
    if pa.types.is_string(column.type):
        coded = column.combine_chunks().dictionary_encode()
        words = "\0".join(coded.dictionary.to_pylist()).encode()
        return words + bytes(coded.indices.to_numpy().astype("<i4").tobytes())
    return bytes(column.to_numpy().astype("<f8").tobytes())
