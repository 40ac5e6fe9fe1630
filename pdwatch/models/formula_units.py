"""Tells from a variable's formula in which unit an analyst would quote it."""

import ast
from typing import Literal

Unit = Literal["percent", "points", "times", "logarithm", "number"]

_QUOTED_AS_MULTIPLES = {"current_liabilities", "interest_expense", "ebitda", "ebit"}
_QUOTED_AS_SHARES = {"total_assets", "total_liabilities", "equity", "sales", "net_income"}


def unit_of(formula: str) -> Unit:
    """Return the unit of a valid formula. It is a plain `number` wherever the formula's shape leaves doubt."""
    return _unit(ast.parse(" ".join(formula.split()), mode="eval").body)


def _unit(node: ast.expr) -> Unit:
    match node:
        case ast.Call(func=ast.Name(id="log"), args=[ast.Name() | ast.Call(func=ast.Name(id="real"))]):
            return "logarithm"
        case ast.Call(func=ast.Name(id="min" | "max" | "real" | "previous"), args=[first, *_]):
            return _unit(first)
        case ast.BinOp(left=left, op=ast.Sub(), right=ast.Constant(value=1)) if _unit(left) in ("percent", "times"):
            return "percent"
        case ast.BinOp(left=left, op=ast.Sub(), right=right) if _unit(left) == _unit(right) == "percent":
            return "points"
        case ast.BinOp(op=ast.Div(), right=denominator) if not _is_scaled(node):
            items = {part.id for part in ast.walk(denominator) if isinstance(part, ast.Name)}
            if items & _QUOTED_AS_SHARES:
                return "percent"
            if items & _QUOTED_AS_MULTIPLES:
                return "times"
    return "number"


def _is_scaled(node: ast.expr) -> bool:
    """Tell whether it has a constant such as 100 or 365. Those of an average or of inflation are 1 and 2."""
    return any(isinstance(part, ast.Constant) and part.value not in (1, 2) for part in ast.walk(node))
