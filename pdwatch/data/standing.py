"""Which of a table's rows stand on each day, found in arrays.

They are the rows of the `known_` tables. But SQL would sort every column of a large table again for each day, where
this reads the rows once, and sorts one whole number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pdwatch.data.known import Known, preference
from pdwatch.data.tables import Table
from pdwatch.models.arrays import Bools, Ints

Days = NDArray[np.datetime64]


@dataclass(frozen=True)
class Standing:
    """Every version of some rows. The arrays are in the order of the subjects, with the winner of each first."""

    rows: pa.Table
    order: Ints
    """The place of each in `rows`."""
    subject: Ints
    known_on: Days

    @classmethod
    def read(cls, known: Known, table: Table, subject: str, columns: Sequence[str], source: str) -> "Standing":
        """Read these columns of the table's rows in `source`. `subject` is SQL that numbers the subjects."""
        read = dict.fromkeys([f"{subject} AS subject", *preference(table), *columns])
        rows = known.arrow(f"SELECT {', '.join(read)} FROM {source}")
        subjects = rows["subject"].to_numpy()
        order = order_by(subjects, *(rows[name] for name in preference(table)))
        return cls(rows, order, subjects[order], rows["known_on"].to_numpy()[order])

    def column(self, name: str) -> np.ndarray:
        """Return a column in the order of the subjects."""
        return np.asarray(self.rows[name].to_numpy()[self.order])

    def part(self, first: int, end: int) -> "Standing":
        """Return the versions between these places in the order of the subjects."""
        return Standing(self.rows, self.order[first:end], self.subject[first:end], self.known_on[first:end])

    def at(self, day: date) -> Ints:
        """Return the places, in that order, of the rows that stand on a day."""
        return np.flatnonzero(self.stands_on(day))

    def stands_on(self, day: date) -> Bools:
        stands = self.known_on.view(np.int64) <= np.array(day, self.known_on.dtype).view(np.int64)
        rivals = self._rivals[stands[self._rivals]]
        stands[rivals] = is_first(self.subject[rivals])
        return np.asarray(stands)

    @cached_property
    def _rivals(self) -> Ints:
        return repeated(self.subject)


def order_by(keys: np.ndarray, *ties: np.ndarray | pa.ChunkedArray) -> Ints:
    """Return the order of rising keys. Among equal ones, which are few, the row that is highest in `ties` is first."""
    order = np.argsort(keys)
    tied = repeated(keys[order])
    rivals = order[tied]
    order[tied] = rivals[
        np.lexsort([*(np.asarray(values.take(rivals)) for values in reversed(ties)), -keys[rivals]])[::-1]
    ]
    return order


def is_first(keys: np.ndarray) -> Bools:
    """Say which of these sorted keys differ from the one before."""
    first = np.ones(len(keys), dtype=bool)
    first[1:] = keys[1:] != keys[:-1]
    return first


def repeated(keys: np.ndarray) -> Ints:
    """Return the places of those of these sorted keys that occur more than once."""
    first = is_first(keys)
    return np.flatnonzero(~(first & np.roll(first, -1)))


def firm_and(day: str) -> str:
    """Return SQL for one number that sorts by firm and then by this date."""
    return f"(firm::BIGINT * {date.max.toordinal() + 1} + ({day} - DATE '0001-01-01'))"
