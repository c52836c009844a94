"""`live` against `replay` of the same bars, as commands."""

import asyncio
import json
from contextlib import AsyncExitStack

import numpy as np

from producers.files import open_history
from producers.source import Selection
from stream.market.bars import Bars
from stream.runtime.times import HOUR, MINUTE, SECOND, format_time, parse_time
from tests.support.exchanges import Exchange, flags
from tests.support.loopback import random_bars, spikewatch, status, until
from tests.support.market import save_wide
from tests.support.watching import COINS, START

MODEL = "--warmup", "1h", "--round", "5m", "--k", 2
ANY_PORT = "--metrics", "127.0.0.1:0"


def window(start, end):
    return "--start", format_time(start), "--end", format_time(end)


async def estimates(folder, *words):
    code, output = await spikewatch(*words, *MODEL, *ANY_PORT, "--no-report", "--out", folder)
    assert code == 0, output
    return (folder / "estimates.jsonl").read_bytes()


async def play_with_faults(exchange, path):
    """Each fault strikes a run that is up to date, and must not hold up its next estimates."""

    async def caught_up():
        newest = format_time(exchange.now - exchange.now % (5 * MINUTE))
        await until(lambda: path.exists() and newest in path.read_text())
        await until(lambda: exchange.listening)

    await caught_up()
    exchange.repeats = 3
    await exchange.tick(20)
    await caught_up()
    await exchange.drop_sockets()
    exchange.fail("klines", status(429, Retry_After="1"), times=1)
    await exchange.tick(10, without=exchange.bars.symbols[1:2])
    await caught_up()
    exchange.mute_sockets()
    await exchange.tick(15)
    await caught_up()
    await exchange.tick((exchange.bars.end - exchange.now) // MINUTE + 1)


async def live_with_faults(folder, bars, now, *words):
    async with Exchange(bars, now) as exchange, asyncio.TaskGroup() as group:
        group.create_task(play_with_faults(exchange, folder / "estimates.jsonl"))
        addresses = flags({"binance": exchange}, socket_timeout=500)
        result = await estimates(folder, "live", "binance", *addresses, *words)
    notes = json.loads((folder / "run.json").read_text())["notes"]["binance"]
    assert notes["rate-limited requests"] == 1
    assert notes["silent connections"] >= 1
    assert len(exchange.asked("/stream")) >= 3
    return result


async def test_live_gives_replays_estimates_through_every_fault(tmp_path):
    bars = random_bars([f"{coin}USDT" for coin in COINS], START, 300)
    bars.close[150:170] = bars.close[235:238] = np.nan
    span = window(START, bars.end)
    live = await live_with_faults(tmp_path / "live", bars, START + 200 * MINUTE + 9 * SECOND, *span)
    path = save_wide(bars, tmp_path / "bars.csv")
    assert live == await estimates(tmp_path / "replay", "replay", f"binance={path}", *span)
    assert live.count(b"\n") > 40


async def test_live_gives_replays_estimates_of_the_crash_of_april_2021(data, tmp_path):
    start, end = parse_time("2021-04-17T22:00"), parse_time("2021-04-18T05:00")
    folder, span = data / "binance-2021-04", window(start, end)
    symbols = ("ADAUSDT", "BNBUSDT", "BTCUSDT", "DOGEUSDT", "ETHUSDT", "NKNUSDT", "RLCUSDT")
    blocks = list(open_history([folder], Selection(symbols, None, start, end)).blocks())
    assert {block.symbols for block in blocks} == {symbols}
    bars = Bars(symbols, start, MINUTE, np.vstack([block.close for block in blocks]))
    words = *span, "--symbols", ",".join(symbols)
    live = await live_with_faults(tmp_path / "live", bars, end - 2 * HOUR + 9 * SECOND, *words)
    assert live == await estimates(tmp_path / "replay", "replay", f"binance={folder}", *words)
    worst = max(map(json.loads, live.splitlines()), key=lambda record: record["stress"] or 0)
    assert "2021-04-18T03:15" < worst["time"] < "2021-04-18T04:00"


async def test_six_venues_live_give_replays_estimates(tmp_path):
    quotes = dict.fromkeys(("binance", "binance-usdm", "okx", "bybit"), "USDT")
    quotes |= {"kraken": "USD", "coinbase": "USD"}
    exchanges, paths = {}, []
    for seed, (venue, quote) in enumerate(quotes.items()):
        bars = random_bars([coin + quote for coin in COINS], START, 200, seed=seed)
        exchanges[venue] = Exchange(bars, START + 3 * HOUR + 9 * SECOND)
        paths.append(f"{venue}={save_wide(bars, tmp_path / f'{seed}.csv')}")

    async def play(exchange):
        await until(lambda: len(exchange.requests) > 20)
        for _ in range(20):
            await exchange.tick()
            await asyncio.sleep(0.02)

    span = window(START, START + 200 * MINUTE)
    async with AsyncExitStack() as stack, asyncio.TaskGroup() as group:
        for exchange in exchanges.values():
            group.create_task(play(await stack.enter_async_context(exchange)))
        words = *exchanges, *flags(exchanges), *span, "--top", 4, "--grace", "5m"
        live = await estimates(tmp_path / "live", "live", *words)
    assert live == await estimates(tmp_path / "replay", "replay", *paths, *span)
    assert json.loads(live.splitlines()[-1])["venues"].keys() == quotes.keys()


async def test_a_restarted_producer_fetches_only_what_kafka_lacks(kafka, run_name, start, tmp_path):
    bars = random_bars([f"{coin}USDT" for coin in COINS], START, 200)
    shared = "--broker", kafka.url, "--run", run_name, *MODEL, *ANY_PORT
    start("node", *shared)
    start("aggregate", *shared, "--out", tmp_path / "live")
    async with Exchange(bars, bars.end + HOUR) as exchange:
        for end in (START + 123 * MINUTE, bars.end):
            exchange.requests.clear()
            words = *flags({"binance": exchange}), *window(START, end), *shared
            words += "--symbols", ",".join(COINS)
            code, output = await spikewatch("produce", "binance", *words)
            assert code == 0, output
    assert exchange.asked("klines") == exchange.asked(f"startTime={START + 123 * MINUTE}") != []

    expected = await estimates(
        tmp_path / "replay", "replay", f"binance={save_wide(bars, tmp_path / 'a.csv')}"
    )
    path = tmp_path / "live" / "estimates.jsonl"
    await until(lambda: path.exists() and path.stat().st_size >= len(expected))
    assert path.read_bytes() == expected
