"""Figures, as the plain JSON that Plotly draws. Building its Python objects would take seconds."""

import html
from collections.abc import Callable, Sequence
from typing import Any

Row = dict[str, Any]
Figure = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]


def label(text: object) -> str:
    """Plotly reads tags in its labels, and users' text must stay text."""
    return html.escape(str(text), quote=False)


def figure(traces: list[Row], *, x: Row, y: Row, height: int = 340) -> Figure:
    axis = {"automargin": True, "gridcolor": "#e8eaed", "zeroline": False}
    return {
        "data": traces,
        "layout": {
            "height": height,
            "margin": {"t": 10, "r": 10, "b": 10, "l": 10},
            "font": {"family": "system-ui, sans-serif", "size": 12},
            "colorway": COLOURS,
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
            "xaxis": axis | x,
            "yaxis": axis | y,
        },
    }


def month_axis(months: Sequence[object], title: str = "month") -> Row:
    """Month names rather than dates, which would put a month's last day under the next one's tick."""
    return {
        "title": title,
        "type": "category",
        "categoryorder": "category ascending",
        "nticks": min(len(months), 8),
    }


def lines(rows: list[Row], name: Callable[[Row], str], value: str, axis: Row) -> Figure:
    series: dict[str, list[Row]] = {}
    for row in rows:
        series.setdefault(name(row), []).append(row)
    traces = [
        {
            "name": label(title),
            "x": [f"{row['as_of']:%Y-%m}" for row in points],
            "y": [row[value] for row in points],
            "mode": "lines" if len(points) > 24 else "lines+markers",
            "showlegend": True,
        }
        for title, points in series.items()
    ]
    return figure(traces, x=month_axis(list({row["as_of"] for row in rows})), y=axis)


def cycle_heat_map(factors: list[Row]) -> Figure:
    trace = {
        "type": "heatmap",
        "x": [f"{row['as_of']:%Y-%m}" for row in factors],
        "y": [label(row["sector"]) for row in factors],
        "z": [round(row["z"], 3) for row in factors],
        "zmin": -2.5,
        "zmax": 2.5,
        "colorscale": [[0, "#b2182b"], [0.5, "#f7f7f7"], [1, "#2166ac"]],
        "colorbar": {"title": "z", "thickness": 12},
        "hovertemplate": "%{y}, %{x}: z %{z:.2f}<extra></extra>",
    }
    sectors = {"type": "category", "categoryorder": "category descending", "dtick": 1}
    height = 90 + 24 * max(3, len({row["sector"] for row in factors}))
    return figure([trace], x=month_axis(list({row["as_of"] for row in factors})), y=sectors, height=height)


def grade_bars(counts: dict[str, int]) -> Figure:
    trace = {"type": "bar", "x": list(counts), "y": list(counts.values())}
    return figure([trace], x={"title": "implied rating", "type": "category"}, y={"title": "firms"}, height=280)
