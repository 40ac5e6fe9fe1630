"""Reads a stored model's JSON into the object that scores."""

from functools import lru_cache
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from pdwatch.errors import PdwatchError
from pdwatch.models.kinds import Model as Model

_ANY_MODEL: TypeAdapter[Model] = TypeAdapter(Annotated[Model, Field(discriminator="kind")])


@lru_cache(maxsize=32)
def read_model(document: str) -> Model:
    try:
        return _ANY_MODEL.validate_json(document)
    except ValidationError as error:
        raise PdwatchError(f"This pdwatch can't read a stored model. It may need upgrading. {error}") from None
