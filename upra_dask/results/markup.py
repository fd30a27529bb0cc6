"""The HTML templates, which escape everything that they are given."""

from typing import Any

import jinja2

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("upra_dask.results"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def render(template: str, **context: Any) -> str:
    return _TEMPLATES.get_template(template).render(context)
