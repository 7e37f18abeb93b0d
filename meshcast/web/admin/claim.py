"""The one-time link by which the person who started `serve` becomes a workspace's admin."""

import secrets
import threading
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response

from meshcast.web.cookies import TOKEN_COOKIE, set_secret_cookie
from meshcast.workspace.tokens import Tokens

_COOKIE = "meshcast_claim"


class Claim:
    """The first browser to open the link holds the claim, which it can then turn into a token."""

    def __init__(self) -> None:
        self.code = secrets.token_urlsafe(24)
        self._holder: str | None = None  # the secret in the holder's cookie
        self._is_spent = False
        self._lock = threading.Lock()

    def take(self, request: Request, response: Response) -> bool:
        """Give the claim to this browser, if it brings the code and is the first to."""
        with self._lock:
            if self._holder or not _same(request.query_params.get("claim", ""), self.code):
                return False
            self._holder = secrets.token_urlsafe(32)
        set_secret_cookie(request, response, _COOKIE, self._holder)
        return True

    def is_held_by(self, request: Request) -> bool:
        """False again once the claim has been redeemed."""
        if self._holder is None or self._is_spent:
            return False
        return _same(request.cookies.get(_COOKIE, ""), self._holder)

    def redeem(self, folder: Path, request: Request, response: Response) -> None:
        """Make an admin's token, and sign the holder in with it."""
        _, secret = Tokens(folder).add("admin", name="set-up")
        self._is_spent = True
        set_secret_cookie(request, response, TOKEN_COOKIE, secret)
        response.delete_cookie(_COOKIE)


def _same(given: str, expected: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), expected.encode())
