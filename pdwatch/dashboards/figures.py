"""Builds figures as the plain JSON that Plotly draws. Building its Python objects would take seconds."""

import html
import math
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from pdwatch.dashboards.formats import missing

Trace = dict[str, Any]
Axis = dict[str, Any]
Figure = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]
BLUE, ORANGE, GREEN, GREY = COLOURS[0], COLOURS[1], COLOURS[2], "#8a93a0"
PALE = "#c9ced6"


def label(text: object) -> str:
    """Escape a label, since Plotly reads tags and %{templates} in it and users' text must stay text."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def plain(values: Iterable[Any]) -> list[Any]:
    """Return values fit for JSON: a gap stays a gap, a day becomes its month, and text is made safe."""

    def one(value: Any) -> Any:
        if missing(value):
            return None
        if isinstance(value, str):
            return label(value)
        if isinstance(value, date):
            return f"{value:%Y-%m}"
        return float(f"{value:.6g}") if math.isfinite(value) else None

    return [one(value) for value in values]


def figure(traces: Sequence[Trace], *, x: Axis, y: Axis, height: int = 320, **layout: Any) -> Figure:
    common = {"automargin": True, "gridcolor": "#e8eaed", "zeroline": False, "ticks": "outside", "tickcolor": "#fff"}
    return {
        "data": list(traces),
        "layout": {
            "height": height,
            "margin": {"t": 10, "r": 10, "b": 10, "l": 10},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#3a4a5e"},
            "colorway": COLOURS,
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "xaxis": common | _log_ticks(x, traces, "x") | x,
            "yaxis": common | _log_ticks(y, traces, "y") | y,
        }
        | layout,
    }


def _log_ticks(axis: Axis, traces: Sequence[Trace], side: str) -> Axis:
    """Put ticks at each power of ten, and at 2 and 5 times it where the data spans few."""
    if axis.get("type") != "log":
        return {}
    values = [value for trace in traces for value in trace[side] if value and value > 0]
    if not values:
        return {}
    steps = (1, 2, 5) if max(values) < 300 * min(values) else (1,)
    powers = range(math.floor(math.log10(min(values))), math.ceil(math.log10(max(values))) + 1)
    return {"tickvals": [step * 10.0**power for power in powers for step in steps]}


def axis(title: str, **options: Any) -> Axis:
    return {"title": {"text": label(title), "standoff": 8, "font": {"size": 12}}} | options


def percent_axis(title: str, *, log: bool = False, **options: Any) -> Axis:
    """Return an axis of shares or probabilities, which ends at 100% at the most."""
    scale = {"type": "log"} if log else {"rangemode": "tozero"}
    return axis(title, tickformat=".3~%", autorangeoptions={"clipmax": 1}, **(scale | options))


def month_axis(title: str = "") -> Axis:
    """Return an axis of months by name rather than by date, which would put a month's end under the next tick."""
    return axis(title, type="category", categoryorder="category ascending", nticks=7)


def names_axis(title: str = "", **options: Any) -> Axis:
    return axis(title, type="category", **options)


def line(name: str, x: Iterable[Any], y: Iterable[Any], *, colour: str | None = None, dash: str = "solid") -> Trace:
    across = plain(x)
    return {
        "name": label(name),
        "x": across,
        "y": plain(y),
        "mode": "lines+markers" if len(across) == 1 or (len(across) <= 24 and dash == "solid") else "lines",
        "line": {"dash": dash, "width": 2} | ({"color": colour} if colour else {}),
        "marker": {"size": 5},
        "showlegend": bool(name),
    }


def band(name: str, x: Iterable[Any], low: Iterable[Any], high: Iterable[Any], colour: str = BLUE) -> list[Trace]:
    """Shade the area between two lines. Months without one are left open."""
    traces: list[Trace] = []
    runs: list[list[tuple[Any, ...]]] = [[]]
    for point in zip(plain(x), plain(low), plain(high), strict=True):
        if None in point:
            runs.append([])
        else:
            runs[-1].append(point)
    red, green, blue = (int(colour[at : at + 2], 16) for at in (1, 3, 5))
    shade = f"rgba({red},{green},{blue},0.16)"
    for run in filter(None, runs):
        across, lows, highs = map(list, zip(*run, strict=True))
        traces.append(
            {
                "name": label(name),
                "x": across + across[::-1],
                "y": lows + highs[::-1],
                "mode": "lines",
                "fill": "toself",
                "fillcolor": shade,
                "line": {"width": 8 if len(run) == 1 else 0, "color": shade},
                "hoverinfo": "skip",
                "showlegend": bool(name) and not traces,
            }
        )
    return traces


def dots(name: str, x: Iterable[Any], y: Iterable[Any], hover: Iterable[Any] = (), **marker: Any) -> Trace:
    return {
        "name": label(name),
        "x": plain(x),
        "y": plain(y),
        "text": plain(hover),
        "mode": "markers",
        "marker": {"size": 7} | marker,
        "showlegend": bool(name),
    }


def bars(name: str, x: Iterable[Any], y: Iterable[Any], **options: Any) -> Trace:
    return {"type": "bar", "name": label(name), "x": plain(x), "y": plain(y), "showlegend": bool(name)} | options


def intervals(
    names: Sequence[str], values: Iterable[float], lows: Iterable[float], highs: Iterable[float], x: Axis, mark: float
) -> Figure:
    """Draw one estimate to a line, each with its interval, beside a vertical line at `mark`."""
    middle = list(values)
    below, above = (plain(abs(end - at) for end, at in zip(ends, middle, strict=True)) for ends in (lows, highs))
    trace = dots("", middle, names, color=BLUE) | {"error_x": {"array": above, "arrayminus": below, "width": 0}}
    return figure(
        [trace],
        x=x,
        y=names_axis(autorange="reversed", dtick=1),
        height=80 + 24 * max(3, len(names)),
        shapes=[rule(mark)],
    )


def rule(x: float) -> Trace:
    """Return a vertical line, as a shape of the layout."""
    dotted = {"color": GREY, "dash": "dot", "width": 1}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": dotted}


def heat_map(x: Iterable[Any], y: Iterable[Any], z: Iterable[Any], title: str, reach: float) -> Trace:
    """Draw cells in red below zero and blue above, as far as `reach` on each side."""
    return {
        "type": "heatmap",
        "x": plain(x),
        "y": plain(y),
        "z": plain(z),
        "zmin": -reach,
        "zmax": reach,
        "colorscale": [[0, "#b2182b"], [0.5, "#f7f7f7"], [1, "#2166ac"]],
        "colorbar": {"title": title, "thickness": 10},
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x}: %{z:.2f}<extra></extra>",
    }
