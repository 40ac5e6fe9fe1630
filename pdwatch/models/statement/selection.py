"""Chooses a statement model's variables from candidates, by forward steps."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pdwatch.models.arrays import Floats
from pdwatch.models.collinearity import VIF_AMBER, VIF_RED, correlations_of, inflation_factors

MOST_VARIABLES = 14


def select_variables(
    transformed: Floats, defaulted: Floats, groups: Sequence[str], least_gain: float, prior_spread: float
) -> list[int]:
    """Return the chosen columns' positions: first the best of each group, then whatever still adds enough.

    No step may give a variable the wrong sign or bring a VIF to amber, though a group's only choice may pass amber.
    Steps are judged on the quadratic approximation to the probit at the last fit, which spares a fit for every
    candidate. A group whose candidates all have the wrong sign still gets one, for the fit to drop and report.
    """
    design = np.column_stack([np.ones(len(defaulted)), transformed - transformed.mean(axis=0)])
    correlations = correlations_of(transformed)
    precision = np.append(0.0, np.full(len(groups), prior_spread**-2))
    fitted = np.append(ndtri(defaulted.mean()), np.zeros(len(groups)))
    chosen: list[int] = []

    def slopes(columns: Floats, at: list[int] | slice) -> tuple[Floats, Floats]:
        score = np.clip(design @ fitted, -7, 7)
        pds, density = ndtr(score), np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        scale = density / (pds * (1 - pds))
        weighted = columns * np.sqrt(scale * density)[:, None]
        gradient = columns.T @ ((defaulted - pds) * scale) - (precision * fitted)[at]
        return gradient, weighted.T @ weighted + np.diag(precision[at])

    def best(among: list[int], limit: float, least: float) -> int | None:
        gains = {}
        for candidate in among:
            together = [*chosen, candidate]
            at = [0, *(place + 1 for place in together)]
            step = np.linalg.solve(information[np.ix_(at, at)], gradient[at])
            vifs = inflation_factors(correlations[np.ix_(together, together)])
            if (fitted[at] + step)[1:].min() > 0 and vifs.max() < limit:
                gains[candidate] = float(step @ gradient[at]) / 2
        return max((c for c in gains if gains[c] > least), key=gains.__getitem__, default=None)

    while len(chosen) < MOST_VARIABLES:
        gradient, information = slopes(design, slice(None))
        others = [place for place in range(len(groups)) if place not in chosen]
        covered = {"other", *(groups[place] for place in chosen)}
        new = [place for place in others if groups[place] not in covered]
        steps = ((new, VIF_AMBER, 0.0), (new, VIF_RED, 0.0), (others, VIF_AMBER, least_gain))
        pick = next((found for step in steps if (found := best(*step)) is not None), None)
        if pick is None:
            break
        chosen.append(pick)
        at = [0, *(place + 1 for place in chosen)]
        columns = design[:, at]
        for _ in range(10):
            own_gradient, own_information = slopes(columns, at)
            move = np.linalg.solve(own_information, own_gradient)
            fitted[at] += move
            if move @ own_gradient < 0.5:
                break
    for place in np.argsort(-transformed.std(axis=0), kind="stable").tolist():
        together = [*chosen, place]
        is_bare = groups[place] not in {"other", *(groups[taken] for taken in chosen)}
        if is_bare and inflation_factors(correlations[np.ix_(together, together)]).max() < VIF_RED:
            chosen = together
    return sorted(chosen)
