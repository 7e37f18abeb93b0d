"""E-mail and Apprise, and the services' limits."""

import base64
import hmac

import pytest

from meshcast.alerts.delivery.channels import ADAPTERS, new_client, send
from meshcast.alerts.delivery.dispatcher import AlertDispatcher, outbox_messages_for
from meshcast.workspace.settings import new_settings
from meshcast.workspace.settings.alerts import AlertSettings
from tests.alerts.delivery.test_delivery import ListOutbox, alert, channel
from tests.support.mail_server import MailServer
from tests.support.receiver import Receiver


def attempt(monkeypatch, url, kind, text="busy", **more):
    monkeypatch.setenv("URL_C", url)
    with new_client() as client:
        return send(client, channel(kind, **more), alert(text), "en")


def mail(monkeypatch, server, text="busy"):
    monkeypatch.setenv("PASSWORD", "hunter2")
    url = f"smtp://shop%40a.test@127.0.0.1:{server.port}"
    return attempt(monkeypatch, url, "email", text, to="b@a.test, c@a.test", token_env="PASSWORD")


def test_a_mail_keeps_its_text_and_a_name_cannot_add_a_header(monkeypatch):
    text = "渋谷\r\nBcc: thief@b.test <b>busy</b>"
    with MailServer() as server:
        assert mail(monkeypatch, server, text).outcome == "delivered"
    (sent,) = server.mails
    assert server.logins == [["shop@a.test", "hunter2"]]
    assert (sent["From"], sent["To"], sent["Bcc"]) == ("shop@a.test", "b@a.test, c@a.test", None)
    assert sent["Subject"] == "渋谷 Bcc: thief@b.test <b>busy</b>"
    assert (sent.get_content_type(), sent.get_content().strip()) == ("text/plain", text)


@pytest.mark.parametrize(
    ("replies", "outcome"),
    [({"AUTH": "535 hunter2 is wrong"}, "refused"), ({"DATA": "451 later"}, "retried")],
)
def test_smtps_codes_decide_whether_to_try_again(monkeypatch, replies, outcome):
    with MailServer(**replies) as server:
        reply = mail(monkeypatch, server)
    assert (reply.outcome, "hunter2" in reply.detail) == (outcome, False)


def test_another_machine_gets_nothing_without_tls(monkeypatch):
    monkeypatch.setattr("meshcast.alerts.delivery.channels.smtp._is_this_machine", lambda _: False)
    with MailServer() as server:
        assert mail(monkeypatch, server).outcome == "refused"
    assert server.logins == server.mails == []


def test_apprise_delivers_retries_and_mentions_nobody(monkeypatch, caplog):
    caplog.set_level("DEBUG")
    with Receiver((500, {}, "")) as receiver:
        url = receiver.url.replace("http://", "json://")
        outcomes = [attempt(monkeypatch, url, "apprise", "@everyone A&B").outcome for _ in range(2)]
    assert outcomes == ["retried", "delivered"]
    assert receiver.requests[-1].json["message"] == "@\u200beveryone A&B"
    assert "S3CRET" not in caplog.text
    assert not ADAPTERS["apprise"].accepts("no-such-service://x")


def test_a_webhook_secret_may_lack_its_padding(monkeypatch):
    monkeypatch.setenv("TOKEN", "whsec_" + base64.b64encode(b"keys").decode().rstrip("="))
    with Receiver() as receiver:
        assert attempt(monkeypatch, receiver.url, "webhook").outcome == "delivered"
    (request,) = receiver.requests
    signed = f"{request.headers['webhook-id']}.{request.headers['webhook-timestamp']}.".encode()
    expected = base64.b64encode(hmac.digest(b"keys", signed + request.body, "sha256")).decode()
    assert request.headers["webhook-signature"] == f"v1,{expected}"


def test_teams_gets_at_most_25_posts_in_five_minutes(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("meshcast.alerts.delivery.dispatcher.time.monotonic", lambda: clock[0])
    alerts = AlertSettings(channels=[channel("teams")])
    settings = new_settings("UTC", "GB", 10).model_copy(update={"alerts": alerts})
    outbox = ListOutbox(next(outbox_messages_for(alerts, alert())) for _ in range(30))
    sent_at = []
    with Receiver() as receiver:
        monkeypatch.setenv("URL_C", receiver.url)
        dispatcher = AlertDispatcher(settings, outbox, lambda *_: sent_at.append(clock[0]))
        for clock[0] in range(400):
            dispatcher.poll()
            dispatcher.finish_attempts()
        dispatcher.close()
    assert sent_at == [*range(25), *range(300, 305)]
