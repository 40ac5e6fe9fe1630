"""Times the paired accuracy test beside riskvalidation, and the default-count distribution beside a simulation."""

import math
import sys
import time
from collections.abc import Callable

import numpy as np
from riskvalidation.validation.discrimination import disc_delong
from scipy.special import ndtr, ndtri

from pdwatch import compare_accuracy, default_count_distribution
from pdwatch.models.arrays import Floats

ROWS, CORRELATION, DRAWS = 1_000_000, 0.08, 200_000
BAND_WIDTH = 0.04  # on the probit scale
LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
LEAST_SPEED_UP, MOST_SECONDS, MOST_ERROR = 2, 1, 0.005


def best_of_five(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def paired_test(pds: Floats, rng: np.random.Generator) -> dict[str, bool]:
    defaulted = rng.random(ROWS) < pds
    first, second = (ndtr(ndtri(pds) + rng.normal(0, 0.3, ROWS)) for _ in range(2))
    ours, theirs = compare_accuracy(first, second, defaulted), disc_delong(first, second, defaulted)
    own = best_of_five(lambda: compare_accuracy(first, second, defaulted))
    peer = best_of_five(lambda: disc_delong(first, second, defaulted))
    print(f"Paired test, {ROWS:,} rows and {ours.defaults:,} defaults: {own:.3f} s; riskvalidation {peer:.3f} s")
    print(f"  {peer / own:.1f} times as fast; p-values {ours.p_value:.9f} and {theirs.p_value:.9f}")
    return {"speed-up": peer / own >= LEAST_SPEED_UP, "equal p-values": math.isclose(ours.p_value, theirs.p_value)}


def simulated_counts(pds: Floats, rng: np.random.Generator) -> Floats:
    """One shock from each equally likely stratum, and then a binomial draw for each narrow band of PDs."""
    ordered = np.sort(pds)
    bands = np.split(ordered, np.flatnonzero(np.diff(np.floor(ndtri(ordered) / BAND_WIDTH))) + 1)
    shocks = ndtri((np.arange(DRAWS) + rng.random(DRAWS)) / DRAWS)
    counts = np.zeros(DRAWS)
    for band in bands:
        given = ndtr((ndtri(band.mean()) - math.sqrt(CORRELATION) * shocks) / math.sqrt(1 - CORRELATION))
        counts += rng.binomial(len(band), given)
    return counts


def count_distribution(pds: Floats, rng: np.random.Generator) -> dict[str, bool]:
    seconds = best_of_five(lambda: default_count_distribution(pds, CORRELATION))
    ours = np.searchsorted(default_count_distribution(pds, CORRELATION).cumsum(), LEVELS)
    simulated = np.quantile(simulated_counts(pds, rng), LEVELS)
    error = abs(ours / simulated - 1).max()
    print(f"Default-count distribution, {len(np.unique(pds)):,} different PDs: {seconds:.3f} s")
    for level, own, drawn in zip(LEVELS, ours, simulated, strict=True):
        print(f"  {level:.1%} point: {own:,}; in {DRAWS:,} simulated years {drawn:,.0f}")
    print(f"  largest difference {error:.2%}")
    return {"time": seconds < MOST_SECONDS, "quantiles": error <= MOST_ERROR}


def main() -> None:
    rng = np.random.default_rng(0)
    pds = ndtr(rng.normal(-2.4, 0.6, ROWS))
    met = paired_test(pds, rng) | count_distribution(pds, rng)
    if missed := [target for target, is_met in met.items() if not is_met]:
        sys.exit(f"Missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
