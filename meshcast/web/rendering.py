"""Renders templates: pages of the web app, and reports that are one file and need no network.

Every link is relative, so that the pages work under whatever path a proxy gives them.
"""

import zlib
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context

from meshcast.alerts.wording import state_label
from meshcast.i18n import UNKNOWN, Locale

# Assets that come from another installed package. All others are in static/.
_THIRD_PARTY_ASSETS = {
    "leaflet.js": ("xstatic.pkg.leaflet", "data", "leaflet.js"),
    "leaflet.css": ("xstatic.pkg.leaflet", "data", "leaflet.css"),
}


def render(template: str, locale: Locale, **values: Any) -> str:
    """Templates know the locale as `t`, and translate with `t("English", "日本語")`."""
    return _environment.get_template(template).render(t=locale, **values)


def render_report(template: str, locale: Locale, **values: Any) -> str:
    """A page with no navigation, and with its styles and scripts inside it."""
    return render(template, locale, viewer=None, **values)


@cache
def asset(name: str) -> str:
    """The text of a style sheet or script."""
    package, *path = _THIRD_PARTY_ASSETS.get(name, ("meshcast.web", "static", name))
    return files(package).joinpath(*path).read_text(encoding="utf-8")


@pass_context
def _url(context: Context, path: str) -> str:
    """The link from the page that is being rendered to one of the app's paths, such as "/map"."""
    depth: int = context["viewer"].request.scope["path"].count("/") - 1
    return ("../" * depth or "./") + path.removeprefix("/")


@pass_context
def _asset_url(context: Context, name: str) -> str:
    """The checksum changes the URL whenever the file changes, so browsers may cache it for good."""
    return _url(context, f"/static/{name}?v={_checksum(name):x}")


@cache
def _checksum(name: str) -> int:
    return zlib.crc32(asset(name).encode())


def _format_or_dash(value: float, style: str) -> str:
    return UNKNOWN if pd.isna(value) else format(value, style)


_environment = Environment(
    loader=PackageLoader("meshcast.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_environment.filters["as"] = _format_or_dash
_environment.globals.update(asset=asset, asset_url=_asset_url, url=_url, state_label=state_label)
_environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
