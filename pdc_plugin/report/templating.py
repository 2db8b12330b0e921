"""The templates of the pages that stand alone. Every value is escaped."""

import jinja2
from markupsafe import Markup

from pdc_plugin.text import safe


def _printable(value: object) -> str:
    """Control characters in a value are written as their escapes. What a macro has rendered is left alone."""
    return value if isinstance(value, Markup) else safe(value)


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pdc_plugin.report"),
    autoescape=True,
    finalize=_printable,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
