"""The settings page for events."""

import re

import pandas as pd

from meshcast import Workspace
from meshcast.workspace.history.event_versions import going_ahead
from meshcast.workspace.schema import EVENTS

PATH = "/settings/events"


def test_an_event_is_added_moved_and_called_off(hosted, admin):
    def stored():
        return going_ahead(hosted.workspace.history.read(EVENTS))

    cup = {"action": "save", "name": "<Cup>", "venue": "Parc", "start": "2090-04-01T19:00"}
    page = admin.post(PATH, data=cup | {"lat": "48.84", "lon": "2.25"})
    assert "19:00: &lt;Cup&gt;, Parc" in page.text
    (event_id,) = stored()["id"]
    assert 'value="2090-04-01T19:00"' in admin.get(PATH, params={"event": event_id}).text

    refused = admin.post(PATH, data=cup | {"end": "2090-03-01T19:00"})
    assert (refused.status_code, "is before the start" in refused.text) == (422, True)

    admin.post(PATH, data=cup | {"id": event_id, "start": "2090-04-02T15:00"})
    ((start, lat),) = stored()[["start", "lat"]].itertuples(index=False)
    assert (start.day, lat) == (2, 48.84)
    assert "Cup" not in admin.post(PATH, data={"action": "cancel", "id": event_id}).text
    assert stored().empty


def test_a_site_that_an_event_cannot_reach_is_named(hosted, admin):
    Workspace(hosted.workspace.folder).import_data("sites", pd.DataFrame({"site": ["kiosk"]}))
    cup = {"action": "save", "name": "Cup", "start": "2090-04-01T19:00"}
    assert "do not reach" not in admin.post(PATH, data=cup).text
    page = admin.post(PATH, data=cup | {"name": "Gig", "lat": "48.84", "lon": "2.25"})
    assert re.search(r"do not reach a site without one: [^.]*kiosk", page.text)


def test_a_calendars_address_is_asked_for_before_the_further_options(admin):
    form = admin.get("/settings/sources?type=calendar").text.partition("More options")[0]
    assert {"url", "token_env", "position"} <= set(re.findall(r'<input name="(\w+)"', form))
