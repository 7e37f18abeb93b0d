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
_TELLING_CHARACTERS = 200_000
_WIDE = "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff60]"
# Chinese and Korean code pages decode as half-width kana, with marks where no kana takes one.
_OTHER_ASIAN = "(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ|[｡｢｣､][ｦ-ﾝ]*[｡､]|(?<![ｦ-ﾟ])[ｧ-ｯ][ｦ-ﾝ]"
_NOT_WESTERN = "[A-Za-z](?:[ˆ‰‹“˜›ƒ‚„†‡]|‘[^a-z])"  # as A店 would be A“X
_FIRST_ACCENT = 0xE0  # à in cp1252; in cp932 the first byte of rare kanji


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
    japanese, western = (_telling_part(content, encoding) for encoding in ("cp932", "cp1252"))
    if japanese:
        if re.search(_OTHER_ASIAN, japanese) and not re.search("[\u3041-\u30ff]", japanese):
            return None
        if _is_japanese(japanese, western):
            return "cp932"
    # Long runs of accented letters are some other alphabet's bytes.
    return "cp1252" if western and not re.search("[^\\x00-\\x7f]{4}", western) else None


def _is_japanese(text: str, as_western: str) -> bool:
    """Western accents can decode as cp932 too, but give lone or rare kanji inside Latin words."""
    runs = set(re.findall(f"{_WIDE}{{2,}}", text))
    if any(min(run.encode("cp932")[::2]) < _FIRST_ACCENT for run in runs):
        return True
    if re.search("[\uff66-\uff9f]{3}", text):
        return True
    if not re.search(_WIDE, text) or re.search("[\x80-\xff\ue000-\uf8ff]", text):
        return False
    in_a_word = re.search("[A-Za-z][^\\x00-\\x7f]|[^\\x00-\\x7f][a-z]", text)
    return not in_a_word or not as_western or bool(re.search(_NOT_WESTERN, as_western))


def _telling_part(content: bytes, encoding: str) -> str:
    """The text from where it stops being ASCII. Empty if it is not in that encoding."""
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        return ""
    first = re.search("[^\\x00-\\x7f]", text)
    return text[max(first.start() - 1, 0) : first.start() + _TELLING_CHARACTERS] if first else ""
