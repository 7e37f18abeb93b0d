"""Access tokens for the OAUTHBEARER login. The client asks for one at each connection."""

import logging
import threading
import time
from abc import abstractmethod
from pathlib import Path

import httpx
import msgspec
from kafka.net.sasl.oauth import AbstractTokenProvider

from meshcast.errors import StorageError, describe_os_error
from meshcast.workspace.settings.kafka import ENV_PREFIX, Kafka

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 5  # short, since the client's network thread waits meanwhile
# Of a token's life. The client logs in again at about 85%, and must get a new token then.
_RENEW_AT_SHARE = 0.75


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """A source of tokens, with the SASL extensions that some services route logins by."""

    def __init__(self, settings: Kafka) -> None:
        pairs = (pair.partition("=") for pair in (settings.oauth_extensions or "").split(","))
        self._extensions = {name.strip(): value.strip() for name, _, value in pairs if value}

    @abstractmethod
    def token(self) -> str:
        """A token that has not expired. Raises a `StorageError` if there is none."""

    def extensions(self) -> dict[str, str]:
        return self._extensions


class TokenFile(TokenProvider):
    """Reads a token that another program keeps fresh, as Kubernetes does a projected one."""

    def __init__(self, settings: Kafka) -> None:
        super().__init__(settings)
        self._path = Path(settings.oauth_token_file or "")

    def token(self) -> str:
        try:
            token = self._path.read_text("utf-8-sig", errors="replace").strip()
        except OSError as error:
            raise StorageError(f"kafka.oauth_token_file: {describe_os_error(error)}") from error
        if not token:
            raise StorageError(f"kafka.oauth_token_file: {self._path} is empty.")
        return token


class _TokenReply(msgspec.Struct):
    access_token: str
    expires_in: float = 300  # optional in OAuth; few tokens are shorter-lived than this


class ClientCredentials(TokenProvider):
    """Fetches tokens with OAuth's client credentials grant. All of a process's clients share it."""

    def __init__(self, settings: Kafka, client_id: str, client_secret: str) -> None:
        super().__init__(settings)
        self._url = settings.oauth_token_url or ""
        self._form = {"grant_type": "client_credentials"}
        if settings.oauth_scope:
            self._form["scope"] = settings.oauth_scope
        self._client = client_id, client_secret
        self._lock = threading.Lock()
        self._token = ""
        self._renew_at = 0.0  # on the wall clock, which also runs while the machine sleeps
        self._expires_at = 0.0

    def token(self) -> str:
        with self._lock:
            now = time.time()
            if now >= self._renew_at:
                try:
                    reply = self._fetch()
                except StorageError as error:
                    log.error("%s", error)  # the client logs only that the connection failed
                    if now >= self._expires_at:
                        raise
                else:
                    self._token = reply.access_token
                    self._renew_at = now + reply.expires_in * _RENEW_AT_SHARE
                    self._expires_at = now + reply.expires_in
            return self._token

    def _fetch(self) -> _TokenReply:
        failure = f"No token for Kafka from {self._url}"
        try:
            reply = httpx.post(
                self._url, data=self._form, auth=self._client, timeout=_TIMEOUT_SECONDS
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise StorageError(f"{failure}: {error or type(error).__name__}") from error
        if not reply.is_success:
            raise StorageError(
                f"{failure}: it answered {reply.status_code}. Check kafka.username, "
                f"kafka.oauth_scope and {ENV_PREFIX}PASSWORD."
            )
        try:
            # Not strict, since some providers send `expires_in` as text.
            return msgspec.json.decode(reply.content, type=_TokenReply, strict=False)
        except msgspec.MsgspecError as error:
            raise StorageError(f"{failure}: its reply is not a token ({error}).") from error
