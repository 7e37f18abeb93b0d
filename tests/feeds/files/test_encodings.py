import pytest

from meshcast.feeds.files.encodings import to_utf8

WESTERN = "Crème brûlée|brûlée|Café crème|Füße|Açaí|Éclair|Pâté|créée|maçã|Joe’s|d’épeautre|£5|°C"
JAPANESE = "A店|B棟|S席|店|A定食|Lサイズ|生ビールL|ｺｰﾗ|餃子|檸檬|饂飩|mini餃子set"


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp1252", word) for word in WESTERN.split("|")]
    + [("cp932", word) for word in JAPANESE.split("|")],
)
def test_one_word_is_enough_to_detect_the_encoding(encoding, word):
    text = f"item,sales\n{word},1\n"
    assert to_utf8(text.encode(encoding), "till.csv", None) == (text.encode(), encoding)
