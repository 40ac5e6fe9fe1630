"""Writes a month's report from what was published."""

from datetime import date
from pathlib import Path

from pdwatch.dashboards import figures
from pdwatch.dashboards.formats import scorer
from pdwatch.dashboards.pages import render
from pdwatch.data.folder import Folder, write_text
from pdwatch.data.warehouse import reading, records
from pdwatch.models.ratings import GRADES
from pdwatch.tasks.queries import notices
from pdwatch.tasks.status import findings_of


def write_report(folder: Folder, as_of: date) -> Path:
    with reading(folder) as con:
        factors = records(
            con,
            """SELECT as_of, sector, firms, factor, z, flags FROM sector_factors WHERE as_of <= $1
            UNION ALL SELECT as_of, 'All listed firms', firms, factor, z, flags FROM region_factors
            WHERE as_of <= $1 ORDER BY ALL""",
            as_of,
        )
        means = records(
            con,
            """SELECT as_of, model, version, mode, avg(pd_1y) AS pd_1y FROM pds WHERE as_of <= ?
            GROUP BY ALL ORDER BY ALL""",
            as_of,
        )
        rated = "SELECT rating, count(*) FROM pds WHERE as_of = ? AND is_primary AND in_book GROUP BY 1"
        counts = dict(con.execute(rated, [as_of]).fetchall())
        page = render(
            "month.html",
            run=records(con, "FROM runs WHERE as_of = ? AND standing", as_of)[0],
            notices=notices(con),
            findings=findings_of(con, as_of),
            portfolios=records(con, "FROM portfolios WHERE as_of = ? ORDER BY portfolio", as_of),
            unscored=records(
                con,
                "SELECT model, reason, count(*) AS firms FROM unscored WHERE as_of = ? GROUP BY ALL ORDER BY ALL",
                as_of,
            ),
            factors=[row for row in factors if row["as_of"] == as_of],
            cycle=figures.cycle_heat_map(factors) if factors else None,
            mean_pds=figures.lines(
                means,
                scorer,
                "pd_1y",
                {"title": "mean one-year PD", "tickformat": ".1%", "rangemode": "tozero"},
            ),
            grades=figures.grade_bars({grade.moodys: counts.get(grade.moodys, 0) for grade in GRADES}),
        )
    path = folder.reports / f"{as_of:%Y-%m}" / "index.html"
    write_text(path, page)
    return path
