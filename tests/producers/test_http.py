import asyncio
from itertools import islice
from time import monotonic

import pytest

from producers import http
from producers.http import (
    Client,
    RateLimiter,
    UnavailableError,
    backoff,
    base_url,
    each,
    retry_after,
)
from tests.support.archive import Archive


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"retry-after": "12"}, 12),
        ({"Retry-After": "Sun, 18 Apr 2021 03:35:00 GMT", "Date": "18 Apr 2021 03:34:30 GMT"}, 30),
        ({"Retry-After": "1e99"}, 3 * 86400),
        ({"Retry-After": "nan"}, None),
        ({"Retry-After": "-5"}, None),
        ({"Retry-After": "soon", "Date": "today"}, None),
        ({}, None),
    ],
)
def test_retry_after_is_read_as_seconds_or_as_a_date(headers, expected):
    assert retry_after(headers) == expected


def test_backoff_doubles_up_to_a_limit():
    for wait, full in zip(islice(backoff(1), 9), [1, 2, 4, 8, 16, 32, 60, 60, 60], strict=True):
        assert 0.75 * full <= wait <= full


async def test_a_limiter_lets_a_burst_through_and_then_keeps_its_pace():
    limiter, began = RateLimiter("venue", gap=0.01, burst=0.1), monotonic()
    await asyncio.gather(*(limiter.admit(weight=5) for _ in range(7)))
    assert monotonic() - began >= 6 * 0.05 - 0.1


async def test_each_keeps_the_order_and_the_limit():
    running, most = set(), []

    async def work(item):
        running.add(item)
        most.append(len(running))
        await asyncio.sleep(0.001 * (item % 3))
        running.remove(item)
        return -item

    assert await each(work, range(20), 4) == [-item for item in range(20)]
    assert max(most) == 4


async def test_a_transfer_goes_on_from_the_bytes_in_hand():
    async with Archive({"file": b"0123456789"}) as archive, http.open_session(30) as session:
        client = Client(session, RateLimiter("archive"))
        body = await client.get(f"{archive.url}/data/file", partial=bytearray(b"0123"))
    assert (body, archive.ranges) == (b"0123456789", [("file", 4)])


async def test_an_endless_answer_is_refused(monkeypatch):
    monkeypatch.setattr(http, "MAX_BODY_BYTES", 1 << 20)
    async with Archive({"file": bytes(2 << 20)}) as archive, http.open_session(30) as session:
        with pytest.raises(UnavailableError, match="over 1 MB"):
            await Client(session, RateLimiter("archive")).get(f"{archive.url}/data/file")


@pytest.mark.parametrize(
    "text", ["host", "ftp://host", "http://", "http://host:port", "http://a:b@host", "http://h/?a"]
)
def test_a_malformed_address_is_refused(text):
    with pytest.raises(ValueError, match="expected an address"):
        base_url("http")(text)
