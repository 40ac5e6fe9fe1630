"""Fits a scorecard: transforms, then their weights by probit, then the final map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from statsmodels.discrete.discrete_model import Probit

from pdwatch.errors import PdwatchError
from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.fit_final_map import fit_final_map
from pdwatch.models.fit_transform import ShapeChoice, fit_transform
from pdwatch.models.scorecard import Dropped, Scorecard, Term, Transform

NO_DATA = "too little data"
FLAT = "no relation to default in the shape allowed"
WRONG_SIGN = "wrong sign"

# The standard deviation of the prior on each coefficient, chosen by cross-validation. It evens out the
# weights of correlated ratios. The final map undoes the shrinkage that they all share.
PRIOR_SPREAD = 0.15
# Many near pairs, not one far one: statsmodels' derivatives go wrong beyond a probit of about 8.
_PRIOR_PAIRS = 100


@dataclass(frozen=True)
class Candidate:
    name: str
    shape: ShapeChoice = "auto"
    zero_apart: bool = False


def fit_scorecard(
    values: Floats,
    defaulted: Floats,
    candidates: Sequence[Candidate],
    *,
    central_tendency: float | None = None,
    smoothing: float = 1.0,
    worst: Bools | None = None,
) -> Scorecard:
    """`values` is firms × candidates, and `defaulted` holds both 0 and 1.

    Cells marked `worst` don't shape their transform, and take its riskiest value.
    """
    worst = np.zeros(values.shape, dtype=bool) if worst is None else worst
    transforms: dict[str, Transform] = {}
    columns: dict[str, Floats] = {}
    dropped: list[Dropped] = []
    for candidate, inputs, marked in zip(candidates, values.T, worst.T, strict=True):
        transform = fit_transform(
            np.where(marked, np.nan, inputs),
            defaulted,
            shape=candidate.shape,
            zero_apart=candidate.zero_apart,
            smoothing=smoothing,
        )
        if transform is None:
            dropped.append(Dropped(variable=candidate.name, reason=NO_DATA))
        elif np.ptp((probits := transform.apply(inputs, marked))[~np.isnan(inputs)]) < 1e-6:
            dropped.append(Dropped(variable=candidate.name, reason=FLAT))
        else:
            transforms[candidate.name], columns[candidate.name] = transform, probits

    fitted = np.append(ndtri(defaulted.mean()), np.zeros(len(columns)))
    while columns:
        fitted = _fit_probit(list(columns.values()), defaulted, start=fitted)
        effects = fitted[1:] * [probits.std() for probits in columns.values()]
        if effects.min() > 0:
            break
        # One at a time: another's wrong sign may only have been offsetting this one.
        name = list(columns)[effects.argmin()]
        dropped.append(Dropped(variable=name, reason=WRONG_SIGN))
        del columns[name]
        fitted = np.delete(fitted, 1 + effects.argmin())

    coefficients = dict(zip(columns, fitted[1:].tolist(), strict=True))
    intercept = fitted[0] - sum(beta * columns[name].mean() for name, beta in coefficients.items())
    scores = np.full(len(values), intercept) + sum(beta * columns[n] for n, beta in coefficients.items())
    return Scorecard(
        variables=tuple(candidate.name for candidate in candidates),
        rows=len(defaulted),
        defaults=int(defaulted.sum()),
        central_tendency=central_tendency,
        intercept=intercept,
        terms=tuple(Term(variable=n, coefficient=b, transform=transforms[n]) for n, b in coefficients.items()),
        dropped=tuple(dropped),
        final_map=fit_final_map(scores, defaulted, central_tendency or defaulted.mean()),
    )


def _fit_probit(columns: list[Floats], defaulted: Floats, *, start: Floats) -> Floats:
    """The intercept and the coefficients of the centred columns.

    Each coefficient gets a prior around zero, in the form of added pairs of a defaulter and a survivor
    that are zero in every other column. It keeps the fit finite on separated samples and duplicate columns.
    """
    size = len(columns)
    design = np.column_stack([np.ones(len(defaulted)), *(probits - probits.mean() for probits in columns)])
    # A pair at distance d carries an information of 4·d²/π.
    distance = np.sqrt(np.pi / 4 / _PRIOR_PAIRS) / PRIOR_SPREAD
    prior = np.tile(np.eye(size, size + 1, k=1) * distance, (_PRIOR_PAIRS, 1))
    outcomes = np.concatenate([defaulted, np.ones(len(prior)), np.zeros(len(prior))])
    model = Probit(outcomes, np.vstack([design, prior, prior]), check_rank=False, hasconst=False)
    result = model.fit(start_params=start, method="newton", maxiter=100, disp=False)
    if not result.mle_retvals["converged"] or not np.isfinite(result.params).all():
        raise PdwatchError("The probit did not converge. Fit on fewer variables or more defaults.")
    return np.asarray(result.params)
