"""Detects a text file's encoding and converts the file to UTF-8.

The order is: the encoding that the user named, a byte-order mark, the zero bytes of UTF-16, valid
UTF-8, and last the code pages of Korean, Chinese, Japanese (cp932) and Western (cp1252) Windows.
Many files are valid in several of those, so the choice goes by which decoding gives plausible text.
"""

import codecs
import re

from meshcast.errors import MeshcastError
from meshcast.feeds.files import korean_or_chinese

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF16_SAMPLE_BYTES = 4096
_SAMPLE_CHARACTERS = 200_000  # bounds the time that the patterns below take on a large file

_NON_ASCII = "[^\\x00-\\x7f]"
_FULL_WIDTH = "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff60]"  # kana, kanji and punctuation
_FULL_WIDTH_KANA = "[\u3041-\u30ff]"
_HALF_WIDTH_KANA = "[\uff66-\uff9f]"
_UNASSIGNED_IN_CP932 = "[\x80-\xff\ue000-\uf8ff]"  # what its unused and private bytes decode to
# Chinese and Korean text decodes in cp932 as half-width kana, but with voicing marks, punctuation
# and small kana in places where Japanese never has them.
_CHINESE_OR_KOREAN = "(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ|[｡｢｣､][ｦ-ﾝ]*[｡､]|(?<![ｦ-ﾟ])[ｧ-ｯ][ｦ-ﾝ]"
_MISPLACED_KANA = "(?<![ｦ-ﾟ\u3041-\u30ff])[ｧ-ｰ]"  # no word starts with a small kana or ｰ
_WESTERN = "[A-Za-z][À-ÿ]|[À-ÿ][a-z]|°[A-Z]"  # an accent in a word, or degrees
# Japanese that was decoded as cp1252 has odd punctuation after letters: A店 becomes A“X.
_NOT_WESTERN = "[A-Za-z](?:[ˆ‰‹“˜›ƒ‚„†‡]|‘[^a-z])"
# Bytes from here up are accented letters in cp1252 (à onwards), and start rare kanji in cp932.
_FIRST_ACCENT_BYTE = 0xE0


def to_utf8(
    content: bytes, name: str, encoding: str | None, country: str = ""
) -> tuple[bytes, str]:
    """The content in UTF-8, and the name of its original encoding.

    `name` is the file's, for errors. `encoding` is the user's choice, or None to detect it.
    `country` is the workspace's, which decides between encodings that fit equally.
    """
    encoding = encoding or _unicode_encoding(content)
    if encoding is None and content.isascii():
        return content, "UTF-8"
    try:
        if encoding and codecs.lookup(encoding).name == "shift_jis":
            # Tills that say Shift_JIS write cp932. The strict codec lacks 髙 and ①.
            encoding = "cp932"
        text = content.decode(korean_or_chinese.codec_of(encoding or "utf-8")).removeprefix(
            "\ufeff"
        )
        label = (encoding or "UTF-8").replace("-sig", " with BOM").replace("utf", "UTF")
        return text.encode(), label
    except LookupError:
        raise MeshcastError(f'"{encoding}" is not an encoding; try utf-8 or cp932.') from None
    except UnicodeDecodeError as error:
        damaged = encoding is not None or _is_mostly_utf8(content)
        if not damaged and (legacy := _legacy_encoding(content, name, country)):
            return content.decode(korean_or_chinese.codec_of(legacy)).encode(), legacy
        line = content.count(b"\n", 0, error.start) + 1
        raise MeshcastError(
            f"{name} line {line}: the text is not valid {encoding or 'UTF-8, cp932 or cp1252'}. "
            "Name its encoding with --encoding, or save it as UTF-8."
        ) from None


def _unicode_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show, if any."""
    for bom, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(bom):
            return encoding
    # In UTF-16, every other byte of digits, separators and Latin letters is zero.
    sample = content[:_UTF16_SAMPLE_BYTES]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[start::2].count(0) > len(sample) / 8:
            return encoding
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether at least half of the non-ASCII characters are valid UTF-8.

    Such a file is damaged UTF-8. Reading it in another encoding would garble the valid characters.
    """
    text = content.decode(errors="replace")
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    invalid = text.count("\ufffd")
    return non_ascii >= 2 * invalid


def _legacy_encoding(content: bytes, name: str, country: str) -> str | None:
    """The code page of text that is not Unicode, or None. Asks if several fit."""
    fitting = korean_or_chinese.fitting_encodings(content)
    if evident := korean_or_chinese.evident_encoding(fitting, country):
        return evident
    other = _japanese_or_western(content)
    # Korean and Chinese decode in cp932 as half-width kana, and in cp1252 as runs of accents.
    if other == "cp932":
        text = _decoded_sample(content, other)
        is_clear = country == "JP" or not re.search(_HALF_WIDTH_KANA, text)
        is_clear = is_clear and not re.search(_MISPLACED_KANA, text)
    else:
        is_clear = bool(other and re.search(_WESTERN, _decoded_sample(content, other)))
    if fitting and not is_clear:
        raise korean_or_chinese.UnknownEncodingError(name, fitting)
    return other


def _japanese_or_western(content: bytes) -> str | None:
    """cp932 or cp1252, or None if the content is plausible in neither."""
    japanese = _decoded_sample(content, "cp932")
    western = _decoded_sample(content, "cp1252")
    if japanese:
        if re.search(_CHINESE_OR_KOREAN, japanese) and not re.search(_FULL_WIDTH_KANA, japanese):
            return None
        if _is_japanese(japanese, western):
            return "cp932"
    # Four accented letters in a row mean another alphabet, such as Cyrillic.
    if western and not re.search(f"{_NON_ASCII}{{4}}", western):
        return "cp1252"
    return None


def _is_japanese(as_japanese: str, as_western: str) -> bool:
    """Choose between the cp932 and the cp1252 decoding of the same bytes.

    Western accents can be valid cp932, but they give single or rare kanji inside Latin words.
    """
    runs = set(re.findall(f"{_FULL_WIDTH}{{2,}}", as_japanese))
    lead_bytes = (byte for run in runs for byte in run.encode("cp932")[::2])
    if any(byte < _FIRST_ACCENT_BYTE for byte in lead_bytes):
        return True
    if re.search(f"{_HALF_WIDTH_KANA}{{3}}", as_japanese):
        return True
    if not re.search(_FULL_WIDTH, as_japanese) or re.search(_UNASSIGNED_IN_CP932, as_japanese):
        return False
    in_latin_word = re.search(f"[A-Za-z]{_NON_ASCII}|{_NON_ASCII}[a-z]", as_japanese)
    return not in_latin_word or not as_western or bool(re.search(_NOT_WESTERN, as_western))


def _decoded_sample(content: bytes, encoding: str) -> str:
    """The text from just before its first non-ASCII character. Empty if it does not decode."""
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        return ""
    first = re.search(_NON_ASCII, text)
    if first is None:
        return ""
    return text[max(first.start() - 1, 0) : first.start() + _SAMPLE_CHARACTERS]
