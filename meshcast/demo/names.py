"""The simulated city's names in Japanese. They are data, so a page cannot translate them."""

from meshcast.i18n import Language

_JAPANESE = {
    # Districts
    "Suidobashi": "水道橋",
    "Korakuen": "後楽園",
    "Iidabashi": "飯田橋",
    "Jimbocho": "神保町",
    "Akihabara": "秋葉原",
    "Otemachi": "大手町",
    "Yotsuya": "四谷",
    "Sendagaya": "千駄ヶ谷",
    "Gaienmae": "外苑前",
    "Shinjuku": "新宿",
    # Zones
    "Jimbocho crossing": "神保町交差点",
    "Suidobashi stadium": "水道橋スタジアム",
    "Shinjuku east": "新宿駅東口",
    # Events
    "League match": "リーグ戦",
    # The menu
    "Chicken curry": "チキンカレー",
    "Shoyu ramen": "醤油ラーメン",
    "Gyoza": "焼き餃子",
    "Beef bowl": "牛丼",
    "Grilled fish set": "焼き魚定食",
    "Takeaway bento": "持ち帰り弁当",
    "Salad bowl": "サラダボウル",
    "Iced coffee": "アイスコーヒー",
    "Draft beer": "生ビール",
    "Fried chicken": "鶏の唐揚げ",
    "Yakitori plate": "焼き鳥盛り合わせ",
    "Highball": "ハイボール",
    "Kids' plate": "お子様プレート",
    "Cold noodles": "冷やし中華",
    "Oden": "おでん",
    "Shaved ice": "かき氷",
    "Miso katsu": "味噌カツ",
    "Spicy tantanmen": "旨辛担々麺",
    "Matcha pudding": "抹茶プリン",
    "Teriyaki burger": "照り焼きバーガー",
    "Lemon soda": "レモンソーダ",
    "Truffle omurice": "トリュフオムライス",
    # What is prepared, and the manager's note
    "rice": "ご飯",
    "Party of 40": "40名の団体予約",
}


def named(english: str, language: Language) -> str:
    """A name of the city or its menu. A site's is its district and a number.

    >>> named("Gyoza", "ja"), named("Jimbocho 3", "ja"), named("Gyoza", "en")
    ('焼き餃子', '神保町3号店', 'Gyoza')
    """
    if language == "en":
        return english
    if english in _JAPANESE:
        return _JAPANESE[english]
    district, number = english.split()
    return f"{_JAPANESE[district]}{number}号店"
