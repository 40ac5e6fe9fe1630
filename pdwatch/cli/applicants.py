"""The command that scores applicants."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from pdwatch.cli.app import DateOrder, DecimalMark, Encoding, Json, Mappings, Scale, app, workspace_at
from pdwatch.cli.console import say, say_json, say_table
from pdwatch.dashboards.formats import missing, money, percent
from pdwatch.models.modes import MODES

_MOST_IN_DETAIL, _MOST_IN_A_TABLE = 5, 40


@app.command()
def score(
    context: Context,
    file: Annotated[Path, Argument(help="Statements, as for load. They may have each firm's name and sector.")],
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the rows, as .csv, .parquet or .xlsx.")] = None,
    scale: Scale = 1.0,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    map_: Mappings = None,
    set_: Annotated[
        list[str] | None, Option("--set", metavar="COLUMN=VALUE", help="A column that the file lacks, such as sector.")
    ] = None,
    trust_units: Annotated[bool, Option("--trust-units", help="Score though the units look wrong.")] = False,
    as_json: Json = False,
) -> None:
    """Give PDs for applicants' statements, now, and store nothing."""
    options: dict[str, Any] = {"scale": scale, "date_order": date_order, "decimal": decimal, "encoding": encoding}
    scored = workspace_at(context.obj).score(
        file, output=output, map=map_ or (), set=set_ or (), trust_units=trust_units, **options
    )
    rows = scored.astype(object).where(scored.notna(), None).to_dict("records")
    if as_json:
        say_json(rows)
        return
    if len(rows) <= _MOST_IN_DETAIL:
        for number, row in enumerate(rows):
            say("\n" * bool(number) + "\n  ".join(_in_words(row)))
    else:
        headings = ["firm", "accounts to", "one-year PD", "five-year PD", "rating", "mode", "weakest point or reason"]
        say_table(headings, map(_cells, rows[:_MOST_IN_A_TABLE]))
        say(f"{scored['pd_1y'].count():,} of {len(rows):,} firms have a PD. --output or --json gives all the detail.")
    if output:
        say(f"Wrote {output}.")


def _cells(row: dict[str, Any]) -> list[object]:
    why = row["reason"] or (row["raising_the_pd"] or "").partition(";")[0]
    pds = percent(row["pd_1y"]), percent(row["pd_5y"])
    return [row["firm_id"], row["period_end"], *pds, row["rating"], row["mode"], why]


def _in_words(row: dict[str, Any]) -> list[str]:
    who = f"{row['name']} ({row['firm_id']})" if row["name"] else row["firm_id"]
    if missing(row["pd_1y"]):
        return [f"{who} has no PD: {row['reason']}."]
    lines = [
        f"{who}, {row['sector']}, on accounts to {row['period_end']}: {row['rating']}, with a one-year "
        f"{MODES[row['mode']].title} of {percent(row['pd_1y'])} from {row['model']} v{row['version']}.",
        f"By the end of years 1 to 5: {', '.join(percent(row[f'pd_{year}y']) for year in range(1, 6))}.",
    ]
    if row["cca_pd_1y"] is not None:
        lines.append(
            f"Statement-only {percent(row['fso_pd_1y'])}, and adjusted for the cycle of {row['factors_as_of']:%Y-%m} "
            f"{percent(row['cca_pd_1y'])}."
        )
    lines += [
        f"{way.capitalize()} the PD: {row[f'{way}_the_pd']}." for way in ("raising", "lowering") if row[f"{way}_the_pd"]
    ]
    if row["peers"]:
        lines.append(
            f"Riskier than {row['peer_percentile']:.0f}% of {row['peers']} borrowers in {row['peer_sector']} with "
            f"assets of {money(row['peer_assets_from'])} to {money(row['peer_assets_to'])}, whose median PD is "
            f"{percent(row['peer_median_pd'])}. Its own assets are {money(row['total_assets'])}."
        )
    return lines + ([f"Flags: {row['flags'].replace(',', ', ').replace('_', ' ')}."] if row["flags"] else [])
