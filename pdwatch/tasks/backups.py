"""Backs a workspace up into one file, and restores it."""

from pathlib import Path

from pdwatch.data.folder import Folder


def back_up(folder: Folder, file: Path) -> Path:
    raise NotImplementedError


def restore(file: Path, into: Path) -> None:
    raise NotImplementedError
