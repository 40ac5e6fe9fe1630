"""Prints the names that programs may rely on, as JSON: `python scripts/public_interface.py WORKSPACE`.

Run it with a release's own code, and keep the result beside that release's stored workspace.
"""

import inspect
import json
import sys

from typer.main import get_command

import pdwatch
from pdwatch.cli import app
from pdwatch.data.settings import Settings


def signature_of(function):
    """Return each parameter's place, if it has one, and its default."""
    parameters = inspect.signature(function).parameters.values()
    return [
        f"{place if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.name} {one.name}"
        + ("" if one.default is one.empty else f"={one.default!r}")
        for place, one in enumerate(parameters)
    ]


def public_interface(workspace):
    """Return, for each function, method, command, view and section of the settings, the names of its parts."""
    found = {}
    for name in pdwatch.__all__:
        member = getattr(pdwatch, name)
        is_error = inspect.isclass(member) and issubclass(member, Exception)
        found[f"pdwatch.{name}"] = signature_of(member) if callable(member) and not is_error else []
        for method, function in vars(member).items() if inspect.isclass(member) else ():
            if inspect.isfunction(function) and not method.startswith("_"):
                found[f"pdwatch.{name}.{method}"] = signature_of(function)
    for name, command in get_command(app).commands.items():
        found[f"command {name}"] = [flag for one in command.params for flag in one.opts if flag.startswith("-")]
    query = "SELECT table_name, list(column_name || ' ' || data_type) FROM information_schema.columns"
    for view, columns in workspace.sql(f"{query} WHERE table_schema = 'main' GROUP BY 1").itertuples(index=False):
        found[f"view {view}"] = sorted(columns)
    for section, keys in Settings().model_dump(mode="json").items():
        found[f"settings {section}"] = sorted(keys)
    return dict(sorted(found.items()))


if __name__ == "__main__":
    lines = (
        f" {json.dumps(name)}: {json.dumps(parts)}"
        for name, parts in public_interface(pdwatch.Workspace(sys.argv[1])).items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
