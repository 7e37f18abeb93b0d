"""Who is asking: what they may see, and in which language."""

import secrets
from dataclasses import dataclass, field
from typing import Annotated, Any

import pandas as pd
from fastapi import Depends, HTTPException, Request
from fastapi.responses import HTMLResponse

from meshcast.voice import LANGUAGES, Voice
from meshcast.web.rendering import render
from meshcast.workspace.store import Store


@dataclass(frozen=True)
class Viewer:
    store: Store
    voice: Voice
    now: pd.Timestamp  # on the service's clock
    only_site: str | None  # with a site's token: the one site whose data may be shown
    nonce: str = field(default_factory=secrets.token_urlsafe)

    def site(self, asked: str | None) -> str | None:
        """The site to show, or None for the whole chain. Refuses what the token does not cover."""
        if self.only_site is not None and asked not in (None, self.only_site):
            raise HTTPException(403, "This token is for another site.")
        return asked or self.only_site

    def page(self, template: str, **values: Any) -> HTMLResponse:
        return HTMLResponse(render(template, self.voice, viewer=self, **values))


def _viewer(request: Request) -> Viewer:
    store: Store = request.app.state.store
    asked = request.query_params.get("lang")
    language = next((known for known in LANGUAGES if known == asked), None)
    return Viewer(store, store.settings.voice(language), request.app.state.now(), None)


Viewing = Annotated[Viewer, Depends(_viewer)]
