"""The array types that the pure code passes around, and a quick look-up among a few steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]


def steps_reached(steps: Floats, values: Floats) -> Ints:
    """Count the steps that each value is at or above. A pass for each of a few steps is quicker than a search."""
    reached, passes = np.zeros(values.shape, np.min_scalar_type(len(steps))), np.empty(values.shape, bool)
    ones = passes.view(np.uint8)
    for step in steps.tolist():
        np.greater_equal(values, step, out=passes)
        reached += ones
    return reached.astype(np.intp)
