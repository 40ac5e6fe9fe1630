"""Lays out the month's workbook for finance."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards.bridge import AMOUNTS, NOTE, bridge_lines
from pdwatch.dashboards.sheets import Grid, Sheet

_BOOK = "Whole book"
_FIRM = [b.text("firm_id", "firm"), b.phrase("name")]
_PD, _EXPOSURE, _LOSS = b.percent("pd_1y", "one-year PD"), b.count("ead", "exposure"), b.count("expected_loss")
_MODELS_PD, _IN_DEFAULT = b.percent("model_pd_1y", "model's PD"), b.count("defaulted_loss", "loss in default")
LISTS = {
    "Borrowers": [
        *_FIRM,
        *map(b.text, ("portfolio", "sector")),
        _EXPOSURE,
        b.percent("lgd", "LGD"),
        _PD,
        _LOSS,
        _IN_DEFAULT,
        b.text("rating"),
        b.percent("pd_5y", "five-year PD"),
        _MODELS_PD,
        b.text("model"),
        b.mode("mode", "source"),
        b.words("flags"),
    ],
    "Calls": [
        b.count("rank"),
        *_FIRM,
        *map(b.text, ("sector", "rating")),
        _PD,
        _EXPOSURE,
        _LOSS,
        b.text("is_new", "new"),
        b.text("has_data_query", "data query"),
        b.sentence("reasons"),
    ],
    "Overrides": [
        *_FIRM,
        b.text("rating"),
        _PD,
        _MODELS_PD,
        _EXPOSURE,
        _LOSS,
        b.count("effect", "effect on expected loss"),
        b.month("effective_from", "first month"),
        b.month("until", "last month"),
        *map(b.text, ("proposed_by", "confirmed_by")),
        b.sentence("reason"),
    ],
    "Issues": [
        b.text("issue_id", "issue"),
        b.text("model"),
        b.sentence("title"),
        *map(b.text, ("severity", "state")),
        b.month("opened"),
        b.text("owner"),
        b.day("due"),
        b.text("overdue"),
        b.day("accepted_until"),
        b.sentence("message", "finding"),
        b.sentence("response"),
    ],
}
"""The columns of each sheet that is a list."""
_NO_MONTH = "The month before is not published, so there is nothing to compare."
_NO_MONEY = "No exposures were known in this month, so there are no amounts. Load exposures to get them."
_ENDS = ("In default", "No PD", "Left")


@dataclass(frozen=True)
class Book:
    """One month's rows of the views `portfolios` and `borrowers`."""

    as_of: date
    portfolios: pd.DataFrame
    borrowers: pd.DataFrame


@dataclass(frozen=True)
class MonthEnd:
    now: Book
    before: Book | None
    bridge: pd.DataFrame
    in_default: set[str]
    """The ids of the firms in default, also of those that have left the book."""
    grades: Sequence[str]
    lists: dict[str, pd.DataFrame | str]
    """The rows of each of the `LISTS`, or why it has none."""
    notices: Sequence[str]
    record: dict[str, str]


def finance_sheets(month: MonthEnd) -> list[Sheet]:
    borrowers, *lists = (
        Sheet(name, [rows if isinstance(rows := month.lists[name], str) else Grid(b.Table(name, rows, columns))])
        for name, columns in LISTS.items()
    )
    compared = [Sheet("Bridge", _bridge(month)), Sheet("Migration", _migration(month))]
    return [Sheet("Summary", _summary(month)), borrowers, *compared, *lists]


def _summary(month: MonthEnd) -> list[Grid | b.Facts | str]:
    rows, columns = month.now.borrowers, [b.count("firms", "borrowers"), _EXPOSURE, _PD, _LOSS]
    whole, ranks = _added_up(rows.assign(all=_BOOK), "all"), _ranks(month.grades, rows)
    apart = [b.count("defaulted_firms", "borrowers in default"), b.count("defaulted_ead", "exposure in default")]
    apart += [_IN_DEFAULT, b.count("total_loss"), b.count("unscored_firms", "borrowers without a PD")]
    apart.append(b.count("unscored_ead", "exposure without a PD"))
    note = (
        "The PD is weighted by exposure. Expected loss is exposure times LGD times the one-year PD, for performing "
        "borrowers that have a PD. Loss in default is exposure times LGD, and total loss is the sum of the two. "
        "A borrower in two portfolios counts once in the whole book."
    )
    tables = {"portfolio": _added_up(rows, "portfolio"), "sector": _added_up(rows, "sector")}
    tables["rating"] = _added_up(rows.assign(rating=_states(rows)), "rating").sort_values("by", key=ranks.reindex)
    parts: list[Grid | b.Facts | str] = [] if rows["ead"].notna().any() else [_NO_MONEY]
    for by, table in tables.items():
        shown = [b.text("by", by), *columns, *apart]
        parts.append(Grid(b.Table(f"By {by}", pd.concat([table, whole]), shown, note * (by == "portfolio")), [-1]))
        parts += month.notices if by == "portfolio" else []
    return [*parts, b.Facts("Record", month.record)]


def _added_up(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    """Return the figures of the view `portfolios` for any groups of borrowers."""
    scored, defaulted = rows["pd_1y"].notna(), rows["in_default"].astype(bool)
    unscored, ead, groups = ~scored & ~defaulted, rows["ead"], rows[by].rename("by")
    firms = {"firms": scored | ~scored, "defaulted_firms": defaulted, "unscored_firms": unscored}
    amounts = {"ead": ead, "defaulted_ead": ead * defaulted, "unscored_ead": ead * unscored}
    amounts |= {"expected_loss": rows["expected_loss"], "defaulted_loss": rows["defaulted_loss"].fillna(ead * 0)}
    amounts |= {"weight": ead * scored, "weighted": ead * rows["pd_1y"]}
    sums = pd.DataFrame(amounts).groupby(groups).sum(min_count=1)
    # Where nobody has a PD the loss is unknown, unless they are all in default.
    is_known = sums["expected_loss"].notna() | ~unscored.groupby(groups).any()
    return sums.assign(
        **{name: rows["firm_id"].where(chosen).groupby(groups).nunique() for name, chosen in firms.items()},
        pd_1y=(sums["weighted"] / sums["weight"]).fillna(rows["pd_1y"].groupby(groups).mean()),
        total_loss=(sums["expected_loss"].fillna(0) + sums["defaulted_loss"]).where(is_known),
    ).reset_index()


def _bridge(month: MonthEnd) -> list[Grid | b.Facts | str]:
    if month.before is None or month.now.portfolios["ead"].isna().all():
        return [_NO_MONEY if month.before else _NO_MONTH]
    ends = {f"Loss at {book.as_of:%Y-%m-%d}": _losses(book) for book in (month.before, month.now)}
    opening, closing = (rows.sum(min_count=1).to_frame(name).T for name, rows in ends.items())
    lines = bridge_lines(month.bridge)
    whole = pd.concat([opening, lines.rename(_capitalised), closing])
    causes = {name: bridge_lines(rows)["total_change"] for name, rows in month.bridge.groupby("portfolio")}
    opening, closing = (rows["total_change"].rename(name) for name, rows in ends.items())
    split = pd.concat([opening, pd.DataFrame(causes).reindex(lines.index).T, closing], axis=1).sort_index().fillna(0)
    held = month.before.borrowers
    fallen = held[held["firm_id"].isin(month.in_default) & ~held["in_default"].astype(bool)]
    fallen = fallen.assign(defaulted_loss=fallen["ead"] * fallen["lgd"]).sort_values("ead", ascending=False)
    listed = [*_FIRM[:1], b.text("portfolio"), _EXPOSURE, _PD, _LOSS, _IN_DEFAULT, _FIRM[1]]
    by_portfolio = [b.text("index", "portfolio"), *(b.count(name, name) for name in split)]
    return [
        Grid(b.Table(_BOOK, whole.reset_index(names="line"), [b.text("line", "cause"), *AMOUNTS], NOTE), [0, -1]),
        Grid(b.Table("Total loss by portfolio", split.reset_index(names="index"), by_portfolio)),
        Grid(b.Table("New defaults, as they stood last month", fallen, listed))
        if len(fallen)
        else "No default of a borrower became known in this month.",
    ]


def _capitalised(label: str) -> str:
    return label[:1].upper() + label[1:]


def _losses(book: Book) -> pd.DataFrame:
    rows = book.portfolios.set_index("portfolio").dropna(subset="ead")[["expected_loss", "defaulted_loss"]]
    return rows.assign(total=rows.sum(axis=1)).set_axis([column.name for column in AMOUNTS], axis=1)


def _states(rows: pd.DataFrame) -> pd.Series:
    """Return each borrower's rating, or why it has none."""
    return rows["rating"].astype(object).fillna("No PD").mask(rows["in_default"].astype(bool), "In default")


def _ranks(grades: Sequence[str], *borrowers: pd.DataFrame) -> pd.Series:
    """Number the scale's grades in their order, then any others by their PDs, and then the states without a grade."""
    others = pd.concat(rows[["rating", "pd_1y"]] for rows in borrowers).groupby("rating")["pd_1y"].mean()
    order = list(dict.fromkeys([*grades, *others.sort_values().index, *_ENDS, "New"]))
    return pd.Series(np.arange(len(order)), order)


def _migration(month: MonthEnd) -> list[Grid | b.Facts | str]:
    if month.before is None:
        return [_NO_MONTH]
    start, end = (
        rows.assign(state=_states(rows)).groupby("firm_id").agg({"state": "first", "ead": "sum"})
        for rows in (month.before.borrowers, month.now.borrowers)
    )
    moves = start.join(end["state"].rename("to"), how="outer").assign(firms=1)
    moves["ead"] = moves["ead"].fillna(end["ead"])
    moves["state"] = moves["state"].fillna("New")
    fell = moves.index.isin(month.in_default) & (moves["state"] != "In default")
    moves["to"] = moves["to"].mask(fell, "In default").fillna("Left")
    ranks = _ranks(month.grades, month.before.borrowers, month.now.borrowers)
    note = f"Rows are the booked ratings of {month.before.as_of:%Y-%m}, and columns those of {month.now.as_of:%Y-%m}."
    titles = {"firms": "Borrowers"} | ({"ead": "Exposure"} if moves["ead"].any() else {})
    parts: list[Grid | b.Facts | str] = [f"{note} Exposures are last month's, but this month's for new borrowers."]
    for figure, title in titles.items():
        matrix = moves.pivot_table(figure, "state", "to", "sum").sort_index(key=ranks.reindex)
        matrix = matrix.sort_index(axis=1, key=ranks.reindex)
        matrix = pd.concat([matrix, matrix.sum(axis=1).rename("Total")], axis=1)
        matrix = pd.concat([matrix, matrix.sum().to_frame("Total").T])
        columns = [b.count(f"to {place}", name) for place, name in enumerate(matrix.columns)]
        matrix = matrix.set_axis([column.name for column in columns], axis=1).reset_index(names="from")
        parts.append(Grid(b.Table(title, matrix, [b.text("from"), *columns]), [-1]))
    return parts
