"""The sender of a request: what they may see, and in which language."""

import re
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlencode

import pandas as pd
from fastapi import Depends, Request
from fastapi.responses import HTMLResponse

from meshcast.errors import ForbiddenError
from meshcast.i18n import LANGUAGES, Language, Locale
from meshcast.stream.runtime.service import Service
from meshcast.web import guard
from meshcast.web.cache import Cache
from meshcast.web.rendering import render
from meshcast.workspace.directory import WorkspaceDir

LANGUAGE_COOKIE = "meshcast_language"
_YEAR_SECONDS = 365 * 86_400
_LIVE_REFRESH_SECONDS = 10
_PLAYBACK_REFRESH_SECONDS = 1  # playback may run much faster than real time


@dataclass(frozen=True)
class Viewer:
    """One request, with the service that answers it. Routes and templates get all from here."""

    request: Request
    service: Service
    locale: Locale
    now: pd.Timestamp  # on the service's clock

    @property
    def workspace(self) -> WorkspaceDir:
        return self.service.workspace

    @property
    def cache(self) -> Cache:
        cache: Cache = self.request.app.state.cache
        return cache

    @property
    def only_site(self) -> str | None:
        """The one site that a site's token may see. None for every other viewer."""
        return guard.only_site(self.request)

    @property
    def nonce(self) -> str:
        """Lets an inline script pass this response's Content-Security-Policy."""
        return str(self.request.state.nonce)

    @property
    def refresh_seconds(self) -> int:
        """How often a live page fetches itself again."""
        return _PLAYBACK_REFRESH_SECONDS if self.service.is_playback else _LIVE_REFRESH_SECONDS

    def permitted_site(self, requested: str | None) -> str | None:
        """The site to show, or None for the whole chain. Refuses what the token does not cover."""
        if self.only_site is not None and requested and requested != self.only_site:
            raise ForbiddenError("This token is for another site.")
        return requested or self.only_site

    def link(self, **changes: object) -> str:
        """A link to this page, with the given values changed in its query."""
        return f"?{urlencode(dict(self.request.query_params) | changes)}"

    def page(self, template: str, status: int = 200, **values: Any) -> HTMLResponse:
        """Renders a template. A language chosen with `?lang=` is remembered in a cookie."""
        response = HTMLResponse(render(template, self.locale, viewer=self, **values), status)
        if "lang" in self.request.query_params:
            response.set_cookie(LANGUAGE_COOKIE, self.locale.language, _YEAR_SECONDS)
        return response


def preferred_language(request: Request) -> Language | None:
    """The first supported language in the query, the cookie or the browser's list."""
    preferences = [
        request.query_params.get("lang"),
        request.cookies.get(LANGUAGE_COOKIE),
        *re.findall(r"(?:^|,)\s*([a-z]+)", request.headers.get("accept-language", "").lower()),
    ]
    return next(
        (language for preferred in preferences for language in LANGUAGES if language == preferred),
        None,
    )


def viewer_of(request: Request) -> Viewer:
    service: Service = request.app.state.service
    locale = service.workspace.settings.locale(preferred_language(request))
    return Viewer(request, service, locale, service.now())


# A route's parameter of this type is given the request's Viewer.
CurrentViewer = Annotated[Viewer, Depends(viewer_of)]
