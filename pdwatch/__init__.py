"""Keeps a lender's default probabilities current, and shows whether they can still be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pdwatch import telemetry
from pdwatch.errors import InputError, PdwatchError
from pdwatch.version import VERSION

if TYPE_CHECKING:
    from pdwatch.models.market.distance_to_default import estimate_assets, solve_assets
    from pdwatch.models.statement.transform_probit import TransformProbit
    from pdwatch.models.term_structure import term_structure
    from pdwatch.validation.accuracy_calls import accuracy_ratio, compare_accuracy
    from pdwatch.validation.default_counts import default_count_distribution
    from pdwatch.validation.stability import population_stability
    from pdwatch.workspace import Workspace

__version__ = VERSION

__all__ = [
    "InputError",
    "PdwatchError",
    "TransformProbit",
    "Workspace",
    "accuracy_ratio",
    "compare_accuracy",
    "default_count_distribution",
    "estimate_assets",
    "population_stability",
    "solve_assets",
    "term_structure",
]

# Imported on first use, so that `import pdwatch` doesn't pay for Numba, SciPy or DuckDB.
_HOMES = {
    "TransformProbit": "models.statement.transform_probit",
    "Workspace": "workspace",
    "accuracy_ratio": "validation.accuracy_calls",
    "compare_accuracy": "validation.accuracy_calls",
    "default_count_distribution": "validation.default_counts",
    "estimate_assets": "models.market.distance_to_default",
    "population_stability": "validation.stability",
    "solve_assets": "models.market.distance_to_default",
    "term_structure": "models.term_structure",
}

telemetry.turn_off()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdwatch' has no attribute {name!r}")
    return getattr(import_module(f"pdwatch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
