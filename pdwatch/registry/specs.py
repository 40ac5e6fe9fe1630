"""Reads a spec: one of the presets, or a user's file."""

from importlib.resources import files
from pathlib import Path

from pdwatch.data.text import text_of
from pdwatch.errors import InputError
from pdwatch.models.kinds import parse_spec
from pdwatch.models.specs import Spec

PRESETS = ("large-firm", "mexico", "middle-market", "auto", "market", "shadow")


def preset_text(name: str) -> str:
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. The presets are {', '.join(PRESETS)}.")
    return (files("pdwatch.registry") / "presets" / f"{name}.toml").read_text(encoding="utf-8")


def read_spec(preset_or_path: str | Path) -> tuple[str, Spec]:
    """Return the spec's text, and what it says. A file that has a preset's name is read as ./name."""
    if preset_or_path in PRESETS:
        text = preset_text(str(preset_or_path))
        return text, parse_spec(text, f"The preset {preset_or_path}")
    try:
        text = text_of(preset_or_path, Path(preset_or_path).expanduser().read_bytes())
    except OSError as error:
        raise InputError(
            f"The spec {preset_or_path} can't be read: {error.strerror}. "
            f"Give a TOML file, or one of the presets {', '.join(PRESETS)}."
        ) from None
    return text, parse_spec(text, str(preset_or_path))
