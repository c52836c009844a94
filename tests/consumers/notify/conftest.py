import pytest
from apprise.plugins.telegram import NotifyTelegram

from tests.support.receivers import Telegram, Webhook


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


@pytest.fixture
def other_hook():
    with Webhook() as server:
        yield server


@pytest.fixture
def telegram(monkeypatch):
    """Takes the real host's place, in this process."""
    with Telegram() as server:
        monkeypatch.setattr(NotifyTelegram, "notify_url", f"http://{server.place}/bot")
        yield server
