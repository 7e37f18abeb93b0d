"""Looks for the time of day and the money among the POS columns whose headers are unknown.

Without them, receipts would pass for daily totals or lose their sales. The only column of
clock times in a list of sales is used. About any other candidate, the user is asked.
"""

import re

import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.layouts.detect import known_weather_keys
from meshcast.feeds.layouts.headers import header_key, header_stem
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times import date_formats
from meshcast.feeds.values.numbers import mostly_numbers
from meshcast.feeds.values.texts import sample_texts
from meshcast.feeds.values.units import CURRENCIES

# These patterns are searched for in a header's key.
_RECORD_KEEPING = "updat|modif|export|print|import|sync|payout|更新|出力"
_LENGTH_OF_TIME = "duration|elapsed|wait|prep|hours|labou?r|dauer|duree|所要|滞在|労働"
_PROPERTY_OF_A_DAY = "open|clos|sunrise|sunset|first|last|peak|開店|閉店"
_HOUR_WORDS = "hour|^hr|hr$|time|zeit|stunde|heure|hora|時|时|시간|시각"
_MONEY_WORDS = (
    "sales|revenue|amount|amt|total|price|paid|gross|net(?:$|to)|takings|income|spend|value"
    "|umsatz|betrag|preis|erlos|einnahme|montant|prix|vente|venta|importe|monto|precio"
    "|売|金額|額|价|價|额|매출|금액|가격"
)
_OTHER_NUMBERS = (
    "tax|vat|tip|cost|fee|discount|profit|margin|change|rate$|%|(?<!pa)id$|no$|code|number|qty"
    "|count$|quantity|items$|guest|last|prev|target|budget|forecast|avg|average|percent|weight"
    "|mwst|tva|iva$|税額|消費税|原価|前年|予算|目標|客単価|率|数"
)
# In "Total incl. tax", the tax is not what the column holds.
_TAX_REMARK = (
    r"(?:in[ck]l?|ex|excl?|..cluding|with|without|before|after|pre|sin|con)(?:tax|vat|mwst|iva)"
)
_MIN_SHARE = 0.8  # of a column's distinct values; the rest may be notes, or the label of a total


def find_time_of_day(source: Source, headers: dict[str, str], options: ReadOptions) -> None:
    """If `headers` gives only dates, add the column with the time of day to it, or ask for it."""
    known = [headers[name] for name in ("date", "time") if name in headers]
    if "time" in options.columns or len(known) != 1:
        return
    dates = source.table[known[0]]
    if _clock_times(_texts(dates)) - {0}:
        return
    # A table of daily totals has each date once for each site.
    key = [known[0], *([headers["site"]] if "site" in headers else [])]
    has_single_sales = "receipt" in headers or bool(source.table[key].duplicated().any())
    ignored = f"{_RECORD_KEEPING}|{_LENGTH_OF_TIME}"
    if not has_single_sales:
        ignored += f"|{_PROPERTY_OF_A_DAY}"
    clocks, hour_numbers = [], []
    for header, column in _unmatched(source, headers, ignored):
        texts = _texts(column)
        if _is_clock(texts, is_only_row=len(column) == 1):
            clocks.append(header)
        elif has_single_sales and re.search(_HOUR_WORDS, header_key(header)) and _is_hours(texts):
            hour_numbers.append(header)
    if len(clocks) == 1 and has_single_sales:
        headers |= {"date": known[0], "time": clocks[0]}
        source.report.remarks.append(
            f"{clocks[0]} holds times of day, and was read as the time of the sale. "
            "For daily totals instead, give --column time=."
        )
    elif candidates := clocks or hour_numbers:
        raise MeshcastError(
            f"{source.name}: {listing(candidates)} may be the time of the sale. Name it with "
            "--column time=HEADER, or give --column time= to store daily totals."
        )


def find_money(source: Source, headers: dict[str, str], options: ReadOptions) -> None:
    """If `headers` has counts and no money, ask about the columns that may be money."""
    money_fields = {"sales", "price"}
    if money_fields & {*headers, *options.columns} or not {"quantity", "visitors"} & set(headers):
        return
    named_so, written_so, others = [], [], []
    for header, column in _unmatched(source, headers, _OTHER_NUMBERS):
        texts = [text for text in sample_texts(column) if text]
        # Amounts may be in a currency that meshcast does not know, as in "12.50 zł".
        is_amount = all(re.fullmatch(r"\D{0,4}[\d., ]+\D{0,4}", text) for text in texts)
        is_numeric = mostly_numbers(column)
        if (
            not texts
            or not (is_numeric or is_amount)
            or header_stem(header) in known_weather_keys()
        ):
            continue
        has_currency = re.search(CURRENCIES, f"{header} {' '.join(texts)}".lower())
        if has_currency or re.search(_MONEY_WORDS, header_key(header)):
            named_so.append(header)
        elif any(re.search(r"\d[.,]\d\d$", text) for text in texts):
            written_so.append(header)
        elif is_numeric:
            others.append(header)
    if candidates := named_so + written_so:
        raise MeshcastError(
            f"{source.name}: {listing(candidates)} may be the money. Name it with "
            "--column sales=HEADER, or give --column sales= to store only the counts."
        )
    if others:
        source.report.remarks.append(
            f"No column was read as money. If {listing(others)} is, give --column sales=HEADER."
        )


def _unmatched(
    source: Source, headers: dict[str, str], ignored: str
) -> list[tuple[str, pd.Series]]:
    return [
        (str(header), column)
        for header, column in source.table.items()
        if header
        and header not in headers.values()
        and not re.search(ignored, re.sub(_TAX_REMARK, "", header_key(str(header))))
    ]


def _texts(column: pd.Series) -> list[str]:
    return [date_formats.normalise_text(text) for text in sample_texts(column) if text]


def _seconds(text: str) -> float | None:
    """The time of day in a text that writes it as a clock does. A bare number is not one."""
    _, time = date_formats.split_date_and_time(text)
    time = date_formats.span_start(time) or time
    parsed = date_formats.parse_time_of_day(time) if re.search(r"\d[:時h]|[ap]m", time) else None
    return parsed[0] if parsed else None


def _clock_times(texts: list[str]) -> set[float]:
    return {seconds for text in texts if (seconds := _seconds(text)) is not None}


def _is_clock(texts: list[str], *, is_only_row: bool) -> bool:
    """Whether the texts are times of day that differ, or the only one is not midnight."""
    times = [seconds for text in texts if (seconds := _seconds(text)) is not None]
    return (
        len(times) >= _MIN_SHARE * len(texts) and len({*times, 0} if is_only_row else {*times}) > 1
    )


def _is_hours(texts: list[str]) -> bool:
    """Whether the texts are numbers such as 18, 1830 or 18.30, and differ."""
    return len(texts) > 1 and all(map(date_formats.parse_time_of_day, texts))
