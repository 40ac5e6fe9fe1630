"""Writes a month's report from what was published."""

from datetime import date
from pathlib import Path

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.formats import scorer
from pdwatch.dashboards.pages import render
from pdwatch.data.folder import Folder, write_text
from pdwatch.data.warehouse import reading
from pdwatch.tasks.queries import notices


def write_report(folder: Folder, as_of: date) -> Path:
    with reading(folder) as con:
        findings, books, factors, means = (
            con.execute(query, [as_of]).df()
            for query in (
                "FROM findings WHERE as_of = ? ORDER BY ALL",
                "FROM portfolios WHERE as_of = ? ORDER BY ALL",
                "FROM sector_factors WHERE as_of <= ? ORDER BY ALL",
                "SELECT as_of, model, version, mode, avg(pd_1y) AS pd_1y FROM pds WHERE as_of <= ? GROUP BY ALL",
            )
        )
        said = notices(con)
    means = means.assign(name=[scorer(row) for row in means.to_dict("records")]).sort_values("as_of")
    paths = [f.line(name, rows["as_of"], rows["pd_1y"]) for name, rows in means.groupby("name")]
    cycle = f.heat_map(factors["as_of"], factors["sector"], factors["z"], "z", 2.5)
    blocks: list[b.Block] = [
        b.Table("Findings", findings, [b.status("status"), b.text("model"), b.words("test"), b.sentence("message")]),
        b.Table("Portfolios", books, [b.text("portfolio"), b.percent("pd_1y"), b.count("expected_loss")]),
        b.Chart(f.figure(paths, x=f.month_axis(), y=f.percent_axis("mean PD")), "Each model's mean one-year PD."),
        b.Chart(f.figure([cycle], x=f.month_axis(), y=f.names_axis()), "Each sector against its own history."),
    ]
    page = b.Page("Default probabilities", f"{as_of:%Y-%m}", [b.Section("The month", "", blocks)], said)
    path = folder.reports / f"{as_of:%Y-%m}" / "index.html"
    write_text(path, render(page))
    return path
