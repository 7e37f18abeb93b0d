"""Bytes into text, whichever encoding a till or a spreadsheet saved them in."""

import codecs
import re
from contextlib import suppress

from meshcast.errors import MeshcastError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096
_TELLING_CHARACTERS = 200_000
_WIDE = "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff60]"
# Chinese and Korean code pages decode as half-width kana, with marks where no kana takes one.
_OTHER_ASIAN = "(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ|[｡｢｣､][ｦ-ﾝ]*[｡､]|(?<![ｦ-ﾟ])[ｧ-ｯ][ｦ-ﾝ]"


def to_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8, and the name of the encoding that it was in."""
    encoding = encoding or _marked_encoding(content)
    if encoding is None and content.isascii():
        return content, "UTF-8"
    try:
        if encoding and codecs.lookup(encoding).name == "shift_jis":
            encoding = "cp932"  # what tills mean by it; the strict codec lacks 髙 and ①
        text = content.decode(encoding or "utf-8").removeprefix("\ufeff")
        return text.encode(), (encoding or "UTF-8").replace("-sig", " with BOM").replace(
            "utf", "UTF"
        )
    except LookupError:
        raise MeshcastError(f'"{encoding}" is not an encoding; try utf-8 or cp932.') from None
    except UnicodeDecodeError as error:
        damaged = encoding is not None or _mostly_utf8(content)
        if not damaged and (legacy := _legacy(content)):
            return content.decode(legacy).encode(), legacy
        line = content.count(b"\n", 0, error.start) + 1
        raise MeshcastError(
            f"{name} line {line}: the text is not valid {encoding or 'UTF-8, cp932 or cp1252'}. "
            "Name its encoding with --encoding, or save it as UTF-8."
        ) from None


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[start::2].count(0) > len(sample) / 8:
            return encoding
    return None


def _mostly_utf8(content: bytes) -> bool:
    """Such a file is damaged. Read in another encoding, all its accents would turn to nonsense."""
    text = content.decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _legacy(content: bytes) -> str | None:
    """Western accents can decode as cp932 too, but give lone kanji inside Latin words."""
    with suppress(UnicodeDecodeError):
        text = _telling_part(content.decode("cp932"))
        if re.search(_OTHER_ASIAN, text) and not re.search("[\u3041-\u30ff]", text):
            return None
        if re.search(f"{_WIDE}{{2}}|[\uff66-\uff9f]{{3}}", text):
            return "cp932"
        lone = "[A-Za-z][^\\x00-\\x7f]|[^\\x00-\\x7f][a-z]|[\x80-\xff\ue000-\uf8ff]"
        if re.search(_WIDE, text) and not re.search(lone, text):
            return "cp932"
    with suppress(UnicodeDecodeError):
        # Long runs of accented letters are some other alphabet's bytes.
        return (
            None
            if re.search("[^\\x00-\\x7f]{4}", _telling_part(content.decode("cp1252")))
            else "cp1252"
        )
    return None


def _telling_part(text: str) -> str:
    first = re.search("[^\\x00-\\x7f]", text)
    return text[max(first.start() - 1, 0) : first.start() + _TELLING_CHARACTERS] if first else ""
