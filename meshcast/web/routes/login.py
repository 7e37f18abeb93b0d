"""Signing in and out. A browser keeps its token in a cookie that scripts cannot read."""

import re
from typing import Annotated
from urllib.parse import parse_qs

from fastapi import APIRouter, Query, Response
from fastapi.responses import RedirectResponse

from meshcast.web.cookies import TOKEN_COOKIE, set_secret_cookie
from meshcast.web.routes.readings import body_of
from meshcast.web.viewer import CurrentViewer
from meshcast.workspace.tokens import Tokens

router = APIRouter(include_in_schema=False)

_LARGEST_FORM_BYTES = 4096


@router.get("/login")
def sign_in_form(viewer: CurrentViewer) -> Response:
    return viewer.page("login.html", refused=False)


@router.post("/login")
async def sign_in(
    viewer: CurrentViewer, next_page: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    body = await body_of(viewer.request, _LARGEST_FORM_BYTES)
    fields = parse_qs(body.decode(errors="replace"))
    secret = fields.get("token", [""])[0].strip()
    token = Tokens(viewer.workspace.folder).find(secret)
    if token is None or token.role == "feed":
        viewer.service.metrics.requests_refused.labels("token").inc()
        return viewer.page("login.html", 403, refused=True)
    # A link to the form must not be able to send the user on to another origin.
    is_own_page = re.fullmatch(r"/[a-z]*(/[a-z]+)?(\?\S*)?", next_page)
    response = RedirectResponse(f".{next_page}" if is_own_page else "./", 303)
    set_secret_cookie(viewer.request, response, TOKEN_COOKIE, secret)
    return response


@router.post("/logout")
def sign_out() -> Response:
    response = RedirectResponse("./login", 303)
    response.delete_cookie(TOKEN_COOKIE)
    return response
