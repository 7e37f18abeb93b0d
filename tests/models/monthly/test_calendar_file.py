import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.models.item_sales import as_date
from meshcast.models.monthly.calendar_file import read_events

HEADER = "event,site,item,from,to,month,factor\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "c.csv").write_bytes(text.encode(encoding))
        return read_events(tmp_path / "c.csv")

    return read


def test_every_kind_of_row(read):
    events = read(
        HEADER + "campaign,007,Tea*,2024-02,,,1.15\nseason,,,,,6,0.95\n"
        "launch,,Pie,2024-03-10,2024-04,,\nend,,Bun,2024-05-02,,,\n"
    )
    campaign, season, *dated = events
    assert (campaign.site, campaign.item, campaign.factor) == ("007", "Tea*", 1.15)
    assert [str(as_date(day)) for day in (campaign.first, campaign.last)] == [
        "2024-02-01",
        "2024-02-29",
    ]
    assert (season.site, season.item, season.month_of_year) == ("*", "*", 6)
    assert [(event.kind, event.item, str(as_date(event.first))) for event in dated] == [
        ("launch", "Pie", "2024-03-10"),
        ("end", "Pie", "2024-04-30"),
        ("end", "Bun", "2024-05-02"),
    ]
    assert read(HEADER) == []


def test_a_file_saved_by_a_spreadsheet_is_read(read):
    (event,) = read("Event;Item;From;Factor\r\nキャンペーン;緑茶;2024/2/1;1,15\r\n", "cp932")
    assert (event.kind, event.item, event.factor) == ("campaign", "緑茶", 1.15)
    assert as_date(event.last) == pd.Timestamp("2024-02-29").date()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("sale,,,2024-02,,,1.1", 'line 2, column event: "sale" is not one of'),
        ("campaign,,,2024-02,,,15", "write 15% more as 1.15"),
        ("campaign,,,2024-02,,,", "column factor: an empty value"),
        ("campaign,,,,,,1.1", "column from: an empty value"),
        ("campaign,,,2024-03,2024-02,,1.1", "is before the date in from"),
        ("campaign,,,01/02/2024,,,1.1", r"write dates like 2026-04-01\.$"),
        ("season,,,,,13,1.1", "is not a month from 1 to 12"),
        ("launch,,,2024-02,,,", "does not say which item"),
    ],
)
def test_an_invalid_row_is_reported_with_its_place(read, row, message):
    with pytest.raises(MeshcastError, match=message):
        read(HEADER + row)


def test_a_misspelt_column_is_not_ignored(read):
    with pytest.raises(MeshcastError, match="has the column itme, and no site or item"):
        read("event,itme,month,factor\nseason,Tea,6,2\n")
    assert read("event,site,item,month,factor,remarks\nseason,,Tea,6,2,hot\n")[0].item == "Tea"
