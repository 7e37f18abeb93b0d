"""Access links for staff, each with a QR code, and their revocation."""

from typing import get_args
from urllib.parse import urlsplit

import segno
from fastapi import APIRouter, Response

from meshcast.errors import MeshcastError
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.web.guard import is_loopback
from meshcast.workspace.tokens import Role, Tokens

router = APIRouter()


@router.get("/settings/access")
def access_page(admin: CurrentAdmin) -> Response:
    tokens = Tokens(admin.workspace.folder).all().values()
    return admin.show("access.html", tokens=[token for token in tokens if not token.revoked])


@router.post("/settings/access")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"add": _add, "revoke": _revoke}, access_page)


def _add(admin: Admin) -> Response:
    """Answered directly and not by a redirect, so that the secret is never kept for later."""
    role, _, site = admin.text("scope").partition(":")
    is_known_site = site in admin.viewer.cache.sites.index
    if role not in get_args(Role) or (role == "site") != is_known_site:
        raise MeshcastError(admin.locale("Choose what it may do.", "権限を選んでください。"))
    token, secret = Tokens(admin.workspace.folder).add(role, site or None, admin.text("name"))  # type: ignore[arg-type]
    # Only the browser knows the address that a proxy gives the app.
    root = admin.text("root")
    if urlsplit(root).scheme not in ("http", "https"):
        root = str(admin.viewer.request.base_url)
    # After the #, which browsers never send, so no log on the way gets it.
    link = f"{root.rstrip('/')}/login#{secret}"
    return admin.show(
        "access_link.html",
        token=token,
        secret=secret,
        link=link,
        qr_code=segno.make(link, micro=False).svg_data_uri(scale=6, light="#fff"),
        is_local=is_loopback(urlsplit(root).netloc),
    )


def _revoke(admin: Admin) -> Response:
    if admin.text("id") == admin.viewer.request.state.token.id:
        wording = "You cannot revoke your own access.", "自分のアクセス権は取り消せません。"
        raise MeshcastError(admin.locale(*wording))
    Tokens(admin.workspace.folder).revoke(admin.text("id"))
    return admin.go("/settings/access", admin.locale("Revoked.", "取り消しました。"))
