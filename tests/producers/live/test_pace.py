"""Each venue's share of its rate limit, on a clock that moves only while a request waits."""

import asyncio
from bisect import bisect_left
from types import SimpleNamespace

import pytest

from producers import http
from tests.support.exchanges import Exchange
from tests.support.watching import NOW, market, watching

# Binance counts weight, of which a request for bars takes 2. The others count requests.
BAR_REQUESTS_A_MINUTE = {
    "binance": 6000 / 2,
    "binance-usdm": 2400 / 2,
    "okx": 40 * 30,
    "bybit": 600 * 12,
    "coinbase": 10 * 60,
    "kraken": 60,
}


@pytest.mark.parametrize(("venue", "limit"), BAR_REQUESTS_A_MINUTE.items())
async def test_no_minute_of_flat_out_polling_takes_70_percent_of_the_limit(
    venue, limit, monkeypatch
):
    clock, times, weights = [0.0], [], []

    async def sleep(seconds):
        clock[0] += seconds + 1e-9

    async def admit(limiter, weight=1, admit=http.RateLimiter.admit):
        weights.append((limiter, weight))
        await admit(limiter, weight)

    monkeypatch.setattr(http, "monotonic", lambda: clock[0])
    monkeypatch.setattr(http, "asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": sleep}))
    monkeypatch.setattr(http.RateLimiter, "admit", admit)
    # ccxt goes by this machine's date in choosing an endpoint, and OKX's depends on it.
    monkeypatch.setattr("ccxt.async_support.okx.milliseconds", staticmethod(lambda: NOW))
    end = NOW - NOW % market().interval
    async with watching({venue: Exchange(market(), NOW)}, end=end, request_gap=None) as [watcher]:
        await watcher.task
    limiter, weight = weights[-1]
    clock[0] += 3600
    for _ in range(int(limit)):
        await limiter.admit(weight)
        times.append(clock[0])
    busiest = max(bisect_left(times, time + 60) - first for first, time in enumerate(times))
    assert 0.05 * limit < busiest < 0.7 * limit
