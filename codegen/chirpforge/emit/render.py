"""Fills in the Jinja templates from which all generated text is made."""

from functools import lru_cache
from importlib import metadata

import jinja2


@lru_cache(maxsize=1)
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("chirpforge_templates", "."),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals["generator"] = f"Chirpforge {metadata.version('chirpforge')}"
    return environment


def has_template(template: str) -> bool:
    return f"{template}.j2" in _names()


@lru_cache(maxsize=1)
def _names() -> frozenset[str]:
    return frozenset(_environment().list_templates())


def render(template: str, /, **values: object) -> str:
    """Return the text of the template with this path, which is given without its .j2 ending."""
    return _environment().get_template(f"{template}.j2").render(values)
