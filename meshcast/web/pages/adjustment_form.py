"""Reads the week page's form, by which a manager adjusts a day or some hours."""

import unicodedata
from collections.abc import Mapping
from datetime import date
from typing import get_args

from meshcast.errors import MeshcastError
from meshcast.i18n import Locale
from meshcast.workspace.adjustments import Adjustment, Change

_WITH_AN_AMOUNT = ("add", "percent", "total")


def adjustment_from_form(site: str, fields: Mapping[str, str], locale: Locale) -> Adjustment:
    """Raises `MeshcastError` in the reader's language for the slips that the form allows.

    `add_adjustment` checks the rest.
    """
    change = next((known for known in get_args(Change) if known == fields.get("change")), None)
    if change is None:
        raise MeshcastError(locale("Choose what changes.", "調整の内容を選んでください。"))
    first, last = _days(fields, locale)
    adjustment = Adjustment(
        site,
        first,
        last,
        change,
        amount=_amount(fields, change, locale) if change in _WITH_AN_AMOUNT else 0,
        hours=_hours(fields, locale),
        note=" ".join(fields.get("note", "").split()),
        train="one_off" not in fields,
    )
    if change == "none" and adjustment.train and not adjustment.note:
        raise MeshcastError(locale("Write a note.", "メモを入力してください。"))
    return adjustment


def _days(fields: Mapping[str, str], locale: Locale) -> tuple[date, date]:
    try:
        first = date.fromisoformat(fields.get("first", ""))
        last = date.fromisoformat(fields["last"]) if fields.get("last") else first
    except ValueError:
        raise MeshcastError(locale("Choose a day.", "日付を選んでください。")) from None
    if last < first:
        raise MeshcastError(
            locale("The last day is before the first.", "終了日が開始日より前になっています。")
        )
    return first, last


def _hours(fields: Mapping[str, str], locale: Locale) -> tuple[int, int] | None:
    begin = fields.get("from", "")
    end = fields.get("to", "")
    if not begin and not end:
        return None
    try:
        return int(begin), int(end)
    except ValueError:
        raise MeshcastError(
            locale(
                "Choose both hours, or neither for the whole day.",
                "開始と終了の両方の時刻を選んでください。終日の場合はどちらも選びません。",
            )
        ) from None


def _amount(fields: Mapping[str, str], change: Change, locale: Locale) -> float:
    try:
        amount = float(unicodedata.normalize("NFKC", fields.get("amount", "")))
    except ValueError:
        raise MeshcastError(
            locale("Enter the amount as a number.", "増減の値を数字で入力してください。")
        ) from None
    if (change == "percent" and amount < -100) or (change == "total" and amount < 0):
        raise MeshcastError(
            locale("That would be less than nothing.", "予測がマイナスになる値は入力できません。")
        )
    return amount
