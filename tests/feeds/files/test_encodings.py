import pytest

from meshcast import MeshcastError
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


KOREAN_AND_CHINESE = [
    ("cp949", "KR", "매출", "홍대"),
    ("GBK", "CN", "销售额", "南京路店"),
    ("Big5", "TW", "銷售額", "台北車站"),
]


@pytest.mark.parametrize(("encoding", "country", "header", "site"), KOREAN_AND_CHINESE)
def test_a_header_or_the_country_shows_korean_or_chinese(encoding, country, header, site):
    for text, where in ((f"site,{header}\n{site},1\n", "JP"), (f"site,sales\n{site},1\n", country)):
        assert to_utf8(text.encode(encoding), "till.csv", None, where) == (text.encode(), encoding)


@pytest.mark.parametrize(("encoding", "country", "header", "site"), KOREAN_AND_CHINESE)
def test_otherwise_the_error_shows_each_reading(encoding, country, header, site):
    with pytest.raises(MeshcastError, match=f'"{site}" in {encoding}'):
        to_utf8(f"site,sales\n{site},1\n".encode(encoding), "till.csv", None, "US")
