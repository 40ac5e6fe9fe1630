"""Flags: short words, joined by commas, that qualify a published figure."""

from collections.abc import Mapping

import numpy as np

from pdwatch.models.arrays import Bools, Texts


def join_flags(flags: Mapping[str, Bools | bool], rows: int) -> Texts:
    """For each row, the names of the flags that hold, in alphabetical order; "" where none does."""
    names = sorted(flags)
    codes = np.zeros(rows, dtype=np.int64)
    for bit, name in enumerate(names):
        codes |= np.asarray(flags[name], dtype=np.int64) << bit
    distinct, position = np.unique(codes, return_inverse=True)
    texts = [",".join(name for bit, name in enumerate(names) if code >> bit & 1) for code in distinct]
    return np.array(texts, dtype=object)[position]
