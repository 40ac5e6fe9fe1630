"""Keeps what is too large for memory in the system's temporary folder, until nothing refers to it."""

import pickle
import shutil
import tempfile
import weakref
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")


class Spool(Sequence[Item]):
    """A list whose items stay on disk, in a file without a name. It can't be sliced."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._file, self._starts = tempfile.SpooledTemporaryFile(2**16), array("q")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for item in items:
            self.append(item)

    def append(self, item: Item) -> None:
        self._starts.append(self._file.seek(0, 2))
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        self._file.seek(self._starts[index])
        return pickle.load(self._file)


class Derived(Sequence[Item]):
    """A list whose items are made whenever they are asked for, and kept nowhere. It can't be sliced."""

    def __init__(self, make: Callable[[int], Item], count: int) -> None:
        self._make, self._indexes = make, range(count)

    def __len__(self) -> int:
        return len(self._indexes)

    def __getitem__(self, index: Any) -> Any:
        return self._make(self._indexes[index])

    def __iter__(self) -> Iterator[Item]:
        return map(self._make, self._indexes)  # The inherited one would take any IndexError for the end.


class Scratch:
    """A folder that only this user can read."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="pdwatch-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
