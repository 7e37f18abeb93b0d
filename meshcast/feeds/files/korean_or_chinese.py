"""Tells the code pages of Korean and Chinese apart: cp949, GBK and Big5.

They use the same bytes, so a short name is valid in all three. A known header or the workspace's
country decides. Failing that, the user is shown each reading and asked.
"""

import re
from contextlib import suppress

from meshcast.errors import MeshcastError
from meshcast.feeds.layouts.detect import known_header_keys
from meshcast.feeds.layouts.headers import header_stem

# The two bytes of each code page's punctuation and everyday characters.
_COMMON = {
    "cp949": re.compile(rb"[\xa1-\xa3\xa7\xb0-\xc8][\xa1-\xfe]"),
    "GBK": re.compile(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]"),
    "Big5": re.compile(rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]"),
}
_BY_COUNTRY = {"KR": "cp949", "CN": "GBK", "SG": "GBK", "TW": "Big5", "HK": "Big5", "MO": "Big5"}
# Korean needs no rare characters. The names of Chinese dishes and shops have some.
_MIN_COMMON_SHARE = {"cp949": 0.9, "GBK": 0.65, "Big5": 0.65}
_SAMPLE_CHARACTERS = 20_000  # bounds the time that a large file takes
_HEADER_CHARACTERS = 2000  # enough for the titles and the header
_SHOWN_CHARACTERS = 12


class UnknownEncodingError(MeshcastError):
    """The text is Korean or Chinese, and nothing shows which of `choices` it is in."""

    def __init__(self, name: str, texts: dict[str, str]) -> None:
        self.choices = list(texts)
        readings = ", ".join(
            f'"{_non_ascii(text)[:_SHOWN_CHARACTERS]}" in {encoding}'
            for encoding, text in texts.items()
        )
        super().__init__(
            f"{name} is not in UTF-8, and may be Korean or Chinese: its text begins {readings}. "
            f"Name its encoding with --encoding {'|'.join(texts)}, or save it as UTF-8."
        )


def fitting_encodings(content: bytes) -> dict[str, str]:
    """The text in each code page in which it is mostly everyday characters."""
    fitting = {}
    for encoding, common in _COMMON.items():
        with suppress(UnicodeDecodeError):
            text = content.decode(codec_of(encoding))
            characters = _non_ascii(text)
            count = sum(bool(common.fullmatch(c.encode(codec_of(encoding)))) for c in characters)
            if count >= _MIN_COMMON_SHARE[encoding] * len(characters):
                fitting[encoding] = text
    return fitting


def evident_encoding(fitting: dict[str, str], country: str) -> str | None:
    """The one of `fitting_encodings` that gives known headers, or else that of the country."""
    with_headers = [encoding for encoding, text in fitting.items() if _has_known_header(text)]
    if len(with_headers) == 1:
        return with_headers[0]
    usual = _BY_COUNTRY.get(country)
    return usual if usual in fitting else None


def codec_of(encoding: str) -> str:
    """Python's codec for an encoding's name. Programs write the larger sets under these names."""
    return {"gbk": "gb18030", "gb2312": "gb18030", "big5": "cp950", "euc-kr": "cp949"}.get(
        encoding.lower(), encoding
    )


def _has_known_header(text: str) -> bool:
    cells = re.split(r'[,;\t|"\r\n]', text[:_HEADER_CHARACTERS])
    keys = (header_stem(cell) for cell in cells)
    # A single character may come about by chance.
    return any(len(key) > 1 and not key.isascii() and key in known_header_keys() for key in keys)


def _non_ascii(text: str) -> str:
    first = re.search(r"[^\x00-\x7f]", text)
    start = first.start() if first else 0
    return re.sub(r"[\x00-\x7f]+", "", text[start : start + _SAMPLE_CHARACTERS])
