"""Draws how firms are spread over the rating grades, and how they moved between them."""

import numpy as np
import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.validation.migration import Migration, neighbour_z


def grades_chart(names: tuple[str, ...], counts: dict[str, np.ndarray], caption: str) -> b.Chart:
    """Draw rating distributions side by side. Each array counts the firms in each grade."""
    used = np.flatnonzero(sum(counts.values()))
    span = slice(used[0], used[-1] + 1) if len(used) else slice(None)
    traces = [f.bars(name, names[span], firms[span]) for name, firms in counts.items()]
    return b.Chart(f.figure(traces, x=f.names_axis("implied rating"), y=f.axis("firms")), caption, half=True)


def migration_blocks(title: str, moves: Migration, names: tuple[str, ...], caption: str) -> list[b.Block]:
    """Draw a migration matrix, and list its cells."""
    starts = np.flatnonzero(moves.firms)
    if not len(starts):
        return []
    ends = np.flatnonzero(moves.firms + moves.counts.sum(axis=0))
    counts = np.column_stack([moves.counts[:, ends], moves.defaulted, moves.gone])[starts]
    headings = [*(names[end] for end in ends), "(default)", "(left)"]
    kept = np.arange(len(headings)) < len(ends)
    kept |= counts.any(axis=0)
    counts, headings = counts[:, kept], [heading for heading, keep in zip(headings, kept, strict=True) if keep]
    shares = counts / moves.firms[starts, None]
    trace = {
        "type": "heatmap",
        "x": f.plain(headings),
        "y": f.plain(names[start] for start in starts),
        "z": [f.plain(row) for row in shares],
        "colorscale": [[0, "#ffffff"], [0.1, "#d3e6f3"], [1, f.BLUE]],
        "colorbar": {"thickness": 10, "tickformat": ".0%"},
        "hovertemplate": "%{y} to %{x}: %{z:.1%}<extra></extra>",
    }
    figure = f.figure(
        [trace], x=f.names_axis("to", dtick=1), y=f.names_axis("from", autorange="reversed", dtick=1), height=360
    )
    columns = [b.text("from", order=names), b.text("to", order=names), b.count("firms"), b.percent("share")]
    columns.append(b.number("z", "z statistic"))
    note = "A z statistic under −1.64 says that a move is significantly more common than one a grade shorter."
    caption += f" Shares of each starting grade, of {moves.firms.sum():,} firms.{moves.caution}"
    cells = b.Table(title, migration_cells(moves, names), columns, note + moves.caution, folded=True)
    return [b.Chart(figure, caption, half=True), cells]


def migration_cells(moves: Migration, names: tuple[str, ...]) -> pd.DataFrame:
    """List the cells of a migration matrix that hold firms, each with its share and its z statistic."""
    counts = np.column_stack([moves.counts, moves.defaulted, moves.gone])
    z = np.column_stack([neighbour_z(moves.counts, moves.firms), np.full((len(names), 2), np.nan)])
    headings, (start, end) = np.array([*names, "(default)", "(left)"], dtype=object), np.nonzero(counts)
    cells = {"from": headings[start], "to": headings[end], "firms": counts[start, end]}
    return pd.DataFrame(cells | {"share": counts[start, end] / moves.firms[start], "z": z[start, end]})
