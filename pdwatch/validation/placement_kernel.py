"""The compiled passes over a sample's rows that find where each stands among the defaults."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import float64, int32, int64, njit, types, void

from pdwatch.models.arrays import Floats, Ints

STEPS = 3
_ROWS_AT_ONCE, _MOST_CELLS, _BUCKETS_PER_LEVEL = 1024, 1024, 2
_ONE = np.uint32(1)
"""Places are unsigned, which spares each look-up a test for a negative one."""

_Function = TypeVar("_Function")
_inlined: Callable[[_Function], _Function] = njit(inline="always")
_FLOATS, _INTS = (types.Array(kind, 1, "C", readonly=True) for kind in (float64, int32))


def _compiled(*arguments: Any, returns: Any = void) -> Callable[[_Function], _Function]:
    """With its arguments' types stated, a function is compiled once for arrays that can be written and for others."""
    decorator: Callable[[_Function], _Function] = njit(returns(*arguments), cache=True, error_model="numpy")
    return decorator


@_compiled(_INTS, int32[::1])
def count_rows(group: Ints, sizes: Ints) -> None:
    """Count each group's rows, as `bincount` would after copying them all into wider numbers."""
    for one in group:
        sizes[one] += 1


@_compiled(_FLOATS, int64, returns=float64)
def sum_of_squares(values: Floats, count: int) -> float:
    """Add up the squares of values of which at most `count` are not zero, to the same last bit in any order.

    Each square is rounded to a whole number of a unit so small that their sum only just fits in 63 bits.
    """
    largest, total = 0.0, 0
    for value in values:
        largest = max(largest, value * value)
    units = 2.0**62 / count / largest if largest else 1.0
    for value in values:
        total += int(value * value * units + 0.5)
    return total / units


@_inlined
def _height(value: float, small: float) -> float:
    """Spread scores out as a logarithm would, beyond a `small` size, so that no outlier crowds the others together.

    The bits of a positive number rise with it, and are quicker to read than its logarithm.
    """
    height = float(np.float64(abs(value) + small).view(np.int64) - np.float64(small).view(np.int64))
    return height if value >= 0 else -height


@_inlined
def _position(value: float, small: float, origin: float, scale: float, cells: int) -> float:
    """Return where the value lies among the cells, of which the first and last take all that lies beyond the rest."""
    return min(max((_height(value, small) - origin) * scale + 1, 0.0), cells - 0.5)


@_inlined
def _bucket(position: float, firsts: Ints) -> np.uint32:
    """Each cell is cut evenly into its own buckets, of which `firsts` has the first."""
    cell = np.uint32(position)
    return np.uint32(firsts[cell] + (position - cell) * (firsts[cell + _ONE] - firsts[cell]))


@_compiled(_FLOATS, _FLOATS, float64, int32[::1], _INTS, _INTS, float64[::1])
def place_rows(
    risk: Floats, levels: Floats, small: float, counts: Ints, cluster: Ints, value_at: Ints, sums: Floats
) -> None:
    """Count the rows in each slot, and add the value at each row's slot to its cluster's sum, if there are clusters.

    A risk between the sorted level i and the one before has the slot i. The slots of the risks that equal a level
    follow those, since they are seldom read. There must be a level, and they must end in `STEPS` NaNs.

    A binary search for every row is slow. So cells are laid over the levels, each cut into buckets by the number
    of its levels, and the search begins at the row's bucket. A higher risk never has a lower bucket, so that is exact.
    Each loop is short and seldom branches, so that its reads of memory overlap.
    """
    size = len(levels) - STEPS
    cells, origin = min(size // 8, _MOST_CELLS) + 3, _height(levels[0], small)
    scale = (cells - 2) / max(_height(levels[size - 1], small) - origin, 1.0)
    firsts, starts = np.zeros(cells + 1, np.int32), np.zeros(_BUCKETS_PER_LEVEL * size + 2, np.uint32)
    for level in levels[:size]:
        firsts[int(_position(level, small, origin, scale, cells)) + 1] += _BUCKETS_PER_LEVEL
    for cell in range(cells):
        firsts[cell + 1] += firsts[cell]
    for level in levels[:size]:
        starts[_bucket(_position(level, small, origin, scale, cells), firsts) + _ONE] += _ONE
    for bucket in range(len(starts) - 1):
        starts[bucket + 1] += starts[bucket]

    buckets, found = np.empty(_ROWS_AT_ONCE, np.uint32), np.empty(_ROWS_AT_ONCE, np.uint32)
    for first in range(0, len(risk), _ROWS_AT_ONCE):
        values, own = risk[first : first + _ROWS_AT_ONCE], cluster[first : first + _ROWS_AT_ONCE]
        for row in range(len(values)):
            buckets[row] = _bucket(_position(values[row], small, origin, scale, cells), firsts)
        for row in range(len(values)):
            found[row] = starts[buckets[row]]
        for row in range(len(values)):
            passed = 0
            for step in range(STEPS):
                passed += levels[found[row] + np.uint32(step)] < values[row]
            found[row] += passed
        for row in range(len(values)):
            if levels[found[row]] <= values[row]:
                below, end = np.int64(found[row]), np.int64(starts[buckets[row] + _ONE])
                while below < end:
                    middle = (below + end) // 2
                    below, end = (middle + 1, end) if levels[middle] < values[row] else (below, middle)
                found[row] = below + (size + 1) * (levels[below] == values[row])
        for row in range(len(values)):
            counts[found[row]] += 1
        for row in range(len(own)):
            sums[np.uint32(own[row])] += value_at[found[row]]
