"""Renders pages that open offline: each carries its own style and its own copy of Plotly."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pdwatch.dashboards import formats


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("pdwatch.dashboards"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        percent=formats.percent,
        amount=formats.amount,
        decimal=formats.decimal,
        scorer=formats.scorer,
        month=lambda day: f"{day:%Y-%m}" if day else "",
    )
    environment.globals["plotly"] = Markup(get_plotlyjs())
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)
