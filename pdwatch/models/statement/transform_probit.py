"""The statement model for one horizon, as a scikit-learn classifier."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from pdwatch.errors import InputError
from pdwatch.models.arguments import check_paired, warn_of_doubt
from pdwatch.models.arrays import Floats
from pdwatch.models.statement.fit_scorecard import Regressor, fit_scorecard
from pdwatch.models.statement.scorecard import ShapeChoice

_WORDS_FOR_DEFAULT = {"bad", "bankrupt", "d", "default", "defaulted", "delinquent", "distressed", "fail", "failed"}


class TransformProbit(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A probit on each variable's smoothed default rate, mapped to observed default rates.

    `X` needs no scaling or trimming. NaN takes a neutral value, and ±inf counts as the end of the data.
    Of the two classes the greater (1, True) is default, so the PD is `predict_proba(X)[:, 1]`.
    With text labels, a warning says which was taken as default, and which column is its PD.

    Parameters
    ----------
    shapes
        How risk goes as a variable grows: "rising", "falling", "u", or "auto" to let the data choose.
        One for all columns, a list with one for each, or a mapping from some columns' names or positions.
    zero_apart
        Names or positions of the columns in which exactly zero has a value of its own.
    central_tendency
        The mean PD that the fitting sample is given. By default, its own default rate.
    smoothing
        Multiplies the stiffness of the transforms. Higher is straighter.

    Attributes
    ----------
    coef_
        Each column's probit coefficient; 0 where it was dropped.
    weights_
        Each column's share of the model's weight.
    shapes_
        The shape of each column that was kept, by name. Unnamed columns are x0, x1 and so on.
    dropped_
        The reason for each column that was not, by name.
    """

    def __init__(
        self,
        *,
        shapes: ShapeChoice | Sequence[ShapeChoice] | Mapping[Any, ShapeChoice] = "auto",
        zero_apart: Sequence[str | int] = (),
        central_tendency: float | None = None,
        smoothing: float = 1.0,
    ) -> None:
        self.shapes = shapes
        self.zero_apart = zero_apart
        self.central_tendency = central_tendency
        self.smoothing = smoothing

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.classifier_tags.multi_class = False
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_scorecard")

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        self._check_numbers()
        check_paired(X=X, y=y)
        values, labels = validate_data(self, _with_nan_for_gaps(X), y, dtype=np.float64, ensure_all_finite=False)
        check_classification_targets(labels)
        classes, places = np.unique(labels, return_inverse=True)
        if len(classes) == 1:
            raise InputError("y holds one class only. A fit needs both defaulters and survivors.")
        if len(classes) > 2:
            raise InputError("Only binary classification is supported. Give y as 1 for default, else 0.")

        self._default_class = _default_class(classes)
        card = fit_scorecard(
            values,
            (places == self._default_class).astype(np.float64),
            self._candidates(),
            central_tendency=self.central_tendency,
            smoothing=self.smoothing,
        )
        coefficients = {term.variable: term.coefficient for term in card.terms}
        self.classes_: NDArray[Any] = classes
        self.coef_ = np.array([coefficients.get(name, 0.0) for name in card.variables])
        self.weights_ = card.weights(values)
        self.shapes_ = {term.variable: term.transform.shape for term in card.terms}
        self.dropped_ = {gone.variable: gone.reason for gone in card.dropped}
        self._scorecard = card
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        values = validate_data(self, _with_nan_for_gaps(X), dtype=np.float64, ensure_all_finite=False, reset=False)
        pds = self._scorecard.pd(values)
        # An estimator pickled by the first release has no such attribute.
        return np.column_stack([1 - pds, pds] if getattr(self, "_default_class", 1) else [pds, 1 - pds])

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the likelier class. Few firms are likelier to default than not: rank by `predict_proba`."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

    def _check_numbers(self) -> None:
        tendency: object = self.central_tendency
        if tendency is not None and not (isinstance(tendency, Real) and 1e-9 < float(tendency) < 1 - 1e-9):
            raise InputError(f"central_tendency is {tendency!r}. Give a fraction between 0 and 1, or None.")
        smoothing: object = self.smoothing
        if not (isinstance(smoothing, Real) and 1e-4 <= float(smoothing) <= 1e4):
            raise InputError(f"smoothing is {smoothing!r}. Give a number from 0.0001 to 10000.")

    def _candidates(self) -> list[Regressor]:
        names = list(getattr(self, "feature_names_in_", (f"x{i}" for i in range(self.n_features_in_))))

        def name_of(key: object, option: str) -> str:
            # A list of booleans would otherwise be read as the positions 0 and 1.
            if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
                return str(names[int(key)])
            if isinstance(key, str) and key in names:
                return key
            raise InputError(f"{option} holds {key!r}, which is no column. Use a position or one of {names}.")

        if isinstance(self.shapes, Mapping):
            shapes = {name_of(key, "shapes"): shape for key, shape in self.shapes.items()}
        elif isinstance(self.shapes, str) or not isinstance(self.shapes, Iterable):
            shapes = dict.fromkeys(names, self.shapes)
        elif len(self.shapes) == len(names):
            shapes = dict(zip(names, self.shapes, strict=True))
        else:
            raise InputError(f"shapes has {len(self.shapes)} entries for {len(names)} columns. Give one each.")
        for shape in shapes.values():
            if shape not in get_args(ShapeChoice):
                raise InputError(f"shapes holds {shape!r}. Use one of {get_args(ShapeChoice)}.")
        if isinstance(self.zero_apart, str) or not isinstance(self.zero_apart, Iterable):
            raise InputError(f"zero_apart is {self.zero_apart!r}. Give a list of names or positions.")
        apart = {name_of(key, "zero_apart") for key in self.zero_apart}
        return [Regressor(name, shapes.get(name, "auto"), name in apart) for name in names]


def _default_class(classes: NDArray[Any]) -> int:
    """Return the place of the class that means default: the greater, unless only the other is a word for it."""
    if not isinstance(classes[0], str):
        return 1
    named = [label.strip().lower() in _WORDS_FOR_DEFAULT for label in classes]
    place = 0 if named == [True, False] else 1
    warn_of_doubt(
        f"y is text, and {str(classes[place])!r} was taken as default, so the PD is predict_proba(X)[:, {place}]. "
        "To leave no doubt, give y as 1 for default, else 0.",
        calls_down=2,
    )
    return place


def _with_nan_for_gaps(X: Any) -> Any:
    """Replace pandas' NA in columns of objects, where scikit-learn can't."""
    if isinstance(X, pd.DataFrame) and any(kind == np.object_ for kind in X.dtypes):
        return X.where(X.notna(), np.nan)
    return np.where(pd.isna(X), np.nan, X) if isinstance(X, np.ndarray) and X.dtype == object else X
