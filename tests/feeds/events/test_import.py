"""Importing events from tables and calendars, and cancelling and moving them."""

from pathlib import Path

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.errors import MeshcastError
from meshcast.feeds.events.message import read_message
from meshcast.feeds.importer import Importer
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.event_versions import going_ahead
from meshcast.workspace.schema import EVENTS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ZONE = "Asia/Tokyo"


class Shop:
    """A workspace with one site, and short ways to give it events and list them."""

    def __init__(self, folder: Path) -> None:
        self.file = folder / "events.txt"
        self.api = Workspace.init(folder / "shop", timezone=ZONE, country="JP")
        self.api.import_data("sites", pd.DataFrame({"site": ["a"]}))
        self.stored = WorkspaceDir(folder / "shop")

    def load(self, content: str | bytes) -> str:
        self.file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return self.api.import_data("events", self.file).summary

    def post(self, body: str) -> list[str]:
        return Importer(self.stored).add_events(read_message(body.encode())).notes

    def events(self, known_at: str | None = None) -> list[str]:
        at = pd.Timestamp(known_at, tz=ZONE) if known_at else None
        rows = going_ahead(self.stored.history.read(EVENTS), at)
        start, end = (
            rows[name].dt.tz_convert(ZONE).dt.strftime("%m-%d %H:%M") for name in ("start", "end")
        )
        return (rows["name"] + " " + start + " to " + end.fillna("?")).tolist()


@pytest.fixture
def shop(tmp_path: Path) -> Shop:
    return Shop(tmp_path)


def calendar(*events: str) -> bytes:
    body = "".join(f"BEGIN:VEVENT\n{event}\nEND:VEVENT\n" for event in events)
    return f"BEGIN:VCALENDAR\nVERSION:2.0\n{body}END:VCALENDAR\n".replace("\n", "\r\n").encode()


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("name,start\nCup,2026-04-01T10:00Z", "Cup 04-01 19:00 to ?"),
        ("name,start\nFair,2026-04-01", "Fair 04-01 00:00 to 04-02 00:00"),
        ("name,start,end\nFair,2026-04-01,2026-04-03", "Fair 04-01 00:00 to 04-04 00:00"),
        ("name,start,end\nRave,2026-04-01 22:00,01:00", "Rave 04-01 22:00 to 04-02 01:00"),
        (
            "開催日,イベント名,開演,終演\n2026/4/1,花火,19:00,20:30",
            "花火 04-01 19:00 to 04-01 20:30",
        ),
        ("Date,Event,Time\n2026-04-01,Fair,\n,,", "Fair 04-01 00:00 to 04-02 00:00"),
        (
            "Subject,Start Date,Start Time,End Date,End Time\n"
            "Gig,4/21/2026,7:00 PM,4/21/2026,9:00 PM",
            "Gig 04-21 19:00 to 04-21 21:00",
        ),
    ],
)
def test_times_are_read_as_people_write_them(shop: Shop, table: str, expected: str) -> None:
    shop.load(table)
    assert shop.events() == [expected]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name,start\nCup,soon", 'line 2, column start: "soon"'),
        ("name,start\n,2026-04-01", "line 2, column name"),
        ("name,venue\nCup,Dome", "no column start"),
        ("name,start,end\nCup,2026-04-02 19:00,2026-04-01 19:00", "is before the start"),
        ("name,start,lat\nCup,2026-04-01,35.1", "needs a lon"),
        ("name,start,site\nCup,2026-04-01,b", "is not a site; there is a"),
        ("id,name,start\n1,Cup,2026-04-01\n1,Gig,2026-04-02", "id of an earlier event"),
        ("BEGIN:VCALENDAR\nBEGIN:VEVENT\nSUMMARY:Cut", "not a valid calendar"),
    ],
)
def test_a_bad_file_names_its_fault_and_stores_nothing(shop: Shop, table: str, cause: str) -> None:
    with pytest.raises(MeshcastError, match=cause):
        shop.load(table)
    assert shop.events() == []


def test_each_version_counts_from_when_it_was_issued(shop: Shop) -> None:
    shop.load(
        "id,name,start,issued,status\n"
        "7,Cup,2026-04-02 18:00,2026-03-10,\n"
        "7,Cup,2026-04-01 19:00,2026-03-01,\n"
        "7,Cup,2026-04-02 18:00,2026-03-20,中止\n"
    )
    assert shop.events("2026-02-28") == []
    assert shop.events("2026-03-01") == ["Cup 04-01 19:00 to ?"]
    assert shop.events("2026-03-15") == ["Cup 04-02 18:00 to ?"]
    assert shop.events() == []
    shop.post('{"id": 7, "name": "Cup", "start": "2026-04-05T12:00"}')
    for _ in range(2):
        assert shop.events("2026-02-28") == shop.events() == ["Cup 04-05 12:00 to ?"]
        shop.stored.history.compact()


def test_a_new_time_on_the_same_day_moves_an_event_and_undo_moves_it_back(shop: Shop) -> None:
    shop.load("name,start\nCup,2026-04-01 19:00\nCup,2026-04-08 19:00")
    assert "cancelled at the old" in shop.load("name,start\nCup,2026-04-01 14:00")
    assert shop.events() == ["Cup 04-01 14:00 to ?", "Cup 04-08 19:00 to ?"]
    shop.api.undo()
    assert shop.events() == ["Cup 04-01 19:00 to ?", "Cup 04-08 19:00 to ?"]


def test_messages_add_times_one_by_one_and_cancel_by_name_and_start(shop: Shop) -> None:
    shop.post('{"name": "Play", "start": "2026-04-01T14:00", "venue": "Hall", "lat": 1, "lon": 2}')
    shop.post('[{"name": "Play", "start": "2026-04-01T19:00", "venue": "Hall"}]')
    assert shop.post('{"name": "Play", "start": "2026-04-01T14:00", "status": "cancelled"}') == []
    assert shop.events() == ["Play 04-01 19:00 to ?"]
    (note,) = shop.post('{"name": "Ploy", "start": "2026-04-01T19:00", "status": "cancelled"}')
    assert "not stored before" in note
    with pytest.raises(MeshcastError, match="unknown field `ends`"):
        shop.post('{"name": "Play", "start": "2026-04-01T14:00", "ends": "15:00"}')


def test_an_export_imports_as_the_same_events(shop: Shop) -> None:
    shop.load("name,start,site,attendance\nCup,2026-04-01 19:00,a,900\nFair,2026-05-01,,")
    assert shop.api.import_data("events", shop.api.export("events")).changed is False
    assert shop.api.remove("events", start="2026-04-15") == 1
    assert shop.events() == ["Cup 04-01 19:00 to ?"]


def test_a_calendar_gives_zones_durations_whole_days_and_cancellations(shop: Shop) -> None:
    folded = "SUMMARY:花火".encode()
    content = calendar(
        "UID:1\nSUMMARY:花火\nDTSTART;TZID=Europe/London:20260401T110000\nDURATION:PT2H\nGEO:35.5;139.5",
        "UID:2\nSUMMARY:Fair\nDTSTART;VALUE=DATE:20260402\nDTEND;VALUE=DATE:20260404",
        "UID:3\nSUMMARY:Off\nDTSTART:20260405T100000Z\nSTATUS:CANCELLED",
        "SUMMARY:Floating\nDTSTART:20260406T100000",
        "UID:5\nSUMMARY:Often\nDTSTART:20260406T100000\nRRULE:FREQ=SECONDLY",
    ).replace(folded, folded[:-1] + b"\r\n " + folded[-1:])
    assert "series that repeat within a day: 1" in shop.load(content)
    assert shop.events() == [
        "花火 04-01 19:00 to 04-01 21:00",
        "Fair 04-02 00:00 to 04-04 00:00",
        "Floating 04-06 10:00 to ?",
    ]
    assert shop.api.export("events").loc[0, ["lat", "lon"]].tolist() == [35.5, 139.5]
    shop.load(calendar("UID:2\nSUMMARY:Fair\nDTSTART;VALUE=DATE:20260409"))
    assert shop.events()[1:] == ["Floating 04-06 10:00 to ?", "Fair 04-09 00:00 to 04-10 00:00"]


def test_a_series_follows_its_exceptions_and_a_later_change(shop: Shop) -> None:
    year = pd.Timestamp.now().year
    series = f"UID:s\nSUMMARY:Quiz\nDTSTART:{year}0401T190000\nRRULE:FREQ=DAILY;COUNT=3"
    moved = f"UID:s\nSUMMARY:Quiz\nRECURRENCE-ID:{year}0402T190000\nDTSTART:{year}0402T200000"
    shop.load(calendar(f"{series}\nEXDATE:{year}0403T190000", moved))
    assert shop.events() == ["Quiz 04-01 19:00 to ?", "Quiz 04-02 20:00 to ?"]
    shop.load(calendar(series.replace("T19", "T18")))
    assert shop.events() == [f"Quiz 04-0{day} 18:00 to ?" for day in (1, 2, 3)]
