"""Fits a scorecard: transforms, then their weights by probit, then the final map."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from statsmodels.discrete.discrete_model import Probit

from pdwatch.errors import PdwatchError
from pdwatch.models.arrays import Bools, Floats, Texts
from pdwatch.models.fit_final_map import fit_final_map
from pdwatch.models.statement.fit_transform import fit_transform
from pdwatch.models.statement.scorecard import Dropped, Scorecard, ShapeChoice, Term, Transform
from pdwatch.models.statement.selection import select_variables

NO_DATA = "too little data"
FLAT = "no relation to default in the shape allowed"
WRONG_SIGN = "wrong sign"

# The standard deviation of the prior on each coefficient, chosen by cross-validation. It evens out the
# weights of correlated ratios. The final map undoes the shrinkage that they all share.
PRIOR_SPREAD = 0.15
# Many near pairs, not one far one: statsmodels' derivatives go wrong beyond a probit of about 8.
_PRIOR_PAIRS = 100
MOST_SECTORS, FEWEST_IN_A_SECTOR = 40, 30


@dataclass(frozen=True)
class Regressor:
    name: str
    shape: ShapeChoice = "auto"
    zero_apart: bool = False


@dataclass(frozen=True)
class Prepared:
    """The candidates' transforms, and their values on the sample."""

    names: tuple[str, ...]
    transforms: dict[str, Transform]
    columns: dict[str, Floats]
    dropped: tuple[Dropped, ...]

    def selected(self, defaulted: Floats, groups: Mapping[str, str], least_gain: float) -> "Prepared":
        """Keep only the candidates that forward selection takes, from among the names in `groups`."""
        names = [name for name in self.columns if name in groups]
        if names:
            columns = np.column_stack([self.columns[name] for name in names])
            places = select_variables(columns, defaulted, [groups[name] for name in names], least_gain, PRIOR_SPREAD)
            names = [names[place] for place in places]
        return Prepared(tuple(names), self.transforms, {name: self.columns[name] for name in names}, ())


def fit_scorecard(
    values: Floats,
    defaulted: Floats,
    candidates: Sequence[Regressor],
    *,
    central_tendency: float | None = None,
    smoothing: float = 1.0,
) -> Scorecard:
    """Fit a scorecard. `values` is firms × candidates, and `defaulted` holds both 0 and 1."""
    prepared = prepare(values, defaulted, candidates, smoothing=smoothing)
    return weigh(prepared, defaulted, central_tendency=central_tendency)


def prepare(
    values: Floats,
    defaulted: Floats,
    candidates: Sequence[Regressor],
    *,
    smoothing: float = 1.0,
    worst: Bools | None = None,
) -> Prepared:
    """Fit each candidate's transform. Cells marked `worst` don't shape it, and take its riskiest value."""
    worst = np.zeros(values.shape, dtype=bool) if worst is None else worst
    transforms: dict[str, Transform] = {}
    columns: dict[str, Floats] = {}
    dropped: list[Dropped] = []
    for candidate, inputs, marked in zip(candidates, values.T.copy(), worst.T.copy(), strict=True):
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
    return Prepared(tuple(candidate.name for candidate in candidates), transforms, columns, tuple(dropped))


def weigh(
    prepared: Prepared, defaulted: Floats, *, central_tendency: float | None = None, sectors: Texts | None = None
) -> Scorecard:
    """Fit the weights, the effects of the rows' `sectors` if they are given, and the final map."""
    columns, dropped = dict(prepared.columns), list(prepared.dropped)
    indicators = _indicators(sectors) if sectors is not None and columns else {}
    fitted = np.append(ndtri(defaulted.mean()), np.zeros(len(columns) + len(indicators)))
    while columns:
        fitted = _fit_probit([*columns.values(), *indicators.values()], defaulted, start=fitted)
        effects = fitted[1 : 1 + len(columns)] * [probits.std() for probits in columns.values()]
        if effects.min() > 0:
            break
        # One at a time: another's wrong sign may only have been offsetting this one.
        name = list(columns)[effects.argmin()]
        dropped.append(Dropped(variable=name, reason=WRONG_SIGN))
        del columns[name]
        fitted = np.delete(fitted, 1 + effects.argmin())

    betas = fitted[1:].tolist()
    parts = [beta * inputs for beta, inputs in zip(betas, [*columns.values(), *indicators.values()], strict=True)]
    intercept = fitted[0] - sum(part.mean() for part in parts)
    scores = np.full(len(defaulted), intercept) + sum(parts)
    return Scorecard(
        variables=prepared.names,
        rows=len(defaulted),
        defaults=int(defaulted.sum()),
        central_tendency=central_tendency,
        intercept=intercept,
        terms=tuple(
            Term(variable=name, coefficient=beta, transform=prepared.transforms[name], mean=columns[name].mean())
            for name, beta in zip(columns, betas, strict=False)
        ),
        dropped=tuple(dropped),
        final_map=fit_final_map(scores, defaulted, central_tendency or defaulted.mean()),
        sector_effects=dict(zip(indicators, betas[len(columns) :], strict=True)),
    )


def _indicators(sectors: Texts) -> dict[str, Floats]:
    """Return an indicator for each of the largest sectors. None is the base: the prior draws them all to zero."""
    counts = Counter(sectors[sectors != ""].tolist())
    names = sorted(name for name, rows in counts.most_common(MOST_SECTORS) if rows >= FEWEST_IN_A_SECTOR)
    return {name: (sectors == name).astype(np.float64) for name in names} if len(names) > 1 else {}


def _fit_probit(columns: list[Floats], defaulted: Floats, *, start: Floats) -> Floats:
    """Return the intercept and the coefficients of the centred columns.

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
