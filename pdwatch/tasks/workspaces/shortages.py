"""Turns a full disk, or a lack of memory, into an error that names it. Each library has its own exception for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import duckdb

from pdwatch.data.folder import out_of_space
from pdwatch.errors import PdwatchError

Commands = TypeVar("Commands", bound=type)


@contextmanager
def explaining_shortages() -> Iterator[None]:
    """Raise a `PdwatchError` where the block runs out of disk space or memory."""
    try:
        yield
    except PdwatchError:
        raise
    except (MemoryError, duckdb.OutOfMemoryException) as error:
        raise PdwatchError(
            "The machine ran out of memory. Nothing is left half done. Close other programs, or use a larger "
            "machine, and run the command again."
        ) from error
    except Exception as error:
        if full := out_of_space(error):
            raise full from error
        raise


def with_shortages_explained(commands: Commands) -> Commands:
    """Return the class, with each of its public methods run under `explaining_shortages`."""
    for name, method in list(vars(commands).items()):
        if not name.startswith("_"):
            setattr(commands, name, explaining_shortages()(method))
    return commands
