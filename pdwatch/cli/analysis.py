"""The commands that look into published results, and change none."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from pdwatch.cli.app import AsOf, Json, app, month_option, show, workspace_at
from pdwatch.cli.console import say, say_table
from pdwatch.cli.scenarios import show_scenario_pds
from pdwatch.cli.summaries import show_notices
from pdwatch.dashboards.formats import amount, percent
from pdwatch.errors import InputError

if TYPE_CHECKING:
    from pdwatch.dashboards.firm import Explanation
    from pdwatch.tasks.governance.month_end import FinanceWorkbook
    from pdwatch.tasks.scoring.stress import Stress

_MOST_ROWS, _MONTHS_OF_HISTORY = 40, 13


@app.command()
def explain(
    context: Context,
    firm: Annotated[str, Argument(help="A firm_id.")],
    as_of: AsOf = None,
    run: Annotated[int | None, Option(help="A run_id, such as one that has been restated.")] = None,
    set_: Annotated[
        list[str] | None,
        Option("--set", metavar="ITEM=VALUE", help="What if an item, market_cap or z (cycle index) were this?"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show why a firm has its PD, and where it came from."""
    changes = dict(map(_setting, set_ or ()))
    show(workspace_at(context.obj).explain(firm, as_of=as_of, run=run, set=changes), _show_explanation, as_json)


@app.command()
def stress(
    context: Context,
    z: Annotated[float | None, Option(help="The cycle index, in standard deviations; by default -2.")] = None,
    sector: Annotated[list[str] | None, Option(help="Stress only this sector. It can be repeated.")] = None,
    replay: Annotated[str | None, month_option("Take each sector's cycle index from this past month.")] = None,
    scenarios: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Give yearly PDs under these scenarios, and weighted. The columns are scenario, weight, year (1 is "
            "the next twelve months), sector, and z or macro series: gdp as growth (-2%), credit_spread as is (3%).",
        ),
    ] = None,
    years: Annotated[
        int | None, Option(help="With --scenarios: up to 30. By default the file's last year, or 5 if that is more.")
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="With --scenarios: each borrower's PDs, as .csv, .parquet or .xlsx.")
    ] = None,
    as_of: AsOf = None,
    as_json: Json = False,
) -> None:
    """Show the book's PDs at another point in the credit cycle, or year by year under scenarios."""
    options: dict[str, Any] = {"z": z, "sector": sector or (), "replay": replay, "as_of": as_of}
    options |= {"scenarios": scenarios, "years": years, "output": output}
    result: Any = workspace_at(context.obj).stress(**options)
    show(result, _show_stress if scenarios is None else show_scenario_pds, as_json)


@app.command()
def workbook(
    context: Context,
    file: Annotated[Path, Argument(help="A name ending in .xlsx.")],
    as_of: AsOf = None,
    as_json: Json = False,
) -> None:
    """Write a month for finance: losses by borrower, the bridge, migration, calls, overrides and issues."""
    show(workspace_at(context.obj).workbook(file, as_of=as_of), _show_workbook, as_json)


@app.command()
def dashboard(
    context: Context, port: Annotated[int, Option(help="The port. 0 takes any that is free.")] = 8765
) -> None:
    """Serve the dashboard on 127.0.0.1, until Ctrl-C."""
    workspace_at(context.obj).dashboard(port=port)


def _setting(given: str) -> tuple[str, float]:
    name, _, value = given.partition("=")
    try:
        return name.strip().lower(), float(value)
    except ValueError:
        raise InputError(f"--set {given!r} is not ITEM=NUMBER. Write it like --set net_income=-2.5e6.") from None


def _show_explanation(firm: "Explanation") -> None:
    from pdwatch.dashboards.blocks import Facts, Table
    from pdwatch.dashboards.firm import firm_sections

    for number, section in enumerate(firm_sections(firm)):
        if number:
            say()
        say(section.answer)
        for block in section.blocks:
            if isinstance(block, Table) and len(block.rows):
                say(f"\n{block.title}")
                most = _MONTHS_OF_HISTORY if block.title == "History" else _MOST_ROWS
                rows = block.values.head(most).itertuples(index=False)
                shown = [[column.show(value) for column, value in zip(block.columns, row, strict=True)] for row in rows]
                say_table([column.title for column in block.columns], shown)
            elif isinstance(block, Facts):
                say(f"\n{block.title}")
                for name, fact in block.facts.items():
                    if fact:
                        say(f"  {name}: {fact}")
    show_notices(firm.notices)


def _show_workbook(written: "FinanceWorkbook") -> None:
    say(f"Wrote {written.as_of:%Y-%m} to {written.file}.")
    show_notices(written.notices)


def _show_stress(result: "Stress") -> None:
    import pandas as pd

    from pdwatch.dashboards.cycle import stress_total

    say(f"{result.as_of:%Y-%m}, with {result.scenario}:")
    say(f"Severity: {result.severity}.")
    figures = {
        "firms": amount,
        "pd_1y": percent,
        "stressed_pd_1y": percent,
        "expected_loss": amount,
        "stressed_loss": amount,
    }
    for by, rows in (("portfolio", result.portfolios), ("sector", result.sectors)):
        say()
        if len(rows) > 1:
            rows = [*rows, stress_total(pd.DataFrame(result.sectors)) | {by: "Total"}]
        cells = [[row[by], *(in_words(row[name]) for name, in_words in figures.items())] for row in rows]
        say_table([by, "firms", "one-year PD", "stressed PD", "expected loss", "stressed loss"], cells)
    moves: dict[str, list[str]] = {}
    for row in result.migration:
        moves.setdefault(row["rating"], []).append(f"{row['stressed_rating']}: {row['firms']:,}")
    say()
    say_table(["grade", "firms by stressed grade"], [[grade, ", ".join(ends)] for grade, ends in moves.items()])
    show_notices(result.notices)
