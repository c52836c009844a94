import asyncio
from time import monotonic

import numpy as np
import pytest

from producers.http import BlockedError
from producers.live import feed as feed_module
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND
from tests.support.exchanges import BINANCE, POLLED, Exchange
from tests.support.loopback import body, hang, status, until
from tests.support.watching import NOW, START, market, watching


@pytest.mark.parametrize("venue", [*BINANCE, *POLLED])
async def test_every_venue_gives_the_recorded_bars_and_never_the_unfinished_one(venue):
    count = 600 if venue == "kraken" else 1100
    bars = market(count + 20, "USD" if venue in ("kraken", "coinbase") else "USDT")
    bars.close[200:230] = np.nan
    exchange = Exchange(bars, START + count * MINUTE + 20 * SECOND)
    end = START + (count + 6) * MINUTE
    async with watching({venue: exchange}, end=end) as [watcher]:
        await watcher.reaches(exchange.now)
        assert len(watcher.blocks) == 1
        for step in (1, 1, 9):
            await exchange.tick(step)
            await watcher.reaches(min(end, exchange.now))
        await watcher.task
    watcher.assert_saw(bars, end)
    assert "failed requests" not in watcher.notes


@pytest.mark.parametrize("venue", ["binance", "okx"])
async def test_pages_shorter_than_promised_lose_nothing(venue):
    exchange = Exchange(market(700), START + 650 * MINUTE + 20 * SECOND)
    exchange.most_rows = 100
    async with watching({venue: exchange}) as [watcher]:
        await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now)


async def test_longer_bars_can_be_chosen():
    exchange = Exchange(market(interval=5 * MINUTE), NOW)
    async with watching({"binance": exchange}, timeframe=5 * MINUTE) as [watcher]:
        await until(lambda: exchange.listening)
        await exchange.tick(3)
        await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now)


async def test_without_a_start_the_backfill_covers_warm_up_and_begins_on_a_round():
    exchange = Exchange(market(1700), START + 1603 * MINUTE + 20 * SECOND)
    async with watching({"binance": exchange}, start=None) as [watcher]:
        await watcher.reaches(exchange.now)
    [block] = watcher.blocks
    assert block.start % (5 * MINUTE) == 0
    assert block.end - block.start >= HOUR + DAY
    watcher.assert_saw(exchange.bars, exchange.now, block.start)


async def test_a_backfill_too_long_for_memory_comes_in_pieces(monkeypatch):
    monkeypatch.setattr(feed_module, "MAX_CLOSES", 200)
    exchange = Exchange(market(), NOW)
    async with watching({"binance": exchange}) as [watcher]:
        await watcher.reaches(NOW)
    assert [len(block.close) for block in watcher.blocks] == [50, 50, 20]
    watcher.assert_saw(exchange.bars, NOW)


async def test_a_resumed_feed_starts_where_the_last_one_stopped():
    exchange = Exchange(market(), NOW)
    async with watching({"binance": exchange}, resume=START + 77 * MINUTE) as [watcher]:
        await watcher.reaches(NOW)
    watcher.assert_saw(exchange.bars, NOW, START + 77 * MINUTE)


async def test_a_feed_resumed_after_months_goes_back_a_week():
    exchange = Exchange(market(30 * 24, interval=HOUR), START + 20 * DAY)
    changes = {"start": None, "resume": START - 90 * DAY, "timeframe": HOUR}
    async with watching({"binance": exchange}, **changes) as [watcher]:
        await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now, START + 13 * DAY)
    assert watcher.notes["bars too old to fetch"] == 103 * 24 * 4


async def test_a_feed_resumed_at_its_end_gives_nothing():
    exchange = Exchange(market(), NOW)
    async with watching({"binance": exchange}, end=START + HOUR, resume=START + HOUR) as [watcher]:
        await watcher.task
    assert watcher.blocks == []


@pytest.mark.parametrize("fault", [status(503), status(404), body(b"<html>"), body(b"{}")])
async def test_an_outage_is_waited_out_and_leaves_no_hole(fault):
    exchange = Exchange(market(), NOW)
    async with watching({"binance": exchange}, poll=5) as [watcher]:
        await watcher.reaches(NOW)
        exchange.fail("klines", fault, times=40)
        await exchange.tick(30, without=exchange.bars.symbols)
        await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now)
    assert "pairs that stopped answering" not in watcher.notes


@pytest.mark.parametrize(
    ("venue", "fault"), [("binance", status(400)), ("binance", hang), ("bybit", status(500))]
)
async def test_a_dead_pair_does_not_stall_its_venue_and_may_come_back(venue, fault):
    exchange = Exchange(market(), NOW)
    timeout = 300 if fault is hang else 10 * SECOND
    exchange.fail("symbol=BTCUSDT", fault)
    async with watching({venue: exchange}, request_timeout=timeout) as [watcher]:
        await watcher.reaches(NOW)
        tries = len(exchange.asked("symbol=BTCUSDT"))
        await exchange.tick(without=["BTCUSDT"])
        await watcher.reaches(exchange.now)
        assert len(exchange.asked("symbol=BTCUSDT")) == tries + 1
        exchange.faults.clear()
        await exchange.tick(2, without=["BTCUSDT"])
        await watcher.reaches(exchange.now)
    exchange.bars.close[:121, 1] = np.nan
    watcher.assert_saw(exchange.bars, exchange.now)
    assert watcher.notes["pairs that stopped answering"] == 1


@pytest.mark.parametrize(("venue", "code"), [("binance", 429), ("binance", 418), ("okx", 429)])
async def test_retry_after_is_respected(venue, code):
    exchange = Exchange(market(), NOW)
    async with watching({venue: exchange}) as [watcher]:
        await watcher.reaches(NOW)
        times = []
        exchange.faults.append(lambda request: times.append(monotonic()))
        exchange.fail("time", status(code, Retry_After="0.4"), times=1)
        await until(lambda: len(times) > 1)
        await exchange.tick(without=exchange.bars.symbols)
        await watcher.reaches(exchange.now)
    assert times[1] - times[0] >= 0.4
    assert watcher.notes["rate-limited requests"] == 1
    watcher.assert_saw(exchange.bars, exchange.now)


async def test_being_rate_limited_never_counts_against_a_pair():
    exchange = Exchange(market(quote="USD"), NOW)
    exchange.fail("XXBTZUSD", body(b'{"error":["EGeneral:Too many requests"]}'), times=6)
    async with watching({"kraken": exchange}, poll=5) as [watcher]:
        await watcher.reaches(NOW)
    watcher.assert_saw(exchange.bars, NOW)
    assert watcher.notes["rate-limited requests"] == 6


async def test_a_bar_that_rest_does_not_have_yet_is_not_taken_for_a_halt():
    exchange = Exchange(market(), NOW)
    async with watching({"binance": exchange}) as [watcher]:
        await watcher.reaches(NOW)
        exchange.fail("klines", body(b"[]"), times=4)
        await exchange.tick(without=exchange.bars.symbols)
        await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now)


async def test_a_venue_that_turns_to_451_ends_alone():
    spot, okx = Exchange(market(), NOW), Exchange(market(), NOW)
    async with watching({"binance": spot, "okx": okx}) as [first, second]:
        await asyncio.gather(first.reaches(NOW), second.reaches(NOW))
        spot.fail("/", status(451))
        with pytest.raises(BlockedError, match="binance does not serve this region"):
            await first.task
        await okx.tick(2)
        await second.reaches(okx.now)
    second.assert_saw(okx.bars, okx.now)


def run_behind(exchange, lag):
    """Its clock gains two seconds a request, so it also catches up in the middle of a sweep."""

    def advance(request):
        exchange.now += 2 * SECOND

    exchange.lag = lag
    exchange.faults.append(advance)


@pytest.mark.parametrize("venue", ["binance", *POLLED])
@pytest.mark.parametrize("lag", [30 * SECOND, 65 * SECOND])
async def test_a_rest_api_that_runs_behind_loses_no_bar_and_is_reported(venue, lag, caplog):
    exchange = Exchange(market(), NOW)
    exchange.fail("/stream", status(451))
    end = START + 124 * MINUTE
    async with watching({venue: exchange}, end=end, poll=2, settle=1) as [watcher]:
        await watcher.reaches(NOW)
        run_behind(exchange, lag)
        await watcher.task
    watcher.assert_saw(exchange.bars, end)
    assert watcher.notes["bars that REST served late"] >= 2
    assert caplog.text.count("REST is running behind; the bar of 2021-04-17T02:00") == 1


async def test_a_rest_api_that_is_too_far_behind_is_reported_with_the_remedy(caplog):
    exchange = Exchange(market(), NOW)
    async with watching({"okx": exchange}, end=START + 121 * MINUTE, poll=2) as [watcher]:
        await watcher.reaches(NOW)
        run_behind(exchange, 10 * MINUTE)
        await watcher.task
    assert np.isnan(watcher.close[-1]).all()
    assert watcher.notes["waits for a bar that no pair had"] == 1
    assert "raise --settle" in caplog.text


async def test_a_403_on_the_socket_is_sat_out_while_rest_goes_on():
    exchange = Exchange(market(), NOW)
    exchange.fail("/stream", status(403))
    async with watching({"binance": exchange}) as [watcher]:
        await until(lambda: exchange.asked("/stream"))
        for _ in range(3):
            await exchange.tick()
            await watcher.reaches(exchange.now)
    assert len(exchange.asked("/stream")) == 1
