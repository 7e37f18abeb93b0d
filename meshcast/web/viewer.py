"""Who is asking: what they may see, and in which language."""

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
from meshcast.web.cache import Cache
from meshcast.web.rendering import render
from meshcast.workspace.directory import WorkspaceDir

_LANGUAGE_COOKIE = "meshcast_language"
_YEAR_SECONDS = 365 * 86_400
_REFRESH_SECONDS = {False: 10, True: 1}  # a recording may run fast


@dataclass(frozen=True)
class Viewer:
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
        """With a site's token: the one site whose data may be shown."""
        token = self.request.state.token
        return None if token is None else token.site

    @property
    def nonce(self) -> str:
        return str(self.request.state.nonce)

    @property
    def refresh_seconds(self) -> int:
        return _REFRESH_SECONDS[self.service.is_recording]

    def site(self, asked: str | None) -> str | None:
        """The site to show, or None for the whole chain. Refuses what the token does not cover."""
        if self.only_site is not None and asked and asked != self.only_site:
            raise ForbiddenError("This token is for another site.")
        return asked or self.only_site

    def link(self, **changes: object) -> str:
        """This page, with other values in its query."""
        return f"?{urlencode(dict(self.request.query_params) | changes)}"

    def page(self, template: str, status: int = 200, **values: Any) -> HTMLResponse:
        response = HTMLResponse(render(template, self.locale, viewer=self, **values), status)
        if "lang" in self.request.query_params:
            response.set_cookie(_LANGUAGE_COOKIE, self.locale.language, _YEAR_SECONDS)
        return response


def _language(request: Request) -> Language | None:
    wishes = [
        request.query_params.get("lang"),
        request.cookies.get(_LANGUAGE_COOKIE),
        *re.findall(r"(?:^|,)\s*([a-z]+)", request.headers.get("accept-language", "").lower()),
    ]
    return next((known for wish in wishes for known in LANGUAGES if known == wish), None)


def viewer_of(request: Request) -> Viewer:
    service: Service = request.app.state.service
    return Viewer(
        request, service, service.workspace.settings.locale(_language(request)), service.now()
    )


Viewing = Annotated[Viewer, Depends(viewer_of)]
