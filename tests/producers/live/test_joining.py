"""A slow or blocked venue delays nobody. With an hour's grace, a wait for it would never end."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress

import pytest
from aiohttp import ClientSession

from deploy.kafka.local import free_ports
from stream.runtime.times import MINUTE, format_time
from tests.support.exchanges import Exchange, flags
from tests.support.loopback import hang, spikewatch, status, until
from tests.support.watching import NOW, START, market


@asynccontextmanager
async def live(exchanges, folder, port=0):
    """Run the command, and give a way to wait for the venues in the estimate of a time."""
    words = (
        "--warmup",
        "1h",
        "--round",
        "5m",
        "--k",
        2,
        "--grace",
        "1h",
        "--start",
        format_time(START),
    )
    words += "--metrics", f"127.0.0.1:{port}", "--no-report", "--out", folder
    addresses = flags(exchanges, request_timeout=2000)
    task = asyncio.create_task(spikewatch("live", *exchanges, *addresses, *words))
    path = folder / "estimates.jsonl"

    async def venues_at(time):
        stamp = format_time(time - time % (5 * MINUTE))

        def lines():
            whole = path.read_text().split("\n")[:-1] if path.exists() else []
            return [line for line in whole if json.loads(line)["time"] == stamp]

        await until(lambda: task.done() or lines())
        assert not task.done(), task.result()
        return sorted(json.loads(lines()[0])["venues"])

    try:
        yield venues_at
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def get(port, route):
    async with ClientSession() as session, session.get(f"http://127.0.0.1:{port}/{route}") as reply:
        return await reply.text()


@pytest.mark.parametrize("slow_at", ["/", "klines"])
async def test_estimates_start_without_slow_and_banned_venues_and_the_slow_one_joins(
    slow_at, tmp_path
):
    async with (
        Exchange(market(), NOW) as quick,
        Exchange(market(seed=1), NOW) as slow,
        Exchange(market(), NOW) as banned,
    ):
        slow.fail(slow_at, hang)
        banned.fail("/", status(403))
        exchanges = {"binance-usdm": slow, "bybit": banned, "binance": quick}
        async with live(exchanges, tmp_path / "run") as venues_at:
            assert await venues_at(NOW) == ["binance"]
            slow.faults.clear()
            for _ in range(30):
                await slow.tick(5)
                await asyncio.sleep(0.25)
                await quick.tick(5)
                if (venues := await venues_at(quick.now)) != ["binance"]:
                    break
    assert venues == ["binance", "binance-usdm"]
    assert len(banned.requests) == 1


async def test_a_venue_that_fails_does_not_end_the_run_before_a_slow_one_has_joined(tmp_path):
    async with Exchange(market(), NOW) as failing, Exchange(market(seed=1), NOW) as slow:
        slow.fail("klines", hang)
        exchanges, (port,) = {"binance": failing, "binance-usdm": slow}, free_ports(1)
        async with live(exchanges, tmp_path / "run", port) as venues_at:
            assert await venues_at(NOW) == ["binance"]
            failing.fail("/", status(451))
            asked = len(failing.requests)
            await until(lambda: len(failing.requests) > asked)
            await slow.tick(5)
            slow.faults.clear()
            assert await venues_at(slow.now) == ["binance-usdm"]
            metrics, health = [await get(port, route) for route in ("metrics", "health")]
    assert "producer: gave up on binance: binance does not serve this region" in health
    # The alerts go by these two: the aggregator still expects the venue, and nobody publishes it.
    series = [line for line in metrics.splitlines() if 'venue="binance"' in line]
    assert any(line.startswith('spikewatch_staleness_seconds{role="aggregator"') for line in series)
    assert not any(line.startswith("spikewatch_publishing") for line in series)
