"""A fitted statement model for one horizon: PD = F(Σ β·T(x)). Scoring needs none of the fitting code."""

from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pdwatch.models.arrays import Bools, Floats, steps_reached
from pdwatch.models.final_map import FinalMap
from pdwatch.models.frozen import Frozen
from pdwatch.models.scope import folded_names

if TYPE_CHECKING:
    from pandas import DataFrame

Shape = Literal["rising", "falling", "u"]
"""How risk goes as the variable grows."""
ShapeChoice = Literal["auto", "rising", "falling", "u"]


class Transform(Frozen):
    """A default rate on the probit scale: straight between the knots, and flat beyond them."""

    shape: Shape
    knots: tuple[float, ...] = Field(min_length=1)
    probits: tuple[float, ...]
    neutral: float
    """The value of a missing input."""
    at_zero: float | None = None
    """The value of exactly zero, where that is set apart."""

    @model_validator(mode="after")
    def _has_its_shape(self) -> Self:
        if len(self.knots) != len(self.probits) or np.any(np.diff(self.knots) <= 0):
            raise ValueError("a transform needs strictly rising knots, and one probit for each")
        steps = np.diff(self.probits)
        turn = {"rising": 0, "falling": len(steps), "u": int(np.argmin(self.probits))}[self.shape]
        if np.any(steps[:turn] > 0) or np.any(steps[turn:] < 0):
            raise ValueError(f"the probits do not have the shape {self.shape!r}")
        return self

    def apply(self, values: Floats, worst: Bools | None = None) -> Floats:
        """Transform the values. The rows marked `worst` get the curve's riskiest value."""
        probits = self._between_knots(values)
        if self.at_zero is not None:
            probits[values == 0] = self.at_zero
        if worst is not None:
            probits[worst] = max(self.probits)
        probits[np.isnan(values)] = self.neutral
        return probits

    def _between_knots(self, values: Floats) -> Floats:
        """Return what `np.interp` would. Counting the knots that each value has passed is quicker than its search."""
        knots, probits = np.array(self.knots), np.array(self.probits)
        slopes, within = np.append(np.diff(probits) / np.diff(knots), 0.0), np.clip(values, knots[0], knots[-1])
        piece = steps_reached(knots[1:], within)
        return np.asarray(slopes.take(piece) * (within - knots.take(piece)) + probits.take(piece))


class Term(Frozen):
    variable: str
    coefficient: float = Field(gt=0)
    transform: Transform
    mean: float
    """Of the transform, in the development sample."""


class Dropped(Frozen):
    variable: str
    reason: str


class Scorecard(Frozen):
    variables: tuple[str, ...]
    """The columns of the matrices that it scores, dropped ones included."""
    rows: int
    defaults: int
    central_tendency: float | None = Field(gt=0, lt=1)
    """The stated mean PD of the development sample. None where the sample's own rate was used."""
    intercept: float
    terms: tuple[Term, ...]
    dropped: tuple[Dropped, ...]
    final_map: FinalMap
    sector_effects: dict[str, float] = Field(default={})
    """Added to the score. Any other sector adds nothing."""

    @model_validator(mode="after")
    def _accounts_for_each_variable(self) -> Self:
        named = [term.variable for term in self.terms] + [gone.variable for gone in self.dropped]
        if sorted(named) != sorted(set(self.variables)) or len(named) != len(self.variables):
            raise ValueError("each variable must appear once, among the terms or the dropped")
        return self

    def transformed(self, values: Floats, worst: Bools | None = None) -> Floats:
        """Return a matrix of firms × terms, from one of firms × variables."""
        transformed = np.empty((len(values), len(self.terms)), order="F")
        for position, term in enumerate(self.terms):
            at = self.variables.index(term.variable)
            marked = None if worst is None else worst[:, at]
            transformed[:, position] = term.transform.apply(values[:, at], marked)
        return transformed

    def sector_effect(self, statements: "DataFrame") -> Floats:
        codes, names = folded_names(statements, "sector")
        effects = {sector.casefold(): effect for sector, effect in self.sector_effects.items()}
        return np.array([effects.get(name, 0.0) for name in names])[codes]

    def score(self, transformed: Floats, statements: "DataFrame | None" = None) -> Floats:
        """Return each firm's score. `statements` gives the firms' sectors."""
        # Not a matrix product, whose last digits can depend on which other firms are in the batch.
        total = np.full(len(transformed), self.intercept)
        for term, probits in zip(self.terms, transformed.T, strict=True):
            total += term.coefficient * probits
        if self.sector_effects and statements is not None:
            total += self.sector_effect(statements)
        return total

    def pd(self, values: Floats, worst: Bools | None = None, statements: "DataFrame | None" = None) -> Floats:
        return self.final_map.pd(self.score(self.transformed(values, worst), statements))

    def weights(self, values: Floats, worst: Bools | None = None) -> Floats:
        """Return each variable's share of the PD changes from raising one transform by its standard deviation.

        The changes are those of a firm at the mean of every transform in this sample.
        """
        transformed = self.transformed(values, worst)
        mean = transformed.mean(axis=0, keepdims=True)
        raised = mean + np.diag(transformed.std(axis=0))
        changes = np.abs(self.final_map.pd(self.score(raised)) - self.final_map.pd(self.score(mean)))
        if not changes.any():
            # Where the sample is separated cleanly, the mean firm's PD is too near 0 or 1 to move.
            changes = self.score(raised) - self.score(mean)
        shares = np.zeros(len(self.variables))
        shares[[self.variables.index(term.variable) for term in self.terms]] = changes / changes.sum()
        return shares
