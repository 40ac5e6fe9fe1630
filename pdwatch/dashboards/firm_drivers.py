"""Draws what drives one firm's PD: its ratios in a model of accounts, or its figures in the market model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.formats import decimal, in_unit, money, percent, words
from pdwatch.validation.findings import Row

TITLE = "Why this PD?"
_LITTLE_EFFECT = 0.02
"""In the model's score. It moves a PD of 1% by about a twentieth of itself, or less."""
_EFFECTS = {"raises the PD": f.ORANGE, "little effect": f.GREY, "lowers the PD": f.BLUE}
_RANKS = {"riskiest third": f.ORANGE, "middle third": f.GREY, "safest third": f.BLUE}
_MOST_NAMED = 3
_MARKET = {
    "equity_value": ("market value of equity", money),
    "default_point": ("default point", money),
    "asset_value": ("asset value", money),
    "leverage": ("default point to asset value", percent),
    "asset_vol": ("asset volatility", percent),
    "dd": ("distance to default", decimal),
}


def ratios_section(model: str, variables: list[Row]) -> b.Section:
    """Draw the ratios of the model whose PD is booked."""
    rows = _ratios(variables)
    by_size = rows.sort_values("contribution", key=abs, ascending=False)
    raising, lowering = (_named(by_size[by_size["effect"] == effect]) for effect in ("raises the PD", "lowers the PD"))
    said = f"In the {model} model, "
    said += f"its PD is raised most by {raising}." if raising else "no variable does much to raise its PD."
    said += f" It is lowered most by {lowering}." if lowering else " No variable does much to lower it."
    if rows["contribution"].isna().all():
        said = f"These are its inputs to the {model} model."
    method = (
        "A contribution is the variable's part of the score, less that of the average firm in the development sample. "
        "Sensitivity is how much a slightly higher ratio would move the PD, where the average effect is 1."
    )
    blocks: list[b.Block] = []
    if len(placed := by_size.dropna(subset="percentile")):
        x, caption = f.axis("percentile", range=[0, 100]), "Where each ratio stands in the development sample."
        blocks.append(_shaded(placed, "percentile", _EFFECTS, x, caption, len(rows)))
    if len(weighed := by_size.dropna(subset="contribution")):
        x, caption = f.axis("contribution", zeroline=True), "How far each sets the firm apart from the average firm."
        blocks.append(_shaded(weighed, "contribution", _EFFECTS, x, caption, len(rows)))
    return b.Section(TITLE, said + _missing(rows), [*blocks, _table(model, by_size)], method=method)


def other_models_section(variables: list[Row], scored: set[str]) -> b.Section:
    """List the ratios of the models whose PD is not the booked one."""
    said, tables = ["These ratios play no part in a booked PD for this firm."], []
    for model in dict.fromkeys(row["model"] for row in variables):
        rows = _ratios([row for row in variables if row["model"] == model])
        if model not in scored or _missing(rows):
            said.append(f"The {model} model gave it {'a' if model in scored else 'no'} PD.{_missing(rows)}")
        tables.append(replace(_table(model, rows), folded=True))
    return b.Section("Its ratios in other models", " ".join(said), tables)


def market_section(model: str, market: list[Row]) -> b.Section:
    """Draw the distance to default and what it is made of. `market` has this month's row, then any earlier ones."""
    now, *earlier = market
    said = (
        f"In the {model} model, its PD follows from a distance to default of {decimal(now['dd'])}. Its default point "
        f"is {percent(now['leverage'])} of its asset value, and its asset volatility is {percent(now['asset_vol'])}."
    )
    for then in earlier[-1:]:
        moves = [
            f"its {name} went from {show(then[key])} to {show(now[key])}"
            for key in ("equity_value", "default_point", "asset_vol")
            for name, show in [_MARKET[key]]
            if show(then[key]) != show(now[key])
        ]
        said += f" Since {then['when']}, {listed(moves)}." if moves else ""
    rows = pd.DataFrame(
        {"figure": name, "percentile": now["percentiles"].get(key)} | {row["when"]: show(row[key]) for row in market}
        for key, (name, show) in _MARKET.items()
    )
    placed = rows.dropna(subset="percentile")
    risk = placed["percentile"].where(placed["figure"] != _MARKET["dd"][0], 100 - placed["percentile"])
    thirds = pd.cut(risk, [-1, 100 / 3, 200 / 3, 101], labels=list(_RANKS)[::-1])
    placed = placed.assign(label=placed["figure"] + ": " + placed["now"], effect=thirds)
    x = f.axis("percentile", range=[0, 100])
    caption = f"Where it stands among the month's {now['listed']:,} listed firms, shaded by risk."
    columns = [b.phrase("figure"), *(b.written(row["when"]) for row in market[::-1]), b.count("percentile")]
    method = (
        "Asset value and volatility are solved from the share price. The distance to default is the number of "
        "standard deviations by which the assets exceed the default point."
    )
    chart = _shaded(placed, "percentile", _RANKS, x, caption, len(placed))
    return b.Section(TITLE, said, [chart, b.Table("Market inputs", rows, columns)], method=method)


def listed(parts: Sequence[str]) -> str:
    """Join the parts as a sentence would: `a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _ratios(variables: list[Row]) -> pd.DataFrame:
    """Return the variables, each with its value as `shown`, its `label` and its `effect` in words."""
    rows = pd.DataFrame(variables).astype(dict.fromkeys(("percentile", "contribution", "relative_sensitivity"), float))
    rows["shown"] = list(map(_shown, variables))
    rows["label"] = (rows["variable"].map(words) + ": " + rows["shown"]).str.removesuffix(": ")
    edges = [-math.inf, -_LITTLE_EFFECT, _LITTLE_EFFECT, math.inf]
    return rows.assign(effect=pd.cut(rows["contribution"], edges, labels=list(_EFFECTS)[::-1]).astype(object))


def _shown(variable: Row) -> str:
    if variable["missing"]:
        return "missing"
    if variable["formula"].startswith("sector in "):
        return "yes" if variable["value"] else "no"
    return in_unit(variable["value"], variable["formula"])


def _named(rows: pd.DataFrame) -> str:
    top = rows.head(_MOST_NAMED)
    pairs = zip(top["variable"], top["shown"], strict=True)
    return listed([words(name) + f" ({shown})" * bool(shown) for name, shown in pairs])


def _missing(rows: pd.DataFrame) -> str:
    names = rows.loc[rows["missing"], "variable"]
    return f" Missing: {', '.join(map(words, names))}." if len(names) else ""


def _table(model: str, rows: pd.DataFrame) -> b.Table:
    columns = [b.words("variable"), b.written("shown", "value"), b.count("percentile"), b.text("effect")]
    columns += [b.number("contribution"), b.percent("weight"), b.number("relative_sensitivity", "sensitivity")]
    filled = [column for column in columns if rows[column.name].notna().any()]
    note = "A logarithm is shown as its amount, in the model's currency and, with `real()`, at its base prices."
    return b.Table(f"Ratios: {model}", rows, [*filled, b.phrase("formula"), b.figure("value", "as scored")], note)


def _shaded(rows: pd.DataFrame, across: str, shades: dict[str, str], x: f.Axis, caption: str, lines: int) -> b.Chart:
    """Draw a bar for each `label`, in the shade of its `effect`. A dot at its end shows a bar of no length."""
    traces = []
    for effect, colour in shades.items():
        if len(own := rows[rows["effect"] == effect]):
            traces.append(
                f.bars(effect, own[across], own["label"], orientation="h", marker={"color": colour}, width=0.2)
            )
            traces.append(f.dots("", own[across], own["label"], color=colour, size=11) | {"cliponaxis": False})
    y = f.names_axis(categoryorder="array", categoryarray=f.plain(rows["label"])[::-1], dtick=1)
    figure = f.figure(traces, x=x, y=y, height=110 + 26 * max(3, lines), barmode="overlay")
    return b.Chart(figure, caption, half=True)
