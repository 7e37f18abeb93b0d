"""The tables of carriers and agencies that count people."""

from meshcast.feeds.layouts.layout import Layout
from meshcast.workspace.schema import POPULATION

_NOT_LIVE = "not a live feed. meshcast needs a reading for each cell every hour or more often"
_MONTHLY_MEANS = f"holds monthly means, and is {_NOT_LIVE}"

POPULATION_TABLES = (
    Layout(
        name="DOCOMO モバイル空間統計",
        kind=POPULATION,
        signature="date|time|area|residence|age|gender|population",
        columns={"cell": "area", "residence": "residence", "age": "age", "gender": "gender"},
        timezone="Asia/Tokyo",
        hhmm_times=True,
    ),
    Layout(
        name="MLIT 人流オープンデータ",
        kind=POPULATION,
        signature="dayflag|timezone|population",
        refusal=_MONTHLY_MEANS,
    ),
    Layout(
        name="MLIT people-flow tool",
        kind=POPULATION,
        signature="meshcode|option1|option6|value",
        refusal=_MONTHLY_MEANS,
    ),
    Layout(
        name="e-Stat mesh statistics",
        kind=POPULATION,
        signature="KEY_CODE",
        refusal=f"is a census table, {_NOT_LIVE}",
    ),
)

# Tables that may come without a header: a pattern for the first row, and the header to assume.
_DOCOMO_DATE = r"20\d\d[-/]?\d\d?[-/]?\d\d?"
_DOCOMO_VALUES = r"\d{1,4},\d{8,10}(,-?\d+){3},[\d.]+"  # from `time` to `population`
HEADERLESS_POPULATION = {
    f"{_DOCOMO_DATE},{_DOCOMO_VALUES}": "date|time|area|residence|age|gender|population",
    f"{_DOCOMO_DATE},[^,]*,{_DOCOMO_VALUES}": (
        "date|day_of_week|time|area|residence|age|gender|population"
    ),
}
