"""The registry of kinds of model. A new kind is a package beside this module, and an entry in `KINDS`."""

import tomllib
from datetime import date
from typing import TYPE_CHECKING, cast

from pdwatch.errors import InputError
from pdwatch.models.market.model import MarketModel
from pdwatch.models.protocol import Model
from pdwatch.models.shadow.model import ShadowModel
from pdwatch.models.specs import Spec, validated
from pdwatch.models.statement.model import StatementModel

if TYPE_CHECKING:
    import pandas as pd

KINDS: dict[str, type[Model]] = {
    "statement": StatementModel,
    "market": MarketModel,
    "shadow": ShadowModel,
}


def parse_spec(text: str, source: str) -> Spec:
    """Read the TOML text of a spec of any kind. `source` names the file or preset in errors."""
    try:
        given = tomllib.loads(text.removeprefix("\ufeff"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}. Compare it with a preset.") from None
    except RecursionError:
        raise InputError(f"{source} is nested too deeply to be a spec. Compare it with a preset.") from None
    kind = given.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        found = "has no kind" if kind is None else f"has the kind {kind!r}"
        *first, last = (f'"{name}"' for name in KINDS)
        raise InputError(f"{source} {found}. Begin it with kind = {', '.join(first)} or {last}.")
    return validated(cast(type[Spec], KINDS[kind].model_fields["spec"].annotation), given, source)


def fit_model(sample: "pd.DataFrame", spec: Spec, *, cutoff: date) -> Model:
    """Fit on the rows, ratings and mature outcomes known by `cutoff`, through which defaults must be complete."""
    from pdwatch.models.development_sample import known_by

    model = KINDS[spec.kind].fit(known_by(sample, cutoff), spec, cutoff)
    return model.model_copy(update={"fitted_on": f"{model.fitted_on}; {spec.credit}"}) if spec.credit else model
