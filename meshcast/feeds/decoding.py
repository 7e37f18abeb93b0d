"""Bytes into text, whichever encoding a till or a spreadsheet saved them in."""

import codecs
import re

from meshcast.errors import MeshcastError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096
_WIDE = "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff60]"


def to_utf8(content: bytes, name: str, encoding: str | None) -> bytes:
    encoding = encoding or _marked_encoding(content)
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff").encode()
    except LookupError:
        raise MeshcastError(f'"{encoding}" is not an encoding; try utf-8 or cp932.') from None
    except UnicodeDecodeError as error:
        damaged = encoding is not None or _mostly_utf8(content)
        if not damaged and (text := _legacy(content)) is not None:
            return text.encode()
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
    try:
        text = content.decode("cp932")
        wide_words = re.search(f"{_WIDE}{{2}}|[\uff66-\uff9f]{{3}}", text)
        lone = re.search(
            "[A-Za-z][^\\x00-\\x7f]|[^\\x00-\\x7f][a-z]|[\x80-\xff\ue000-\uf8ff]", text
        )
        if wide_words or (not lone and re.search(_WIDE, text)):
            return text
    except UnicodeDecodeError:
        pass
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        return None
    # Long runs of accented letters are some other alphabet's bytes.
    return None if re.search("[^\\x00-\\x7f]{4}", text) else text
