"""How an override moves with the credit cycle."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pdwatch.models.arrays import Floats
from pdwatch.models.cycle import PRIOR_1Y, PRIOR_5Y
from pdwatch.models.factors import Factors
from pdwatch.models.protocol import Model, PdBounds


@dataclass(frozen=True)
class Overridden:
    """Stands in for a model under stress, for the firms whose PDs are overrides of that model's, or of none."""

    model: Model | None

    @property
    def follows_sector(self) -> bool:
        return self.model is None or self.model.follows_sector

    def with_margin(self, pd_1y: Floats, pd_5y: Floats) -> tuple[Floats, Floats]:
        """Return the PDs unchanged, since a model's margin of conservatism is no part of an override."""
        return pd_1y, pd_5y

    def stressed(self, firms: pd.DataFrame, z: Floats, factors: Factors, bounds: PdBounds) -> tuple[Floats, Floats]:
        """Move each override on the probit scale as far as the model's PD moves, from today's cycle index to z.

        Where the model's can't move, the default cycle sensitivity applies. With no index today, that is taken as 0.
        """
        today = np.nan_to_num(factors.for_firms(firms, by_sector=self.follows_sector)[0])
        shifts = np.outer([PRIOR_1Y.result, PRIOR_5Y.result], today - z)
        if self.model:
            then, now = (ndtri(self.model.stressed(firms, at, factors, bounds)) for at in (z, today))
            with np.errstate(invalid="ignore"):
                shifts = np.where(np.isfinite(then - now), then - now, shifts)
        booked = firms[["pd_1y", "pd_5y"]].to_numpy(float).T
        first, fifth = np.where(shifts == 0, booked, ndtr(ndtri(booked) + shifts))
        return first, np.maximum(first, fifth)
