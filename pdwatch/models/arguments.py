"""Checks the arrays that a program hands to the public functions."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from pdwatch.errors import InputError
from pdwatch.models.arrays import Floats


class DoubtfulArgumentWarning(UserWarning):
    """An argument was used as it was given, but may not mean what its caller thinks."""


def warn_of_doubt(said: str, *, calls_down: int = 1) -> None:
    """Warn at the line of the program that called the public function, which is `calls_down` above this call."""
    warnings.warn(said, DoubtfulArgumentWarning, stacklevel=calls_down + 2)


def as_floats(values: ArrayLike) -> Floats:
    """Return the values as floats, with NaN for None and for pandas' NA."""
    given = np.asarray(values)
    if given.dtype == object:
        import pandas as pd

        given = np.where(pd.isna(given), np.nan, given)
    return np.asarray(given, dtype=np.float64)


def check_paired(**arguments: object) -> None:
    """Check the indexes of those arguments that have one, since their rows are paired by position."""
    labelled = [(name, given.axes[0]) for name, given in arguments.items() if hasattr(given, "axes")]
    for name, index in labelled[1:]:
        first, own = labelled[0]
        if len(index) != len(own) or index.equals(own):
            continue
        if index.isin(own).all() and own.isin(index).all():
            raise InputError(
                f"{first} and {name} have the same labels in another order, so rows would be paired wrongly. "
                f"Put them in one order, as {name}.reindex({first}.index) does, or pass arrays."
            )
        warn_of_doubt(f"{first} and {name} have different indexes, and were paired by position.", calls_down=2)
