"""How a quantity was spread in a model's development sample, frozen for later comparison."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.frozen import Frozen


class Distribution(Frozen):
    quantiles: tuple[float, ...] = Field(min_length=101, max_length=101)
    """Percentiles 0 to 100 of the values present. An infinite value counts as the nearest finite one."""
    missing_share: float = Field(ge=0, le=1)
    unbounded_below: bool = False
    unbounded_above: bool = False
    """The sample held infinite values on that side."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if np.any(np.diff(self.quantiles) < 0):
            raise ValueError("quantiles must not fall")
        return self

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Summarise these values, of which at least one must be finite."""
        present = np.sort(values)[: np.count_nonzero(~np.isnan(values))]
        finite = present[np.isfinite(present)]
        places = np.ceil(len(present) * np.linspace(0, 1, 101) - 1).clip(0).astype(np.intp)
        return cls(
            quantiles=present[places].clip(finite[0], finite[-1]).tolist(),
            missing_share=1 - len(present) / len(values),
            unbounded_below=bool(np.isneginf(present[0])),
            unbounded_above=bool(np.isposinf(present[-1])),
        )

    def percentile(self, values: Floats) -> Floats:
        """Return each value's percentile, from 0 to 100. Tied values share the middle of their run."""
        levels, first, counts = np.unique(self.quantiles, return_index=True, return_counts=True)
        inside = np.interp(values, levels, first + (counts - 1) / 2)
        return np.select([np.isnan(values), values < levels[0], values > levels[-1]], [np.nan, 0.0, 100.0], inside)

    def neighbours(self, values: Floats) -> Floats:
        """Return two rows: the values one percentile lower, and those one higher."""
        places = self.percentile(values) + np.array([[-1.0], [1.0]])
        return np.asarray(np.interp(places, np.arange(101), self.quantiles))

    def outside(self, values: Floats, *, margin: float) -> Bools:
        """Say which values lie beyond the sample's extremes by over `margin` times the span of percentiles 1 to 99."""
        slack = margin * (self.quantiles[99] - self.quantiles[1])
        low = -np.inf if self.unbounded_below else self.quantiles[0] - slack
        high = np.inf if self.unbounded_above else self.quantiles[100] + slack
        return (values < low) | (values > high)
