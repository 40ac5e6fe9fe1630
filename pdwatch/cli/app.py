"""The application, its global options, and what its commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Argument, Context, Option
from typer.core import TyperGroup

import pdwatch
from pdwatch.cli.console import reporting, say, say_json

if TYPE_CHECKING:
    from pdwatch.workspace import Workspace

COMMANDS_BY_JOB = {
    "Start": ["init", "demo", "status"],
    "Load data and publish a month": ["load", "fetch", "withdraw", "run"],
    "Use the PDs": ["dashboard", "calls", "explain", "score", "stress", "workbook", "export", "sql"],
    "Validate": ["review", "sign", "issues", "issue", "audit"],
    "Propose a change": ["fit", "spec", "recalibrate", "renew", "upgrade", "override"],
    "Decide": ["models", "approve", "reject", "rollback", "retire", "confirm"],
    "Keep the workspace": ["backup", "restore"],
}


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, names in COMMANDS_BY_JOB.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(11), self.commands[name].get_short_help_str(200)) for name in names])


app = typer.Typer(
    cls=_ByJob, no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)

Json = Annotated[bool, Option("--json", help="Print the result as one JSON document.")]
NewFolder = Annotated[Path, Argument(metavar="DIR", help="The folder to make a workspace in.")]
AsOf = Annotated[str | None, Option(metavar="YYYY-MM", help="The month; by default the latest published.")]
By = Annotated[str, Option(metavar="WHO", help="Your name.")]
Reason = Annotated[str, Option(metavar="TEXT", help="Why, for the ledger.")]
Scale = Annotated[float, Option(help="What to multiply money by: 1000 for thousands.")]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="How to read dates such as 01/02/2020.")]
DecimalMark = Annotated[str | None, Option(metavar="point|comma", help="The decimal mark, for numbers such as 1,234.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The text's encoding, such as cp1250.")]
Mappings = Annotated[
    list[str] | None,
    Option("--map", metavar="HEADING=COLUMN", help="The column that a heading stands for. May be repeated."),
]
Result = TypeVar("Result")


def month_option(about: str, *names: str) -> Any:
    return Option(*names, metavar="YYYY-MM", help=about)


def workspace_at(path: Path) -> "Workspace":
    from pdwatch.workspace import Workspace

    return Workspace(path)


def show(result: Result, in_words: Callable[[Result], None], as_json: bool) -> None:
    if as_json:
        say_json(result)
    else:
        in_words(result)


def _version(asked: bool) -> None:
    if asked:
        say(f"pdwatch {pdwatch.__version__}")
        raise typer.Exit


@app.callback()
def options(
    context: Context,
    workspace: Annotated[
        Path, Option("--workspace", "-w", envvar="PDWATCH_WORKSPACE", help="The workspace's folder.")
    ] = Path(),
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    """Keep default probabilities (PDs) current, and see whether they can still be trusted.

    Start with init, load and run, or try demo. After that, status names the next step.
    """
    context.obj = workspace
    context.with_resource(reporting())
