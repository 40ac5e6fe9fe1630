"""What a candidate is to be made from. A request is checked before Prefect starts, so a mistake is refused at once."""

import re
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading, scalar
from pdwatch.errors import InputError
from pdwatch.models.kinds import KINDS, fit_model
from pdwatch.models.protocol import Model
from pdwatch.models.specs import Spec, with_tendencies
from pdwatch.months import add_months, parse_month
from pdwatch.registry.decisions import require_name
from pdwatch.registry.documents import read_model
from pdwatch.registry.specs import read_spec
from pdwatch.registry.versions import Version, all_versions, latest_decided, require_model

if TYPE_CHECKING:
    import pandas as pd

MadeAs = Literal["fit", "level", "map", "full"]
RECALIBRATIONS: tuple[MadeAs, ...] = ("level", "map", "full")
"""From the lightest to the heaviest."""


@dataclass(frozen=True)
class Window:
    """The first and the last month whose rows a recalibration is fitted on. Either may be open."""

    first: date | None = None
    last: date | None = None

    @classmethod
    def parse(cls, first: str | None, last: str | None) -> "Window":
        window = cls(
            *(None if day is None else parse_month(day, flag) for day, flag in ((first, "--from"), (last, "--to")))
        )
        if window.first and window.last and window.first > window.last:
            raise InputError(f"--from {window.first:%Y-%m} is after --to {window.last:%Y-%m}. Swap them.")
        return window

    def of(self, rows: "pd.DataFrame") -> "pd.DataFrame":
        if self.first:
            rows = rows[rows["known_on"] > add_months(self.first, -1).isoformat()].reset_index(drop=True)
        return rows[rows["known_on"] <= self.last.isoformat()].reset_index(drop=True) if self.last else rows

    @property
    def words(self) -> str:
        return " ".join(f"{word} {day:%Y-%m}" for word, day in (("from", self.first), ("to", self.last)) if day)


@dataclass(frozen=True)
class FitRequest:
    """What was asked for. It holds only short values, since a flow's parameters are sent to the Prefect server."""

    name: str
    made_as: MadeAs
    by: str | None = None
    until: date | None = None
    spec: str | None = None
    """A preset's name or a file's path."""
    target_1y: float | None = None
    target_5y: float | None = None
    margin: float | None = None
    cause: Literal["level", "accuracy"] | None = None
    """What has stayed red, where the monthly run makes the request."""
    reason: str = ""
    window: Window = Window()

    @property
    def proposer(self) -> str:
        return self.by or ("the monthly run" if self.cause else "nobody by name")

    @property
    def keeps_ranking(self) -> bool:
        return self.made_as in ("level", "map")


@dataclass(frozen=True)
class Recipe:
    """A request with the spec, or the version in force, that it starts from."""

    request: FitRequest
    spec: Spec
    spec_text: str = ""
    parent: Version | None = None
    """The version that is recalibrated. A new fit has none."""

    @property
    def kind(self) -> type[Model]:
        return KINDS[self.spec.kind]

    @property
    def learns_from_ratings(self) -> bool:
        return self.kind.fitted_on_ratings and self.request.made_as != "level"

    def fit(self, rows: "pd.DataFrame", cutoff: date) -> Model:
        """Make the model from what these rows held by the cut-off."""
        from pdwatch.models.recalibration import recalibrate

        request = self.request
        if request.made_as == "fit" or self.parent is None:
            return fit_model(rows, self.spec, cutoff=cutoff)
        rows = request.window.of(rows)
        if request.window.words and not (rows["known_on"] <= cutoff.isoformat()).any():
            raise InputError(
                f"The window {request.window.words} has no row that was known by {cutoff:%Y-%m}. Widen it."
            )
        targets = {"target_1y": request.target_1y, "target_5y": request.target_5y, "margin": request.margin}
        return recalibrate(read_model(self.parent.document), rows, request.made_as, cutoff=cutoff, **targets)


def request_fit(
    name: str, spec: str | None, until: str | None, by: str | None, target_1y: float | None, target_5y: float | None
) -> FitRequest:
    """Return the request that the arguments of `fit` make."""
    if not re.fullmatch(r"[a-z][a-z0-9_-]{0,39}", name):
        raise InputError(f"{name!r} can't name a model. Begin with a letter, and use up to 40 of a-z, 0-9, _ and -.")
    last = None if until is None else parse_month(until, "--until")
    return FitRequest(name, "fit", by, last, spec, target_1y, target_5y)


def request_recalibration(
    name: str,
    kind: str,
    by: str | None,
    target_1y: float | None,
    target_5y: float | None,
    margin: float | None,
    reason: str | None,
    from_: str | None,
    to: str | None,
) -> FitRequest:
    """Return the request that the arguments of `recalibrate` make."""
    made_as = next((one for one in RECALIBRATIONS if one == kind), None)
    if made_as is None:
        raise InputError(f"--kind is {kind!r}. Use level, map or full.")
    why, window = (reason or "").strip(), Window.parse(from_, to)
    return FitRequest(
        name, made_as, by, target_1y=target_1y, target_5y=target_5y, margin=margin, reason=why, window=window
    )


def read_recipe(folder: Folder, request: FitRequest) -> Recipe:
    """Find what the request starts from, or refuse it."""
    if request.by is not None:
        require_name(request.by)
    if request.made_as == "fit":
        return _new_fit(folder, request)
    with reading(folder) as con:
        require_model(con, request.name)
        parent = latest_decided(con, request.name)
    if parent is None:
        raise InputError(
            f"No version of {request.name} is in force, so there is none to recalibrate. Use `pdwatch fit`."
        )
    spec = with_tendencies(read_model(parent.document).spec, request.target_1y, request.target_5y)
    return Recipe(request, spec, parent=parent)


def _new_fit(folder: Folder, request: FitRequest) -> Recipe:
    """Take the request's spec, or else that of the fitted version in force, or else the preset for the model's kind."""
    name = request.name
    with reading(folder) as con:
        if scalar(con, "SELECT count(*) FROM scores WHERE lower(model) = ?", name):
            raise InputError(f"{name} is the name of an outside model. Choose another.")
        kind = next((version.kind for version in all_versions(con) if version.model == name), None)
        champion = latest_decided(con, name)
    if request.spec is None and champion and not champion.starter:
        text, spec = "", read_model(champion.document).spec
    else:
        text, spec = read_spec(request.spec or KINDS[kind or "statement"].preset)
    if kind not in (None, spec.kind):
        raise InputError(f"{name} is a {kind} model, and the spec is of a {spec.kind} model. Give it another name.")
    if request.target_1y is not None or request.target_5y is not None:
        spec = with_tendencies(spec, request.target_1y, request.target_5y)
    return Recipe(request, spec, text)
