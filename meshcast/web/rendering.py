"""Templates into HTML: pages of the web app, and reports that are one file and need no network."""

import zlib
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from meshcast.i18n import UNKNOWN, Locale

_PACKAGED = {
    "plotly.js": ("plotly", "package_data", "plotly.min.js"),
    "leaflet.js": ("xstatic.pkg.leaflet", "data", "leaflet.js"),
    "leaflet.css": ("xstatic.pkg.leaflet", "data", "leaflet.css"),
}
_environment = Environment(
    loader=PackageLoader("meshcast.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_environment.filters["as"] = lambda value, style: (
    UNKNOWN if pd.isna(value) else format(value, style)
)


def render(template: str, locale: Locale, **values: Any) -> str:
    """Templates call the voice `t`. `figures` maps element ids to Plotly figures."""
    defaults: dict[str, Any] = {"t": locale, "figures": {}, "asset": asset, "asset_url": _asset_url}
    return _environment.get_template(template).render(defaults | values)


def standalone(template: str, locale: Locale, **values: Any) -> str:
    return render(template, locale, viewer=None, **values)


@cache
def asset(name: str) -> str:
    package, *path = _PACKAGED.get(name, ("meshcast.web", "static", name))
    return files(package).joinpath(*path).read_text(encoding="utf-8")


@cache
def _asset_url(name: str) -> str:
    return f"/static/{name}?v={zlib.crc32(asset(name).encode()):x}"
