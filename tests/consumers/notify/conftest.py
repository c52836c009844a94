import pytest
from apprise.plugins.telegram import NotifyTelegram

from consumers.notify.sending import open_address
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
        (receiver,) = open_address(f"tgram://{server.TOKEN}/1", 1)
        assert server.place in receiver._service.notify_url
        yield server
