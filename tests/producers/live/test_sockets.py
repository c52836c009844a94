import pytest

from producers.live import sockets
from stream.runtime.times import HOUR
from tests.support.exchanges import BINANCE, Exchange
from tests.support.loopback import status, until
from tests.support.watching import NOW, market, watching


@pytest.fixture
def exchange():
    return Exchange(market(), NOW)


@pytest.mark.parametrize("venue", BINANCE)
async def test_a_healthy_socket_needs_no_rest(venue, exchange, monkeypatch):
    monkeypatch.setattr(sockets, "_STREAMS_PER_SOCKET", 3)
    exchange.repeats = 2
    async with watching({venue: exchange}) as [watcher]:
        await watcher.reaches(NOW)
        await until(lambda: len(exchange.listening) == 2)
        exchange.fail("/", status(503))
        await exchange.tick(10)
        await watcher.reaches(exchange.now)
        await until(lambda: watcher.notes["repeated or late events"] == 40)
    watcher.assert_saw(exchange.bars, exchange.now)
    assert exchange.asked("/market/stream?" if venue == "binance-usdm" else "/stream?")
    assert "reconnections" not in watcher.notes


async def test_only_the_pair_whose_event_is_missing_is_fetched(exchange):
    async with watching({"binance": exchange}, settle=1300) as [watcher]:
        await watcher.reaches(NOW)
        await until(lambda: exchange.listening)
        exchange.requests.clear()
        await exchange.tick(without=["ETHUSDT"])
        await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now)
    probe, *fetched = exchange.asked("klines")
    assert "symbol=ADAUSDT" in probe
    assert fetched == exchange.asked("symbol=ETHUSDT") != []
    assert watcher.notes["missed bars made up over REST"] == 1


async def test_a_dropped_connection_is_replaced_and_its_gap_filled(exchange):
    async with watching({"binance": exchange}) as [watcher]:
        for _ in range(3):
            await until(lambda: exchange.listening)
            await exchange.tick(3)
            await exchange.drop_sockets()
            await exchange.tick(5)
        await until(lambda: exchange.listening)
        await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now)
    assert watcher.notes["reconnections"] == 3


async def test_a_socket_that_only_pings_is_replaced(exchange):
    async with watching({"binance": exchange}, socket_timeout=300) as [watcher]:
        await until(lambda: exchange.listening)
        exchange.mute_sockets()
        await exchange.tick(4)
        await watcher.reaches(exchange.now)
        await until(lambda: exchange.listening)
    watcher.assert_saw(exchange.bars, exchange.now)
    assert watcher.notes["silent connections"] >= 1


async def test_nonsense_on_the_socket_is_counted_and_changes_nothing(exchange):
    kline = {"t": NOW, "s": "BTCUSDT", "c": "9", "v": "1", "x": True}
    wrong = [{"s": "OTHER"}, {"c": "dear"}, {"t": None}]
    events = ["{", "[]", '{"data": 3}', *({"data": {"k": kline | change}} for change in wrong)]
    async with watching({"binance": exchange}) as [watcher]:
        await until(lambda: exchange.listening)
        for event in [*events, {"data": {"E": NOW + HOUR, "k": kline | {"t": NOW + HOUR}}}]:
            await exchange.send(*exchange.listening, event)
        await exchange.tick(2)
        await watcher.reaches(exchange.now)
        await until(lambda: watcher.notes["unreadable events"] == len(events))
    watcher.assert_saw(exchange.bars, exchange.now)
    assert "reconnections" not in watcher.notes


async def test_a_socket_that_is_blocked_is_not_tried_again_and_rest_takes_over(exchange):
    exchange.fail("/stream", status(451))
    async with watching({"binance": exchange}) as [watcher]:
        for _ in range(4):
            await exchange.tick()
            await watcher.reaches(exchange.now)
    watcher.assert_saw(exchange.bars, exchange.now)
    assert len(exchange.asked("/stream")) == 1
