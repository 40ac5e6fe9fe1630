"""Look-ups by whole numbers, which cost a large book far less than hashing its firms or comparing its texts."""

from collections.abc import Container

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdwatch.models.arrays import Bools, Floats, Ints


class Labels:
    """A column of few different texts, as each row's place among them. A gap has the place −1."""

    def __init__(self, texts: pd.Series) -> None:
        self.codes, names = texts.array.factorize()
        self.names: list[str] = np.asarray(names).tolist()

    def among(self, wanted: Container[str | None]) -> Bools:
        """Say which rows have one of these texts."""
        return np.asarray(np.array([*(name in wanted for name in self.names), False]).take(self.codes))


def places_of(wanted: ArrayLike, firms: ArrayLike) -> Ints:
    """Return the place of each wanted firm's key among `firms`, or −1."""
    firms = _keys(firms)
    return _looked_up(wanted, firms, np.arange(len(firms), dtype=np.int32), np.int32(-1))


def is_among(wanted: ArrayLike, firms: ArrayLike) -> Bools:
    """Say of each wanted firm's key whether it is one of `firms`."""
    return _looked_up(wanted, _keys(firms), True, np.False_)


def _keys(firms: ArrayLike) -> Ints:
    keys = np.asarray(firms)
    return keys if keys.dtype.kind == "i" else keys.astype(np.intp)


def _looked_up(wanted: ArrayLike, firms: Ints, values: ArrayLike, otherwise: np.generic) -> np.ndarray:
    """Keys start at 1. The table's last place is no firm's, and serves for every higher key."""
    table = np.full(int(firms.max(initial=0)) + 2, otherwise)
    table[firms.astype(np.intp, copy=False)] = values  # NumPy's own way of widening them is twice as slow
    return np.asarray(table.take(_keys(wanted), mode="clip"))


def take(values: np.ndarray, places: Ints, otherwise: ArrayLike) -> np.ndarray:
    """Return the values at these places, and `otherwise` where a place is −1."""
    return np.asarray(np.append(values, otherwise).take(places))


def totals_of(wanted: ArrayLike, firms: Ints, amounts: Floats) -> Floats:
    """Add up the amounts of each wanted firm, which may have many rows. It is NaN for one that has no amount."""
    given = ~np.isnan(amounts)
    rows, totals = (np.bincount(firms[given], weights) for weights in (None, amounts[given]))
    return take(np.where(rows > 0, totals, np.nan), np.minimum(np.asarray(wanted), len(rows)), np.nan)
