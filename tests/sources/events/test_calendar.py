"""Following a calendar on a loopback server."""

import pandas as pd
import pytest

from meshcast.errors import MeshcastError
from meshcast.sources.running.connections import connect
from meshcast.sources.running.storing import import_delivery
from meshcast.workspace.history.event_versions import going_ahead
from meshcast.workspace.schema import EVENTS
from tests.sources.harness import Harness, workspace_with
from tests.support.service import MockService, Response

pytestmark = pytest.mark.usefixtures("no_waits")
NOW = pd.Timestamp("2026-04-10 00:00Z")
PRIVATE_PATH = "/calendar/private-0123456789abcdef/basic.ics"


class CalendarService(MockService):
    """`events` gives each one's day in April and its location, by name."""

    def __init__(self, **events):
        super().__init__()
        self.events = events

    def answer(self, request):
        body = "".join(
            f"BEGIN:VEVENT\nUID:{name}\nSUMMARY:{name}\nDTSTART:202604{day:02}T100000Z\n"
            f"LOCATION:{location}\nEND:VEVENT\n"
            for name, (day, location) in self.events.items()
        )
        return f"BEGIN:VCALENDAR\n{body}END:VCALENDAR\n".encode()


@pytest.fixture
def workspace(tmp_path):
    return workspace_with(tmp_path, [("a", 35.7, 139.7)])


def days(workspace, known_at=None):
    events = going_ahead(workspace.history.read(EVENTS), known_at)
    return dict(zip(events["name"], events["start"].dt.day, strict=True))


def test_changes_count_from_the_poll_that_found_them(workspace):
    events = {
        "past": (1, "Dome"),
        "moved": (20, "Dome"),
        "gone": (25, "Dome"),
        "away": (26, "Park"),
    }
    with CalendarService(**events) as service:
        options = {"url": f"{service.url}/team.ics", "position": "35.7,139.7", "only": "dome"}
        source = Harness(workspace, NOW, type="calendar", **options)

        def poll():
            outcome = source.poll("1h")
            assert outcome.failure is None
            while source.deliveries:
                import_delivery(workspace, source.deliveries.pop())
            return outcome.rows

        assert poll() == {"events": 3}
        assert poll() == {}
        before = source.now
        service.events = {"moved": (21, "Dome")}
        assert poll() == {"events": 2}
        assert days(workspace) == {"past": 1, "moved": 21}
        service.events = {}
        assert poll() == {"events": 1}
    assert days(workspace, NOW) == {"past": 1}
    assert days(workspace, before) == {"past": 1, "moved": 20, "gone": 25}
    assert days(workspace) == {"past": 1}
    assert set(workspace.history.read(EVENTS)["lat"]) == {35.7}


def test_a_private_address_is_neither_saved_nor_shown(workspace, monkeypatch):
    with CalendarService(cup=(20, "")) as service:
        monkeypatch.setenv("CALENDAR_URL", f"{service.url}{PRIVATE_PATH}?key=1")
        service.faults = [Response({"error": f"no {PRIVATE_PATH}"}, 404)]
        with pytest.raises(MeshcastError, match="404") as refusal:
            connect(workspace, "calendar", {"token_env": "CALENDAR_URL"})
        notes = connect(workspace, "calendar", {"token_env": "CALENDAR_URL"})
    assert (service.requests[-1].path, service.requests[-1].query) == (PRIVATE_PATH, {"key": "1"})
    assert "Events in the calendar: 1" in notes[1]
    shown = f"{refusal.value}{notes}{(workspace.folder / 'meshcast.toml').read_text()}"
    assert "0123456789abcdef" not in shown


@pytest.mark.parametrize(
    ("options", "reply", "cause"),
    [
        ({}, b"<html>Sign in</html>", "not a calendar"),
        ({}, b"BEGIN:VCALENDAR\nBEGIN:VEVENT\nUID:1", "not a valid calendar"),
        ({"position": "139.7,35.7"}, b"", "latitude and a longitude"),
        ({"site": "b"}, b"", "no site b"),
        ({"url": "team.ics"}, b"", "needs an address"),
    ],
)
def test_a_fault_is_named_and_nothing_is_saved(workspace, options, reply, cause):
    with MockService(lambda _: reply) as service, pytest.raises(MeshcastError, match=cause):
        connect(workspace, "calendar", {"base_url": service.url, **options})
    assert "sources.calendar" not in (workspace.folder / "meshcast.toml").read_text()
