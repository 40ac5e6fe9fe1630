"""Time the distance-to-default kernel beside vectorised NumPy and the package merton, and check that they agree."""

import sys
import time

import numba
import numpy as np
from merton.calibration.vassalou_xing import vassalou_xing
from scipy.special import ndtr

from pdwatch import estimate_assets

FIRMS, MERTON_FIRMS = 10_000, 50
RATE = 0.02
REQUIRED_SPEEDUP = 5


def listed_firms(firms, days=253):
    """A year of equity values, with leverage and volatility spread about as widely as on an exchange."""
    rng = np.random.default_rng(1)
    equity_vol = np.exp(rng.normal(np.log(0.4), 0.5, (firms, 1)))
    returns = equity_vol / np.sqrt(252) * rng.standard_t(5, (firms, days)) * np.sqrt(3 / 5)
    paths = 1e9 * np.exp(returns.cumsum(axis=1))
    return paths, paths[:, -1] * np.exp(rng.normal(-0.8, 1.5, firms))


def invert(equity, vol, assets):
    """Newton's method on all days at once, from the last answer, dropping firms as they settle."""
    live = np.arange(len(equity))
    while len(live):
        value, sigma = assets[live], vol[live, None]
        d1 = np.log(value) / sigma + sigma / 2
        # The Newton step, with the terms in V·Φ(d1) cancelled by hand.
        assets[live] = better = (equity[live] + ndtr(d1 - sigma)) / ndtr(d1)
        live = live[np.abs(better / value - 1).max(axis=1) > 1e-5 * sigma[:, 0]]
    return assets


def numpy_block(paths, default_point, rate):
    equity = paths / (default_point * np.exp(-rate))[:, None]
    assets = equity + 1
    vol = np.diff(np.log(assets)).std(axis=1, ddof=1) * np.sqrt(252)
    live = np.arange(len(equity))
    while len(live):
        assets[live] = solved = invert(equity[live], vol[live], assets[live])
        implied = np.diff(np.log(solved)).std(axis=1, ddof=1) * np.sqrt(252)
        moved = np.abs(implied - vol[live])
        vol[live] = implied
        live = live[moved >= 1e-6]
    return np.log(invert(equity[:, -1:], vol, assets[:, -1:])[:, 0]) / vol - vol / 2


def numpy_dd(paths, default_point, rate, block=250):
    """In blocks that stay in the processor's cache, which is faster than all firms at once."""
    starts = range(0, len(paths), block)
    return np.concatenate([numpy_block(paths[i : i + block], default_point[i : i + block], rate) for i in starts])


def merton_vols(paths, default_point, rate):
    """The package solves one firm at a time."""
    firms = zip(paths, default_point, strict=True)
    return np.array([vassalou_xing(equity=path, debt=debt, rf=rate, T=1.0).asset_vol for path, debt in firms])


def best_time(work, repeats=5):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def main():
    paths, default_point = listed_firms(FIRMS)
    estimate_assets(paths[:2], default_point[:2], RATE)
    baseline, expected = best_time(lambda: numpy_dd(paths, default_point, RATE))
    print(f"Distance to default: {FIRMS:,} firms, {paths.shape[1]} days, best of five")
    print(f"  {'NumPy':<22}{FIRMS / baseline:>9,.0f} firms/s")
    for threads in sorted({1, numba.get_num_threads()}):
        numba.set_num_threads(threads)
        seconds, dd = best_time(lambda: estimate_assets(paths, default_point, RATE).dd)
        label = f"kernel, {threads} thread(s)"
        print(f"  {label:<22}{FIRMS / seconds:>9,.0f} firms/s  {baseline / seconds:.1f}x")
    difference = np.abs(dd - expected).max()
    print(f"  largest difference in DD: {difference:.1e}")
    few = paths[:MERTON_FIRMS], default_point[:MERTON_FIRMS], RATE
    merton_seconds, vols = best_time(lambda: merton_vols(*few), repeats=1)
    apart = np.abs(estimate_assets(*few).asset_vol - vols).max()
    print(f"  {'merton':<22}{MERTON_FIRMS / merton_seconds:>9,.0f} firms/s, on {MERTON_FIRMS} firms")
    print(f"  largest difference in asset volatility: {apart:.1e}")
    # The NumPy version stops at a move of 1e-6 in σ, a little short of the fixed point.
    if not (difference < 1e-3 and apart < 1e-4):
        sys.exit("The kernel and a peer disagree.")
    if baseline / seconds < REQUIRED_SPEEDUP:
        sys.exit(f"The kernel is less than {REQUIRED_SPEEDUP} times as fast as the NumPy version.")


if __name__ == "__main__":
    main()
