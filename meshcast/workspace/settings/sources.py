"""Settings: the services that meshcast fetches its feeds from."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, ConfigDict, Field

from meshcast.workspace.settings.alerts import Variable
from meshcast.workspace.settings.section import Section


def _source_name(text: str) -> str:
    # It is also a file's name and a metric's label.
    if not re.fullmatch(r"\w[\w-]{0,63}", text):
        raise ValueError("a source's name has up to 64 letters, digits, hyphens and underscores")
    return text


def _plain_url(text: str) -> str:
    """The URL is never echoed, as it may hold a secret."""
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname or re.search(r"\s", text):
        raise ValueError("must be an address like https://host or http://127.0.0.1:8080")
    if parts.username is not None or parts.query or parts.fragment:
        raise ValueError("must not hold a password or a query; secrets go in the environment")
    _ = parts.port  # raises ValueError if it is not a port
    return text.rstrip("/")


SourceName = Annotated[str, AfterValidator(_source_name)]


class SourceSettings(Section):
    """One `[sources.NAME]` table.

    Any further keys are the options of its type. They are checked when the source runs, so that
    a mistake in them stops that source only.
    """

    model_config = ConfigDict(extra="allow")

    type: str = Field(min_length=1)
    token_env: Variable | None = None
    base_url: Annotated[str, AfterValidator(_plain_url)] | None = None
    poll_seconds: float | None = Field(default=None, ge=0.1, le=86400)
