"""Merton's distance to default: equity is a one-year call on the assets, struck at the default point."""

from dataclasses import dataclass
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike

from pdwatch.errors import InputError
from pdwatch.models.arguments import as_floats, check_paired
from pdwatch.models.arrays import Floats, Ints, Texts
from pdwatch.models.market import merton_kernel as kernel

_REASONS = {
    kernel.SOLVED: None,
    kernel.NO_DEFAULT_POINT: "no default point",
    kernel.NO_LIABILITIES: "no liabilities",
    kernel.NO_RATE: "no risk-free rate",
    kernel.NO_EQUITY: "no positive equity value",
    kernel.TOO_FEW: "too few prices",
    kernel.NO_VOL: "no equity volatility",
    kernel.FLAT: "flat price",
    kernel.UNSETTLED: "no convergence",
}
_REASON_OF_STATUS = np.array([_REASONS[status] for status in range(len(_REASONS))], dtype=object)

# Without OpenMP or TBB, Numba aborts the process when two threads enter a parallel kernel at once.
_KERNEL_LOCK = Lock()


@dataclass(frozen=True)
class Assets:
    """The solution, as scalars for one firm or arrays for several. An unsolved firm has NaN values and a `reason`."""

    asset_value: float | Floats
    asset_vol: float | Floats
    dd: float | Floats
    reason: str | Texts | None


def default_point(total_liabilities: ArrayLike, current_liabilities: ArrayLike) -> Floats:
    """Return current liabilities plus half of the rest, or three quarters of the total where the split is missing.

    Current liabilities of zero or less count as missing, which is how feeds report a balance sheet that has
    no such split. Above the total, they count as the total. A missing or negative total gives NaN.
    """
    total, current = _aligned(total_liabilities=total_liabilities, current_liabilities=current_liabilities)
    total = np.where(np.isfinite(total) & (total >= 0), total, np.nan)
    is_split = np.isfinite(current) & (current > 0)
    return np.where(is_split, (np.minimum(current, total) + total) / 2, 0.75 * total)


def solve_assets(equity: ArrayLike, equity_vol: ArrayLike, default_point: ArrayLike, rate: ArrayLike) -> Assets:
    """Return the assets and their volatility that give one date's equity value and annual equity volatility."""
    check_paired(equity=equity, equity_vol=equity_vol, default_point=default_point, rate=rate)
    given = _aligned(equity=equity, equity_vol=equity_vol, default_point=default_point, rate=rate)
    equity, equity_vol, default_point, rate = (values.flatten() for values in given)
    strike, status = _strike(default_point, rate)
    with np.errstate(over="ignore"):
        cover = equity / strike
    status = np.select(
        [
            status != kernel.SOLVED,
            ~(np.isfinite(cover) & (cover > 0)),
            ~(np.isfinite(equity_vol) & (equity_vol >= 0)),
            equity_vol < kernel.FLAT_VOL,
        ],
        [status, kernel.NO_EQUITY, kernel.NO_VOL, kernel.FLAT],
        kernel.SOLVED,
    )
    x, vol = np.full((2, len(status)), np.nan)
    with _KERNEL_LOCK:
        kernel.solve_dates(cover, equity_vol, x, vol, status)
    return _assets(x, vol, strike, status, given[0].shape)


def estimate_assets(equity_paths: ArrayLike, default_point: ArrayLike, rate: ArrayLike) -> Assets:
    """Return the last day's assets, and the asset volatility that is consistent with the path of the assets.

    `equity_paths` holds daily equity values, firms × days, or days alone for one firm. NaN days are skipped,
    so a change across a gap counts as one day's. `default_point` and `rate` are scalars or one per firm.
    """
    paths = _numbers(equity_paths, "equity_paths")
    if paths.ndim not in (1, 2):
        raise InputError(f"equity_paths has shape {paths.shape}. Give firms × days, or one firm's days.")
    check_paired(equity_paths=equity_paths if paths.ndim == 2 else None, default_point=default_point, rate=rate)
    shape = paths.shape[:-1]
    paths = np.require(np.atleast_2d(paths), requirements=["C", "W"])
    strike, status = _strike(_per_firm(default_point, "default_point", len(paths)), _per_firm(rate, "rate", len(paths)))
    x, vol = np.full((2, len(status)), np.nan)
    with _KERNEL_LOCK:
        kernel.solve_paths(paths, strike, x, vol, status)
    return _assets(x, vol, strike, status, shape)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return as_floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length. Use NaN for gaps.") from error


def _aligned(**given: ArrayLike) -> tuple[Floats, ...]:
    arrays = {name: _numbers(values, name) for name, values in given.items()}
    # Full broadcasting would turn a column beside a row into a square of firms that don't exist.
    if len({array.shape for array in arrays.values() if array.size != 1}) > 1:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes differ: {shapes}. Give each as a scalar or as one value per firm.")
    return tuple(np.broadcast_arrays(*arrays.values()))


def _per_firm(values: ArrayLike, name: str, firms: int) -> Floats:
    array = _numbers(values, name)
    if array.shape not in ((), (1,), (firms,)):
        raise InputError(
            f"{name} has shape {array.shape}, but equity_paths has {firms} firm(s). "
            "Give a scalar or one value per firm, with the firms as the rows of equity_paths."
        )
    return np.broadcast_to(array, firms)


def _strike(default_point: Floats, rate: Floats) -> tuple[Floats, Ints]:
    """Return the discounted default point, and the status of the firms that have none."""
    status = np.select(
        [~np.isfinite(default_point), default_point <= 0, ~np.isfinite(rate)],
        [kernel.NO_DEFAULT_POINT, kernel.NO_LIABILITIES, kernel.NO_RATE],
        kernel.SOLVED,
    )
    with np.errstate(all="ignore"):
        return np.where(status == kernel.SOLVED, default_point * np.exp(-rate), np.nan), status


def _assets(x: Floats, vol: Floats, strike: Floats, status: Ints, shape: tuple[int, ...]) -> Assets:
    value, dd = strike * np.exp(x), x / vol - vol / 2
    is_solved = np.isfinite(value) & np.isfinite(dd)
    reason = _REASON_OF_STATUS[np.where((status == kernel.SOLVED) & ~is_solved, kernel.UNSETTLED, status)]
    value, vol, dd = (np.where(is_solved, values, np.nan) for values in (value, vol, dd))
    if not shape:
        return Assets(float(value[0]), float(vol[0]), float(dd[0]), reason[0])
    return Assets(value.reshape(shape), vol.reshape(shape), dd.reshape(shape), reason.reshape(shape))
