"""Variables as formulas over statement items. A formula is parsed and walked, never executed."""

import ast
import re
import sys
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import AfterValidator

from pdwatch.errors import InputError
from pdwatch.models.arrays import Bools, Floats

if TYPE_CHECKING:
    import pandas as pd

MAX_LENGTH = 500
MAX_DEPTH = 25
_GRAMMAR = (
    "Use statement items, numbers, + - * /, previous(), real(), inflation(), column(), log(), abs(), min() and max()"
)
_OPERATORS: dict[type[ast.operator], str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}

_PROVIDED = frozenset({"age_years", "cpi", "base_cpi"})
# Frames hold these beside the items, so a loaded column of the same name goes by another.
_TAKEN = frozenset(
    {"firm", "firm_id", "known_on", "period_end", "recent", "outdated", "short_period", "audited", "batch_id"}
    | {"sector", "region", "country", "source", "exited", "under_offer", "in_default", "in_book", "reason", "dd"}
    | {"z", "region_z", "defaulted_on", "default_known_on", "rating_notch", "rating_known_on", "sovereign_notch"}
    | {"dollars_per_unit", "base_cpi_date", "pd_floor", "pd_cap", "statement_pd", "newer_interim"}
)


def item_name(heading: str) -> str:
    """Return the name under which a user's own column is loaded. `Cash %` is `cash_pct`, and never the cash."""
    text = unicodedata.normalize("NFC", heading).lower().replace("%", " pct")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def frame_name(item: str) -> str:
    """Return the name of an item's column in the frames that models read."""
    return f"item:{item}" if item in _TAKEN else item


def column(statements: "pd.DataFrame", name: str) -> Floats:
    """Return a numeric column. An absent one is all missing, and so is an amount that is not finite."""
    if name not in statements:
        return np.full(len(statements), np.nan)
    given = statements[name]
    values = given.values if given.dtype == np.float64 else given.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values


def _divide(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, counting a denominator under zero as zero, so that it never flips the ratio's sign."""
    ratio = numerator / np.abs(np.maximum(denominator, 0.0))
    ratio[(numerator == 0) & (denominator < 0)] = 0
    return np.asarray(ratio)


_OPERATIONS: dict[str, Callable[..., Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _divide,
    "negate": np.negative,
    "abs": np.abs,
    "log": lambda values: np.log(np.maximum(values, 0.0)),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}


@dataclass(frozen=True)
class _Item:
    name: str = ""
    prefix: str = ""
    real: bool = False


@dataclass(frozen=True)
class _Operation:
    name: str
    operands: tuple["_Node", ...]


_Node = float | _Item | _Operation
_INFLATION = _Operation("inflation", ())


@dataclass(frozen=True)
class Evaluation:
    values: Floats
    """NaN where an item is missing or a ratio is 0/0. Infinite over a denominator of zero or less."""
    negative_denominator: Bools
    """Such a ratio has no meaning (a return on negative equity), whatever its value here."""
    nominal: Bools
    """The formula asks for constant money, but the row lacks a price index."""


@dataclass(frozen=True)
class Formula:
    """A variable's formula, as `parse_formula` makes it."""

    text: str
    _root: _Node

    @property
    def items(self) -> frozenset[str]:
        """Return the statement items that it reads, of this year or last."""
        return frozenset(item.name for item in _leaves(self._root)) - _PROVIDED

    @property
    def needs_price_base(self) -> bool:
        return any(item.real for item in _leaves(self._root))

    def evaluate(self, statements: "pd.DataFrame") -> Evaluation:
        rows = len(statements)
        deflators = {
            prefix: _deflator(statements, prefix)
            for prefix in {item.prefix for item in _leaves(self._root) if item.real}
        }
        # One index without the other would compare constant money with nominal money.
        nominal = np.zeros(rows, dtype=bool)
        for deflator in deflators.values():
            nominal |= np.isnan(deflator)
        negative = np.zeros(rows, dtype=bool)
        unindexed = np.zeros(rows, dtype=bool)

        def value_of(node: _Node, operands: list[Floats]) -> Floats:
            if node is _INFLATION:
                rate = column(statements, "cpi") / column(statements, "previous_cpi") - 1
                unindexed[np.isnan(rate)] = True
                return np.where(unindexed, 0.0, rate)
            if isinstance(node, _Item):
                amount = column(statements, node.prefix + frame_name(node.name))
                return np.where(nominal, amount, amount * deflators[node.prefix]) if node.real else amount
            if isinstance(node, _Operation):
                if node.name == "/":
                    negative[operands[1] < 0] = True
                return _OPERATIONS[node.name](*operands)
            return np.full(rows, node)

        with np.errstate(all="ignore"):
            values = _from_the_leaves_up(self._root, value_of)
        present = ~np.isnan(values)
        return Evaluation(values, negative & present, (nominal | unindexed) & present)


def _from_the_leaves_up(node: _Node, value_of: Callable[[_Node, list[Floats]], Floats]) -> Floats:
    """Work out a formula. An inner function that called itself would keep the statements in memory afterwards."""
    operands = node.operands if isinstance(node, _Operation) else ()
    return value_of(node, [_from_the_leaves_up(operand, value_of) for operand in operands])


def _deflator(statements: "pd.DataFrame", prefix: str) -> Floats:
    base, index = column(statements, "base_cpi"), column(statements, prefix + "cpi")
    return np.where(base > 0, base, np.nan) / np.where(index > 0, index, np.nan)


def _leaves(node: _Node) -> list[_Item]:
    if isinstance(node, _Operation):
        return [item for operand in node.operands for item in _leaves(operand)]
    return [node] if isinstance(node, _Item) else []


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    """Parse a formula, and refuse anything but arithmetic on statement items."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula {text[:40]!r}... has over {MAX_LENGTH} characters. Shorten it.")
    try:
        if "#" in text:
            raise InputError("the rest of it after '#' would be ignored")
        root = _translate(ast.parse(" ".join(text.split()), mode="eval").body, _Item(), 0)
        if not _leaves(root):
            raise InputError("it names no statement item")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = error if isinstance(error, InputError) else "it is not well formed"
        raise InputError(f"The formula {text!r} can't be used: {cause}. {_GRAMMAR}.") from None
    return Formula(text, root)


def _translate(node: ast.expr, context: _Item, depth: int) -> _Node:
    """Turn a syntax tree into a formula. `context` holds the effect of any enclosing previous() and real()."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested over {MAX_DEPTH} deep")

    def apply(name: str, *operands: ast.expr) -> _Operation:
        return _Operation(name, tuple(_translate(operand, context, depth + 1) for operand in operands))

    match node:
        case ast.Constant(value=int() | float() as number) if (
            not isinstance(number, bool) and number <= sys.float_info.max
        ):
            return float(number)
        case ast.Name(id=name) if name.startswith("previous_"):
            raise InputError(f"last year's item is written previous({name.removeprefix('previous_')})")
        case ast.Name(id=name) if name != "sector":
            return replace(context, name=name.lower())
        case ast.Call(func=ast.Name(id="column"), args=[ast.Constant(value=str() as name)], keywords=[]) if name:
            return replace(context, name=item_name(name))
        case ast.Call(func=ast.Name(id="inflation"), args=[], keywords=[]) if not context.prefix:
            return _INFLATION
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return apply("negate", operand)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _translate(operand, context, depth + 1)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], left, right)
        case ast.Call(func=ast.Name(id="previous"), args=[operand], keywords=[]):
            if context.prefix:
                raise InputError("previous() goes back one year only")
            return _translate(operand, replace(context, prefix="previous_"), depth + 1)
        case ast.Call(func=ast.Name(id="real"), args=[operand], keywords=[]):
            return _translate(operand, replace(context, real=True), depth + 1)
        case ast.Call(func=ast.Name(id="log" | "abs" as name), args=[operand], keywords=[]):
            return apply(name, operand)
        case ast.Call(func=ast.Name(id="min" | "max" as name), args=[_, _, *_] as operands, keywords=[]):
            return apply(name, *operands)
    raise InputError(f"{ast.unparse(node)!r} is not allowed")


FormulaText = Annotated[str, AfterValidator(lambda text: parse_formula(text).text)]
"""A document's field that holds a formula, checked when the document is read."""
