"""What all stored models share. A model is a JSON document, never a pickle."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from pdwatch.models.arrays import Bools, Floats, Texts
from pdwatch.models.distribution import Distribution
from pdwatch.models.frozen import Frozen
from pdwatch.models.term_structure import keep_five_years_above_one

_HIGHEST_WITH_MARGIN = 0.999


class ModelDocument(Frozen):
    format_version: Literal[1] = 1
    starter: bool = False
    fitted_on: str
    """Completes the sentence "This model rests on ...", wherever its PDs are shown."""
    cutoff: date | None = None
    """The last day whose knowledge went into the fit. PDs for earlier months are hindsight."""
    origin: str | None = None
    """After a recalibration, what the inherited parts were fitted on."""
    mapped_on: str | None = None
    """What a recalibrated map was fitted on."""
    notes_by_topic: dict[str, str] = Field(default={})
    """By topic, so that a recalibration can replace those that it outdates."""
    margin: float = Field(default=0.0, ge=0)
    """Of conservatism, as a share of the PD. It is no part of the estimate."""
    evidence_count: int = 0
    """The distinct defaults, or for a fit on ratings the rated firms, behind the one-year PD."""
    largest_vif: float | None = None
    pd_distribution: Distribution | None = None
    """Of the one-year PDs of the `sample_rows` rows on which the level was set."""
    sample_rows: int = 0

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know before relying on the model."""
        return tuple(self.notes_by_topic.values())

    def with_margin(self, pd_1y: Floats, pd_5y: Floats) -> tuple[Floats, Floats]:
        if not self.margin:
            return pd_1y, pd_5y
        first, fifth = (
            np.maximum(pds, np.minimum(pds * (1 + self.margin), _HIGHEST_WITH_MARGIN)) for pds in (pd_1y, pd_5y)
        )
        return first, keep_five_years_above_one(first, fifth)


@dataclass(frozen=True)
class Scores:
    """A model's answer for each row: PDs, or NaN and the reason why there are none."""

    pd_1y: Floats
    pd_5y: Floats
    reason: Texts
    """None where the row has PDs."""
    flags: dict[str, Bools]
