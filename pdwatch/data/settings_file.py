"""Reads pdwatch.toml, and writes a new one from the settings' declarations."""

import difflib
import textwrap
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pdwatch.data.settings import Settings
from pdwatch.errors import InputError


def read_settings(path: Path) -> Settings:
    """Return the settings in the file, or raise an error that names each wrong key."""
    try:
        return Settings.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Restore it, or make it empty to take the defaults.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. No setting needs more than a list in a table.") from None
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {_describe(fault)}" for fault in error.errors())) from None


def _describe(fault: Any) -> str:
    name = ".".join(map(str, fault["loc"]))
    if fault["type"] != "extra_forbidden":
        return f"{name}: {fault['msg'].removeprefix('Value error, ')}."
    known = [f"{section}.{key}" for section, values in Settings() for key, _ in values]
    close = difflib.get_close_matches(name, [*known, *Settings.model_fields], n=1)
    return f"{name} is not a setting. " + (f"Did you mean {close[0]}?" if close else "Remove it.")


def settings_template() -> str:
    """Return a pdwatch.toml with every setting at its default, under its explanation."""
    import tomlkit

    document = tomlkit.document()
    document.add(tomlkit.comment("The settings and policy of this pdwatch workspace. An unknown key is an error."))
    for section, values in Settings():
        table = tomlkit.table()
        for key, field in type(values).model_fields.items():
            for line in textwrap.wrap(field.description or "", 98):
                table.add(tomlkit.comment(line))
            value = field.examples[0] if field.examples else getattr(values, key)
            if isinstance(value, dict):
                (inline := tomlkit.inline_table()).update(value)
                value = inline
            if field.examples:
                table.add(tomlkit.comment(tomlkit.dumps({key: value}).strip()))
            else:
                table.add(key, value)
        document.add(section, table)
    return tomlkit.dumps(document)


def with_industry_returns(text: str) -> str:
    """Return a pdwatch.toml with that feed turned on, and all else as it was."""
    import tomlkit

    document = tomlkit.parse(text)
    document.setdefault("feeds", tomlkit.table())["industry_returns"] = True
    return tomlkit.dumps(document)
