import base64
import hmac
import logging
import time
import uuid
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import get_args

import pytest

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels import ADAPTERS, new_client, send
from meshcast.alerts.delivery.dispatcher import AlertDispatcher, StoredOutbox, outbox_messages_for
from meshcast.cli import main
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.schema import POPULATION
from meshcast.workspace.settings import new_settings
from meshcast.workspace.settings.alerts import AlertSettings, Channel, ChannelType
from tests.support.city import box, live_square, with_webhook, with_zones
from tests.support.processes import Server, wait_until
from tests.support.receiver import Receiver
from tests.support.sender import body
from tests.support.town import SPLIT

NAME_WITH_MARKUP = "<!channel> A&B *[x](y)* {{DATE(2020-01-01T00:00:00Z)}}"


def channel(kind, name="c", **more):
    # `url_env` is always set, so that no test reaches LINE's real address.
    needs = {"line": {"token_env": "TOKEN", "to": "U1"}, "webhook": {"secret_env": "TOKEN"}}
    return Channel(
        name=name, type=kind, url_env=f"URL_{name.upper()}", **needs.get(kind, {}), **more
    )


def alert(text="busy", minutes=60, kind="surge", **about):
    now = datetime.now(UTC)
    about = about or {"site": "s"}
    return Alert(
        str(uuid.uuid4()),
        kind,
        "S",
        now,
        now + timedelta(minutes=minutes),
        text={"en": text, "ja": f"和{text}"},
        **about,
    )


class ListOutbox(list):
    def oldest_per_channel(self):
        return list({message.channel: message for message in reversed(self)}.values())


@pytest.fixture(autouse=True)
def _token(monkeypatch):
    monkeypatch.setenv("TOKEN", "whsec_" + base64.b64encode(b"key").decode())


@pytest.fixture
def sent(monkeypatch):
    """Send one alert to a local server, and return the request that it received."""

    def sent(kind, message, **more):
        with Receiver() as receiver, new_client() as client:
            monkeypatch.setenv("URL_C", receiver.url)
            assert send(client, channel(kind, **more), message, "en").outcome == "delivered"
        return receiver.requests[0]

    return sent


def deliver(channels, alerts, until=lambda outbox: not outbox):
    """Run a dispatcher until a condition on its outbox holds, and count the outcomes."""
    settings = new_settings("UTC", "GB", 10).model_copy(
        update={"alerts": AlertSettings(channels=channels)}
    )
    outbox = ListOutbox(
        message for one in alerts for message in outbox_messages_for(settings.alerts, one)
    )
    counts = Counter()
    dispatcher = AlertDispatcher(
        settings, outbox, lambda _, outcome: counts.update([outcome]), timeout_seconds=1
    )
    wait_until(lambda: dispatcher.poll() or until(outbox), 60)
    dispatcher.close()
    return counts


def test_every_channel_type_in_the_settings_has_an_adapter():
    assert set(ADAPTERS) == set(get_args(ChannelType))


def test_names_stay_text_in_each_service(sent):
    slack = sent("slack", alert(NAME_WITH_MARKUP)).json
    assert slack["text"].startswith("&lt;!channel&gt; A&amp;B")
    assert slack["mrkdwn"] is False
    (attachment,) = sent("teams", alert(NAME_WITH_MARKUP)).json["attachments"]
    (run,) = attachment["content"]["body"][0]["inlines"]
    assert (run["type"], run["text"].replace("\u200b", "")) == ("TextRun", NAME_WITH_MARKUP)
    assert "{{" not in run["text"]
    line = sent("line", alert(NAME_WITH_MARKUP), language="ja")
    assert line.json == {
        "to": "U1",
        "messages": [{"type": "text", "text": f"和{NAME_WITH_MARKUP}"}],
    }
    assert line.headers["Authorization"].startswith("Bearer whsec_")


def test_long_texts_are_cut_to_each_limit(sent):
    long = alert("a" + "🍣" * 9000)
    assert len(sent("line", long).json["messages"][0]["text"].encode("utf-16-le")) <= 2 * 5000
    assert len(sent("slack", long).json["text"]) <= 3000
    assert len(sent("teams", long).body) < 28_000


def test_the_webhook_is_signed(sent):
    request = sent("webhook", alert())
    signed = f"{request.headers['webhook-id']}.{request.headers['webhook-timestamp']}.".encode()
    expected = base64.b64encode(hmac.digest(b"key", signed + request.body, "sha256")).decode()
    assert request.headers["webhook-signature"] == f"v1,{expected}"
    assert abs(int(request.headers["webhook-timestamp"]) - time.time()) < 60


@pytest.mark.parametrize(
    ("kind", "first", "outcomes", "min_wait_seconds"),
    [
        ("slack", (429, {"Retry-After": 2}, "rate_limited"), ["retried", "delivered"], 2),
        ("teams", (503, {}, ""), ["retried", "delivered"], 1),
        ("line", "hang", ["retried", "delivered"], 1.5),
        ("line", (409, {}, '{"message": "The retry key is already accepted"}'), ["delivered"], 0),
        (
            "line",
            (429, {}, '{"message": "You have reached your monthly limit."}'),
            ["retried", "delivered"],
            1,
        ),
        ("webhook", (409, {}, ""), ["refused"], 0),
        ("webhook", (302, {"Location": "/elsewhere"}, ""), ["refused"], 0),
        ("slack", (410, {}, "channel_is_archived"), ["refused"], 0),
    ],
)
def test_each_response_leads_to_a_retry_a_delivery_or_a_refusal(
    monkeypatch, caplog, kind, first, outcomes, min_wait_seconds
):
    caplog.set_level(logging.DEBUG)
    with Receiver(first) as receiver:
        monkeypatch.setenv("URL_C", receiver.url)
        assert deliver([channel(kind)], [alert()]) == Counter(outcomes)
    requests = receiver.requests
    assert len(requests) == len(outcomes)
    assert requests[-1].at - requests[0].at >= min_wait_seconds
    assert len({(one.body, one.headers["X-Line-Retry-Key"]) for one in requests}) == 1
    assert "S3CRET" not in caplog.text
    assert "whsec_" not in caplog.text


def test_a_dead_channel_holds_up_no_other_and_a_stale_alert_is_dropped(monkeypatch):
    with Receiver(*[(500, {}, "")] * 99) as dead, Receiver() as slack:
        monkeypatch.setenv("URL_DEAD", dead.url)
        monkeypatch.setenv("URL_C", slack.url)
        alerts = [alert("old", minutes=-1), alert("one"), alert("two")]
        counts = deliver(
            [channel("teams", "dead"), channel("slack")], alerts, lambda left: len(left) == 2
        )
    assert [request.json["text"] for request in slack.requests] == ["one", "two"]
    assert slack.requests[1].at - slack.requests[0].at >= 1
    assert (counts["expired"], counts["delivered"]) == (2, 2)


def test_a_channel_gets_only_the_sites_zones_and_briefs_that_it_follows():
    channels = [
        channel("slack", "all"),
        channel("slack", "shop", sites=["s"], briefs=True),
        channel("slack", "zones", zones=["*"]),
    ]

    def reached(one):
        return [
            message.channel
            for message in outbox_messages_for(AlertSettings(channels=channels), one)
        ]

    assert reached(alert()) == ["all", "shop"]
    assert reached(alert(site="other")) == ["all"]
    assert reached(alert(kind="brief")) == ["shop"]
    assert reached(alert(zone="s")) == ["all", "zones"]


def test_a_kill_during_delivery_loses_no_alert_and_delays_no_tick(tmp_path):
    workspace = with_webhook(live_square(tmp_path, gate=900, hall=800))
    with Receiver("hang") as receiver:
        with Server("serve", "-w", tmp_path, env={"HOOK": receiver.url}) as server:
            wait_until(lambda: receiver.requests)
            assert server.ready().metric("outbox_letters") == 2
        with Server("serve", "-w", tmp_path, env={"HOOK": receiver.url}) as server:
            wait_until(lambda: server.metric("deliveries_total", outcome="delivered") == 2)
            assert "S3CRET" not in server.output() + server.client.get("/metrics").text
    assert [request.json["zone"] for request in receiver.requests] == ["gate", "gate", "hall"]
    assert len({request.headers["webhook-id"] for request in receiver.requests}) == 2
    assert len(workspace.results.alerts(SPLIT, 10)) == 2


def test_playback_raises_alerts_and_sends_none(past_workspace):
    workspace = with_webhook(
        with_zones(past_workspace, box("all", 40.6, -74.1, 40.8, -73.9, capacity=1))
    )
    service = EmbeddedService(workspace)
    service.post(POPULATION, body(time=SPLIT, cell="c11", population=5))
    service.step()
    assert workspace.results.alerts(SPLIT, 10)
    assert len(StoredOutbox(workspace.results)) == 0


def test_alerts_test_sends_a_message_and_reports_an_unset_variable(tmp_path, monkeypatch, capsys):
    with_webhook(with_webhook(live_square(tmp_path)), "unset", "NOT_SET")
    with Receiver() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        assert main(["alerts", "test", "hook", "-w", str(tmp_path)]) == 0
        assert main(["alerts", "test", "-w", str(tmp_path)]) == 1
    assert [request.json["kind"] for request in receiver.requests] == ["test", "test"]
    assert "NOT_SET is not set" in capsys.readouterr().out
