"""Keeping secrets out of whatever is shown or stored."""

from urllib.parse import quote, quote_plus

_SHORTEST_HIDDEN = 4  # characters; replacing anything shorter would garble ordinary words


class Redactor:
    """Remembers the secrets that a source has used, and removes them from text."""

    def __init__(self) -> None:
        self._spellings: set[str] = set()

    def __bool__(self) -> bool:
        """Whether there is any secret."""
        return bool(self._spellings)

    def add(self, secret: str) -> str:
        """Returns the secret, so that it can be registered where it is read."""
        if secret:
            self._spellings |= {secret, quote(secret), quote(secret, safe=""), quote_plus(secret)}
        return secret

    def redact(self, text: str) -> str:
        for spelling in sorted(self._spellings, key=len, reverse=True):
            if len(spelling) >= _SHORTEST_HIDDEN:
                text = text.replace(spelling, "[secret]")
        return text
