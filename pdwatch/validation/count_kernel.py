"""The compiled characteristic function of a count of defaults.

Nothing is compiled with `fastmath`: reordered sums would make a result depend on the processor.
"""

import cmath
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pdwatch.models.arrays import Floats

_SERIES_RATIO = 0.6
_MOST_TERMS = 160
"""At that ratio, so many terms reach e^-36 for 1e19 firms."""

_Function = TypeVar("_Function")
_compiled: Callable[[_Function], _Function] = njit(cache=True, error_model="numpy")


@_compiled
def mixed_spectrum(
    pds: Floats, firms: Floats, weights: Floats, variances: Floats, angles: Floats, first: int, negligible: float
) -> NDArray[np.complex128]:
    """Return the characteristic function of the defaults beyond the `first`, as a weighted sum over the rows of PDs.

    For one row its logarithm is Σ firms·ln(1 + p·w) + i·first·t, with w = e^(−it) − 1 at each of the rising angles t.
    Most of that sum comes from the logarithm's series, whose sums of powers of the PDs serve every angle.
    """
    spectrum, sums = np.zeros(len(angles), np.complex128), np.empty(_MOST_TERMS)
    w_real, w_imag, real, imag = np.empty((4, len(angles)))
    for at, angle in enumerate(angles):
        w_real[at], w_imag[at] = -2 * math.sin(angle / 2) ** 2, -math.sin(angle)
    for row in range(len(pds)):
        # The function is at most exp(−variance·(1 − cos t)), so a large variance needs few angles.
        used = 1
        while used < len(angles) and -variances[row] * w_real[used] <= negligible:
            used += 1
        widest = math.sqrt(-2 * w_real[used - 1])
        terms = _sum_powers(pds[row], firms, widest, math.exp(-negligible), sums)
        for at in range(used):
            real[at] = imag[at] = 0.0
        for term in range(terms, 0, -1):  # Horner's rule
            coefficient = sums[term - 1] / term
            for at in range(used):
                left, right = coefficient - real[at], -imag[at]
                real[at], imag[at] = left * w_real[at] - right * w_imag[at], left * w_imag[at] + right * w_real[at]
        for place, pd in enumerate(pds[row]):
            for at in range(used if pd * widest >= _SERIES_RATIO else 0):
                real[at] += firms[place] / 2 * math.log1p(max(2 * pd * (1 - pd) * w_real[at], -1.0))
                imag[at] += firms[place] * math.atan2(pd * w_imag[at], 1 + pd * w_real[at])
        for at in range(used):
            spectrum[at] += cmath.rect(weights[row] * math.exp(real[at]), imag[at] + first * angles[at])
    return spectrum


@_compiled
def _sum_powers(pds: Floats, firms: Floats, widest: float, smallest: float, sums: Floats) -> int:
    """Put Σ firms·p, Σ firms·p² and so on in `sums`, for the PDs whose series converge quickly. Return how many.

    Each PD's series ends once its term at the `widest` w is under the `smallest` that matters.
    """
    terms = 0
    for term in range(len(sums)):
        sums[term] = 0.0
    for place, pd in enumerate(pds):
        power = size = firms[place]
        term = 0
        while pd * widest < _SERIES_RATIO and size > smallest:
            power, size = power * pd, size * (pd * widest)
            sums[term] += power
            term += 1
        terms = max(terms, term)
    return terms
