"""Loads simulated prices, and then ten times as many, beside DuckDB's own copy of the same file into a table."""

import argparse
import sys
from pathlib import Path

import duckdb

from benchmarks.commands import PDWATCH, measure, report, scratch_folder

DAYS = 1000
MOST_MEMORY, MOST_TIME = 2, 12
PEER = "import duckdb, sys; duckdb.connect(sys.argv[1]).execute('CREATE TABLE t AS FROM query_table(?)', sys.argv[2:])"


def write_prices(path: Path, rows: int) -> None:
    duckdb.sql(
        f"""COPY (SELECT 'F' || n // {DAYS} AS firm_id,
            DATE '2020-01-06' + (n % {DAYS} // 5 * 7 + n % 5)::INT AS date,
            round(40 + hash(n) % 400 / 100, 2) AS close, 1000000 + n // {DAYS} AS shares
        FROM range({rows}) numbers(n)) TO '{path}'"""
    )


def load(rows: int, suffix: str) -> tuple[float, float]:
    with scratch_folder() as scratch:
        prices = scratch / f"prices.{suffix}"
        write_prices(prices, rows)
        measure(PDWATCH, "init", scratch / "ws")
        seconds, gigabytes = measure(PDWATCH, "-w", scratch / "ws", "load", prices)
        print(f"{f'{rows:,} prices, {suffix}':<44}{seconds:7.2f} s  {gigabytes:5.2f} GB")
        report("  peer: DuckDB, with no checks", sys.executable, "-c", PEER, scratch / "peer.duckdb", prices)
    return seconds, gigabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    rows = parser.parse_args().rows
    for suffix in ("csv", "parquet"):
        (seconds, memory), (more_seconds, more_memory) = load(rows, suffix), load(10 * rows, suffix)
        print(
            f"Ten times the rows take {more_memory / memory:.2f} times the memory (target {MOST_MEMORY}) "
            f"and {more_seconds / seconds:.1f} times as long (target {MOST_TIME}).",
            flush=True,
        )


if __name__ == "__main__":
    main()
