"""The thresholds by which findings are judged."""

import hashlib
import json
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class Section(BaseModel):
    """A group of settings: immutable, and strict about its keys and types."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def digest(self) -> str:
        # Values at their defaults are left out, so that a release that adds a setting moves no hash.
        changed = json.dumps(self.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
        return hashlib.sha256(changed.encode()).hexdigest()


class Policy(Section):
    min_defaults: int = Field(default=10, ge=2)
    """Ranking power is not evaluated on fewer defaults than this."""
    accuracy_floor: float = Field(default=0.40, ge=0, le=1)
    """An accuracy ratio under this is amber, and red if its whole interval is."""
    correlation: float = Field(default=0.08, ge=0, lt=1)
    """The asset correlation in the level test."""
    level_amber_p: float = Field(default=0.05, gt=0, lt=0.5)
    """The level is amber when so many defaults, or so few, are at most this likely."""
    level_red_p: float = Field(default=0.01, gt=0, lt=0.5)
    """The level is red when so many defaults are at most this likely."""

    @model_validator(mode="after")
    def _red_is_worse(self) -> Self:
        if self.level_red_p > self.level_amber_p:
            raise ValueError("level_red_p must not be above level_amber_p")
        return self
