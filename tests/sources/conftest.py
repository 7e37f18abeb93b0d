import pytest

from meshcast.sources import http
from meshcast.sources.tills import toast
from tests.support.tills import SECRET, VARIABLE


@pytest.fixture
def no_waits(monkeypatch):
    """Retries and pacing without their pauses, and the tills' secret in the environment."""
    monkeypatch.setattr(http, "FIRST_RETRY_SECONDS", 0.001)
    monkeypatch.setattr(http, "REQUESTS_PER_SECOND", 1000)
    monkeypatch.setattr(toast, "REQUESTS_PER_SECOND", 1000)
    monkeypatch.setenv(VARIABLE, SECRET)
