"""A smooth curve of default rates on the probit scale, by penalised likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from pdwatch.models.arrays import Floats

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Counts:
    """Defaulters and survivors at each knot. Fractional, as a row is shared between two knots."""

    defaults: Floats
    survivors: Floats

    def log_likelihood(self, probits: Floats) -> float:
        return float(self.defaults @ log_ndtr(probits) + self.survivors @ log_ndtr(-probits))


@dataclass(frozen=True)
class Curve:
    probits: Floats
    information: Floats
    """How firmly the data at each knot holds its probit."""


def count_at_knots(values: Floats, defaulted: Floats, knots: Floats) -> Counts:
    """Share each row between the knots on either side of it, by nearness."""
    place = np.interp(values, knots, np.arange(len(knots)))
    left = place.astype(np.int64)
    to_right = place - left

    def total(rows: Floats) -> Floats:
        size = len(knots) + 1
        shared = np.bincount(left, rows * (1 - to_right), size) + np.bincount(left + 1, rows * to_right, size)
        return np.asarray(shared[:-1], dtype=np.float64)

    return Counts(total(defaulted), total(1 - defaulted))


def smooth_rates(positions: Floats, counts: Counts, *, stiffness: float, flatness: float) -> Curve:
    """Maximise the likelihood less ½·stiffness·∫f″² and ½·flatness·∫f′². Both outcomes must occur.

    The penalties don't grow with the sample, so few defaults give a straight line and many give detail.
    `flatness` keeps the curve finite where the defaulters lie wholly to one side.
    """
    steps = np.diff(positions)
    slope = np.diff(np.eye(len(positions)), axis=0) / steps[:, None]
    bend = np.diff(slope, axis=0)
    penalty = stiffness * (bend.T / ((steps[1:] + steps[:-1]) / 2)) @ bend
    penalty += flatness * (slope.T * steps) @ slope

    def objective(probits: Floats) -> float:
        return counts.log_likelihood(probits) - float(probits @ penalty @ probits) / 2

    rate = counts.defaults.sum() / (counts.defaults + counts.survivors).sum()
    probits = np.full(len(positions), ndtri(rate))
    for _ in range(100):
        log_density = -(probits**2) / 2 - _LOG_ROOT_TWO_PI
        up, down = np.exp(log_density - log_ndtr(probits)), np.exp(log_density - log_ndtr(-probits))
        gradient = counts.defaults * up - counts.survivors * down - penalty @ probits
        curvature = counts.defaults * up * (up + probits) + counts.survivors * down * (down - probits)
        step = np.linalg.solve(np.diag(curvature) + penalty, gradient)
        while np.abs(step).max() > 1e-3 and objective(probits + step) < objective(probits):
            step /= 2
        probits = probits + step
        if np.abs(step).max() < 1e-8:
            break
    return Curve(probits, (counts.defaults + counts.survivors) * up * down)
