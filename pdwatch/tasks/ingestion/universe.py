"""Reads a list of firms to follow, and keeps it in the workspace as a file that the user can edit."""

from importlib.resources import files
from pathlib import Path

from pdwatch.data.feeds.universe import Universe, parse_universe
from pdwatch.data.folder import Folder, write_text
from pdwatch.errors import InputError

UNIVERSE_FILE = "universe.csv"

_US_NOTICE = (
    "The list `us` was chosen by a language model from firms that are large today. It has survivorship bias: "
    "firms that failed are absent, so past downturns look milder than they were."
)


def read_universe(given: str | Path) -> Universe:
    """Return the firms in a file of tickers or CIKs, or for the text `us` the built-in list."""
    if isinstance(given, str) and given.lower() == "us":
        lines = files("pdwatch.data.feeds").joinpath("us_firms.txt").read_text(encoding="utf-8").splitlines()
        tickers = sorted(ticker for line in lines if not line.startswith("#") for ticker in line.split())
        return Universe(parse_universe("\n".join(tickers).encode(), "us").members, _US_NOTICE)
    path = Path(given).expanduser()
    try:
        return parse_universe(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(
            f"{path} can't be read: {error.strerror}. Name a file of tickers or CIKs, or `us` for the built-in list."
        ) from None


def install_universe(folder: Folder, universe: Universe) -> Path:
    """Write the workspace's universe.csv. One that lists other firms is never overwritten."""
    path = folder.root / UNIVERSE_FILE
    installed = installed_universe(folder)
    if installed is None:
        write_text(path, universe.as_text())
    elif installed.members != universe.members:
        raise InputError(f"{path} already lists other firms. Edit it, or move it away first.")
    return path


def installed_universe(folder: Folder) -> Universe | None:
    path = folder.root / UNIVERSE_FILE
    return read_universe(path) if path.exists() else None
