"""Flags: short words, joined by commas, that qualify a published figure."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Ints, Texts


def join_flags(flags: Mapping[str, Bools | bool], rows: int) -> Texts:
    """Return for each row the names of the flags that hold, in alphabetical order, or "" where none does."""
    texts, position = distinct_flags(flags, rows)
    return np.array(texts, dtype=object)[position]


def distinct_flags(flags: Mapping[str, Bools | bool], rows: int) -> tuple[list[str], Ints]:
    """Return the few different texts that `join_flags` would give, sorted, and each row's position among them."""
    names = sorted(name for name, holds in flags.items() if np.any(holds))
    codes = np.zeros(rows, dtype=np.min_scalar_type(1 << len(names)))
    for bit, name in enumerate(names):
        codes |= np.asarray(flags[name], dtype=codes.dtype) << bit
    position, distinct = pd.factorize(codes)
    texts = [",".join(name for bit, name in enumerate(names) if code >> bit & 1) for code in distinct.tolist()]
    return sorted(texts), np.argsort(np.argsort(texts))[position]
