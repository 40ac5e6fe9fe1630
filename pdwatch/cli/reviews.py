"""The commands that make a review, reproduce it and sign it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from pdwatch.cli.app import By, Json, Reason, app, month_option, show, workspace_at
from pdwatch.cli.console import say
from pdwatch.cli.summaries import show_findings, show_notices

if TYPE_CHECKING:
    from pdwatch.tasks.governance.signing import Signature
    from pdwatch.tasks.monitoring.review_pack import Review

_MOST_DIFFERENCES = 20


@app.command()
def review(
    context: Context,
    model: Annotated[str | None, Option(help="Only this model.")] = None,
    version: Annotated[int | None, Option(help="Rescore the cohorts with this version, without publishing.")] = None,
    from_: Annotated[str | None, month_option("The first cohort.", "--from")] = None,
    to: Annotated[str | None, month_option("The last cohort.")] = None,
    against_from: Annotated[str | None, month_option("The first cohort of a period to compare with.")] = None,
    against_to: Annotated[str | None, month_option("The last cohort of that period.")] = None,
    min_assets: Annotated[float | None, Option(help="Only firms with at least these assets.")] = None,
    min_sales: Annotated[float | None, Option(help="Only firms with at least these sales.")] = None,
    sector: Annotated[list[str] | None, Option(help="Only firms in this sector. It can be repeated.")] = None,
    by: Annotated[str | None, Option(metavar="WHO", help="Your name, as the review's author.")] = None,
    commentary: Annotated[Path | None, Option(metavar="FILE", help="Markdown, under the sections' headings.")] = None,
    reproduce: Annotated[int | None, Option(metavar="ID", help="Compute this review again, and compare.")] = None,
    as_json: Json = False,
) -> None:
    """Backtest a range of cohorts, and write and record the validation pack."""
    pack = workspace_at(context.obj).review(
        model=model,
        version=version,
        from_=from_,
        to=to,
        against_from=against_from,
        against_to=against_to,
        min_assets=min_assets,
        min_sales=min_sales,
        sector=sector or (),
        by=by,
        commentary=commentary,
        reproduce=reproduce,
    )
    show(pack, _show_review, as_json)
    if pack.differences:
        raise Exit(1)


@app.command()
def sign(
    context: Context,
    review_id: Annotated[int, Argument(metavar="ID", help="The review's number.")],
    by: By,
    opinion: Annotated[str, Option(metavar="approved|conditional|rejected", help="Your opinion of the model.")],
    reason: Reason,
    as_json: Json = False,
) -> None:
    """Sign a review with an opinion."""
    show(workspace_at(context.obj).sign(review_id, by=by, opinion=opinion, reason=reason), _show_signature, as_json)


def _show_review(pack: "Review") -> None:
    show_findings(pack.findings)
    show_notices([*pack.notices, *pack.differences[:_MOST_DIFFERENCES]])
    if pack.review_id and pack.reproduced is None:
        sign = f"pdwatch sign {pack.review_id} --by NAME --opinion approved|conditional|rejected --reason TEXT"
        say(f"\nRecorded as review {pack.review_id}. To sign it: {sign}")
    _show_files(pack)


def _show_signature(signature: "Signature") -> None:
    say(signature.message)
    _show_files(signature)


def _show_files(pack: "Review | Signature") -> None:
    say(f"\nWord: {pack.document}\nWorkbook: {pack.workbook}\nReport: {pack.report}")
