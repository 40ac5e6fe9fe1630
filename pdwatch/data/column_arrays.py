"""Columns as the backtest takes them: plain arrays with NaN for a gap, and texts as categories in their sorted order.

`types` gives each column's NumPy type, or "category".
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pdwatch.data.sql import literal
from pdwatch.data.warehouse import Connection
from pdwatch.validation.stacking import categories, with_shared_categories


def read_columns(con: Connection, source: str, types: Mapping[str, Any]) -> dict[str, Any]:
    """Read these columns of `source`. DuckDB numbers the texts, since fetching a million of them is slow."""
    texts = _distinct(con, source, [name for name, kind in types.items() if kind == "category"])
    selected = [_codes(name, texts[name]) if name in texts else name for name in types]
    rows = con.sql(f"SELECT {', '.join(selected)} FROM {source}").to_arrow_table()
    return {
        name: labelled(rows[name].to_numpy(), texts[name]) if name in texts else _numbers(rows[name], np.dtype(kind))
        for name, kind in types.items()
    }


def _numbers(column: pa.ChunkedArray, kind: np.dtype) -> np.ndarray:
    """Return a copy, since the columns of a result are freed only together. A gap in a whole number or a flag is 0."""
    values = column.to_numpy()
    return np.array(values if kind.kind == "f" or not column.null_count else np.where(pd.isna(values), 0, values), kind)


def _distinct(con: Connection, source: str, names: list[str]) -> dict[str, tuple[str, ...]]:
    found = con.execute(f"SELECT DISTINCT {', '.join(names)} FROM {source}").fetchall() if names else []
    return {name: tuple(sorted({row[at] for row in found} - {None})) for at, name in enumerate(names)}


def _codes(name: str, texts: tuple[str, ...]) -> str:
    return f"coalesce(list_position([{', '.join(map(literal, texts))}]::VARCHAR[], {name}) - 1, -1) AS {name}"


def frame_columns(rows: pd.DataFrame, types: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: labels_of(rows[name]) if kind == "category" else rows[name].to_numpy(kind) for name, kind in types.items()
    }


def labels_of(texts: pd.Series) -> pd.Categorical:
    """Return the texts as categories in their sorted order, which take a byte or two for each row."""
    if isinstance(texts.array, pd.Categorical) and texts.array.categories.is_monotonic_increasing:
        return texts.array
    codes, names = texts.astype("str").array.factorize()
    order = np.argsort(np.array(names, dtype=object))
    return labelled(np.append(np.argsort(order), -1).astype(np.int32)[codes], names[order])


def labelled(places: np.ndarray, names: Iterable[str]) -> pd.Categorical:
    """Return the names at these places, and a gap where a place is −1."""
    return pd.Categorical.from_codes(places, dtype=categories(tuple(names)), validate=False)


def stack_labels(parts: Sequence[pd.Categorical]) -> pd.Categorical:
    """Put categories one after another. pandas would spell them out as texts, unless all have the same."""
    kind, codes = with_shared_categories(parts)
    return pd.Categorical.from_codes(np.concatenate(list(codes)), dtype=kind, validate=False)


def stack_frames(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put frames one under another. The first one's columns of categories stay so."""
    if len(frames) == 1:
        return frames[0]
    coded = [name for name, kind in frames[0].dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
    stacked = pd.concat([frame.drop(columns=coded) for frame in frames])
    return stacked.assign(**{name: stack_labels([labels_of(frame[name]) for frame in frames]) for name in coded})
