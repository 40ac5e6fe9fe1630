"""What all stored models share. A model is a JSON document, never a pickle."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict

from pdwatch.models.arrays import Bools, Floats, Texts


class Frozen(BaseModel):
    """A part of a document: immutable, and strict about its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ModelDocument(Frozen):
    format_version: Literal[1] = 1
    starter: bool = False
    fitted_on: str
    """Completes the sentence "This model rests on ...", wherever its PDs are shown."""
    cutoff: date | None = None
    """The last day whose knowledge went into the fit. PDs for earlier months are hindsight."""


@dataclass(frozen=True)
class Scores:
    """A model's answer for each row: PDs, or NaN and the reason why there are none."""

    pd_1y: Floats
    pd_5y: Floats
    reason: Texts
    """None where the row has PDs."""
    flags: dict[str, Bools]
