import gzip
import logging
import threading
from email.utils import formatdate

import httpx
import pytest

from meshcast.sources import http
from meshcast.sources.failures import Reason, SourceError, StoppedError
from meshcast.sources.http import AccessToken, Http, retry_after_seconds
from meshcast.sources.secrets import Redactor
from tests.support.service import HANG, MockService, Response

KEY = "k3y/with+marks"

pytestmark = pytest.mark.usefixtures("no_waits")


@pytest.fixture
def service():
    with MockService(lambda request: {"path": request.path}) as service:
        yield service


def client(service, secret=KEY):
    """Its `waits` lists the pauses of a second or more, which it does not sit through."""
    redactor = Redactor()
    redactor.add(secret)
    connection = Http(service.url, redactor, threading.Event())
    connection.waits = []
    connection.pause = lambda seconds: connection.waits.extend([seconds] * (seconds >= 1))
    return connection


def failure(connection, path="/"):
    with pytest.raises(SourceError) as caught:
        connection.get(path)
    return caught.value


def test_a_short_retry_after_is_waited_out_and_a_long_one_ends_the_poll(service):
    connection = client(service)
    service.faults = [Response(status=429, headers={"Retry-After": "7"})]
    assert connection.get("/").status == 200
    service.faults = [Response(status=503, headers={"Retry-After": "600"})]
    assert failure(connection).wait_seconds == 600
    assert (connection.waits, len(service.requests)) == ([7], 3)


@pytest.mark.parametrize(
    ("value", "seconds"),
    [("1.5", 1.5), ("soon", 0), ("nan", 0), ("-3", 0), ("1e99", 86400), (formatdate(1600), 600)],
)
def test_retry_after(value, seconds, monkeypatch):
    monkeypatch.setattr(http.time, "time", lambda: 1000)
    assert (
        retry_after_seconds(httpx.Headers({"Retry-After": value.replace("-0000", "GMT")}))
        == seconds
    )


def test_requests_are_paced(service):
    connection = client(service)
    connection.requests_per_second = 0.001
    connection.get("/")
    connection.get("/")
    assert connection.waits == [pytest.approx(1000, abs=100)]


def test_a_secret_follows_a_redirect_only_on_its_own_host(service):
    with MockService(lambda _: {}) as other:
        service.faults = [Response(status=307, headers={"Location": "/moved"})]
        assert client(service).get("/").parse(dict) == {"path": "/moved"}
        service.outage = Response(status=307, headers={"Location": other.url})
        assert failure(client(service)).reason is Reason.BAD_REPLY
        assert other.requests == []
        assert client(service, secret="").get("/").status == 200


def test_endless_redirects_fail(service):
    service.outage = Response(status=302, headers={"Location": "/again"})
    assert failure(client(service)).reason is Reason.BAD_REPLY


def test_the_size_limit_holds_after_decompression(service, monkeypatch):
    monkeypatch.setattr(http, "MOST_REPLY_BYTES", 2**20)
    service.outage = Response(gzip.compress(bytes(2**21)), headers={"Content-Encoding": "gzip"})
    assert "larger than 1 MB" in str(failure(client(service)))


def test_a_silent_service_times_out(service, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_SECONDS", 0.05)
    service.outage = HANG
    assert failure(client(service)).reason is Reason.UNREACHABLE


def test_a_secret_reaches_neither_an_error_nor_the_log(service, caplog):
    caplog.set_level(logging.DEBUG)
    service.outage = Response({"message": "x" * 150 + f" {KEY} k3y%2Fwith%2Bmarks"}, 401)
    assert "k3y" not in str(failure(client(service), f"/{KEY}")) + caplog.text


@pytest.mark.parametrize("token", ["k3y\nmore", "k3y日本"])
def test_a_token_that_cannot_be_sent_is_not_quoted(service, token):
    connection = client(service)
    connection.log_in = lambda: AccessToken(token)
    error = failure(connection)
    assert (error.reason, "k3y" in str(error)) == (Reason.SETTINGS, False)


def test_a_token_is_renewed_before_it_expires(service):
    tokens = iter([AccessToken("first", 0), AccessToken("second", 3600)])
    connection = client(service)
    connection.log_in = lambda: next(tokens)
    for _ in range(3):
        connection.get("/")
    sent = [request.headers["Authorization"] for request in service.requests]
    assert sent == ["Bearer first", "Bearer second", "Bearer second"]


def test_nothing_is_sent_once_the_service_is_stopping(service):
    stopping = threading.Event()
    stopping.set()
    with pytest.raises(StoppedError):
        Http(service.url, Redactor(), stopping).get("/")
    assert service.requests == []
