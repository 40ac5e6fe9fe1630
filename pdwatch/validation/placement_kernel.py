"""The compiled passes over a sample's rows that find where each stands among the defaults."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import float64, int32, njit, types, void

from pdwatch.models.arrays import Floats, Ints

STEPS = 3
_ROWS_AT_ONCE = 1024

_Function = TypeVar("_Function")
_inlined: Callable[[_Function], _Function] = njit(inline="always")
_FLOATS, _INTS = (types.Array(kind, 1, "C", readonly=True) for kind in (float64, int32))


def _compiled(*arguments: Any) -> Callable[[_Function], _Function]:
    """With its arguments' types stated, a function is compiled once for arrays that can be written and for others."""
    decorator: Callable[[_Function], _Function] = njit(void(*arguments), cache=True, error_model="numpy")
    return decorator


@_compiled(_INTS, int32[::1])
def count_rows(group: Ints, sizes: Ints) -> None:
    """Count each group's rows, as `bincount` would after copying them all into wider numbers."""
    for one in group:
        sizes[one] += 1


@_inlined
def _height(value: float, by_bits: bool) -> float:
    """PDs crowd near zero. The bits of a positive number rise with it, much as its logarithm does."""
    return float(np.float64(value).view(np.int64)) if by_bits else value


@_inlined
def _bucket(value: float, by_bits: bool, origin: float, scale: float, last: int) -> int:
    return int(min(max((_height(value, by_bits) - origin) * scale + 1, 0.0), float(last)))


@_compiled(_FLOATS, _FLOATS, float64, float64, int32[::1], int32[::1], _INTS, _FLOATS, float64[::1])
def place_rows(
    risk: Floats,
    levels: Floats,
    low: float,
    high: float,
    starts: Ints,
    counts: Ints,
    cluster: Ints,
    value_at: Floats,
    sums: Floats,
) -> None:
    """Count the rows in each slot, and add the value at each row's slot to its cluster's sum, if there are clusters.

    A risk equal to the sorted level i has the slot 2i + 1, and one between that level and the one before has 2i.

    A binary search for every row is slow. So a grid of buckets, whose `starts` are filled in here, is laid from `low`
    to `high`, and the search begins at the row's bucket. A higher risk never has a lower bucket, so that is exact.
    The levels must end in `STEPS` NaNs. Each loop is short and seldom branches, so that its reads of memory overlap.
    """
    by_bits, last = low > 0, len(starts) - 2
    origin = _height(low, by_bits)
    scale = min(max((last - 1) / (_height(high, by_bits) - origin), 1e-300), 1e300)
    for level in levels[:-STEPS]:
        starts[_bucket(level, by_bits, origin, scale, last) + 1] += 1
    for bucket in range(last + 1):
        starts[bucket + 1] += starts[bucket]
    found = np.empty(_ROWS_AT_ONCE, np.int32)
    for first in range(0, len(risk), _ROWS_AT_ONCE):
        values, own = risk[first : first + _ROWS_AT_ONCE], cluster[first : first + _ROWS_AT_ONCE]
        for row in range(len(values)):
            found[row] = _bucket(values[row], by_bits, origin, scale, last)
        for row in range(len(values)):
            found[row] = starts[found[row]]
        for row in range(len(values)):
            below = 0
            for step in range(STEPS):
                below += levels[found[row] + step] < values[row]
            found[row] += below
        for row in range(len(values)):
            value, below = values[row], found[row]
            if levels[below] < value:
                end = starts[_bucket(value, by_bits, origin, scale, last) + 1]
                while below < end:
                    middle = (below + end) // 2
                    below, end = (middle + 1, end) if levels[middle] < value else (below, middle)
            found[row] = 2 * below + (levels[below] == value)
        for row in range(len(values)):
            counts[found[row]] += 1
        for row in range(len(own)):
            sums[own[row]] += value_at[found[row]]
