"""What Apprise would get wrong about an address, left to itself."""

import socket

import pytest
from apprise.plugins.discord import NotifyDiscord

from consumers.notify.sending import open_address
from consumers.notify.wording import TEST
from stream.runtime.errors import SettingsError
from tests.support.receivers import SECRET


@pytest.mark.parametrize("scheme", ["mailtos", "json"])
@pytest.mark.parametrize(
    ("typed", "meant"), [("p:ss", "p:ss"), ("p@ss", "p@ss"), ("p%40s:s", "p@s:s")]
)
def test_a_password_may_hold_a_colon_or_an_at_sign(scheme, typed, meant):
    (receiver,) = open_address(f"{scheme}://me:{typed}@example.com:2587", 1)
    service = receiver._service
    assert (service.unquote(service.password), service.host, service.port) == (
        meant,
        "example.com",
        2587,
    )


@pytest.mark.parametrize("mark", "/#?")
def test_a_password_that_cannot_be_read_is_refused_unquoted(mark):
    with pytest.raises(SettingsError, match="%2F") as refusal:
        open_address(f"mailtos://me:{SECRET}{mark}x@example.com", 1)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "targets"),
    [
        ("tgram://123:abc/1/2/@three", 3),
        ("slack://T1/B2/abc/#one/#two", 2),
        ("mailtos://me:pw@example.com?to=a@example.com,b@example.com", 2),
        ("json://127.0.0.1/hook?retry=3", 1),
    ],
)
def test_each_target_is_a_receiver_with_its_own_key(url, targets):
    assert len({receiver.key("desk") for receiver in open_address(url, 1)}) == targets


async def test_mail_that_its_own_domain_does_not_take_asks_for_the_server():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        (receiver,) = open_address(f"mailto://{place}?from=a@example.com&to=b@example.com", 1)
        assert "?smtp=HOST" in (await receiver.send(TEST)).reason


async def test_discord_shows_a_name_as_it_is(hook, monkeypatch):
    monkeypatch.setattr(NotifyDiscord, "notify_url", f"http://{hook.place}")
    (receiver,) = open_address(f"discord://{'1' * 18}/{'t' * 64}", 1)
    assert hook.place in receiver._service.notify_url
    assert not await receiver.send(TEST._replace(body="_a_ *500*"))
    assert hook.got[0]["content"].endswith(r"\_a\_ \*500\*")
