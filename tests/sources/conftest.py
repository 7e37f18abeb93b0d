import pytest

from meshcast.sources import http
from meshcast.sources.tills import toast
from tests.sources.tills.shop import Shop
from tests.support.tills import SECRET, VARIABLE


@pytest.fixture
def no_waits(monkeypatch):
    """Retries and pacing without their pauses, and the tills' secret in the environment."""
    monkeypatch.setattr(http, "FIRST_RETRY_SECONDS", 0.001)
    monkeypatch.setattr(http, "REQUESTS_PER_SECOND", 1000)
    monkeypatch.setattr(toast, "REQUESTS_PER_SECOND", 1000)
    monkeypatch.setenv(VARIABLE, SECRET)


@pytest.fixture
def shop(till, tmp_path):
    """A workspace that is connected to the test module's own `till`."""
    return Shop(tmp_path / "shop", till)


@pytest.fixture
def polled_shop(shop):
    """After the first poll, which reads the history."""
    shop.poll()
    return shop
