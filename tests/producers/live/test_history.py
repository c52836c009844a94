"""A fresh start: enough history for every answer, which no sell-off waits for."""

import asyncio
import json
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from producers.http import open_session
from producers.live import FeedOptions
from producers.live.binance import APIS, Binance
from producers.live.plan import Plan, older_pages
from producers.live.unified import Unified
from spikewatch.wiring.feeds import history_needed
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND, format_time, now, parse_time
from stream.signals import fragility
from tests.release.observing import webhook
from tests.support.cli import estimates
from tests.support.exchanges import Exchange, flags
from tests.support.loopback import random_bars, status, until
from tests.support.market import shocked
from tests.support.watching import START, market, watching

ANSWERS = ("stress", "fragility_shift", "value_at_risk")


async def pages_of(venue, pairs, model=Model()):  # noqa: B008
    """What a venue would fetch at its own pace. Nothing is asked of it."""
    loopback = FeedOptions(rest_urls=((venue, "http://127.0.0.1:1"),))
    moment = START + 300 * DAY + 7 * MINUTE + 20 * SECOND
    start = (moment - DAY - history_needed(model, MINUTE)) // model.round * model.round
    async with open_session(1) as session:
        exchange = Binance(venue, session, loopback) if venue in APIS else Unified(venue, loopback)
        plan = Plan(moment, start, False, None, DAY, model.round)
        return exchange, plan, older_pages(exchange, plan, MINUTE, pairs, moment)


@pytest.mark.parametrize(
    ("venue", "pairs", "minutes"),
    [
        *(("binance", 60, 1), ("binance", 300, 3), ("binance-usdm", 60, 3), ("bybit", 60, 3)),
        *(("okx", 60, 5), ("okx", 10, 1), ("coinbase", 60, 5), ("coinbase", 300, 5)),
    ],
)
async def test_history_comes_in_the_shortest_bars_that_the_pace_allows(venue, pairs, minutes):
    exchange, plan, pages = await pages_of(venue, pairs)
    assert {page.interval for page in pages} == {minutes * MINUTE}
    assert pages[-1].start == plan.start
    assert all(older.end == newer.start for newer, older in pairwise(pages))
    assert all(page.end - page.start <= exchange.page * page.interval for page in pages)
    assert pairs > 60 or len(pages) * pairs <= exchange.requests_in(100)


async def test_kraken_reaches_back_far_enough_within_its_720_bars():
    _, plan, pages = await pages_of("kraken", 60)
    assert [page.interval // MINUTE for page in pages] == [15, 30]
    assert all(plan.now - page.start < 720 * page.interval for page in pages)
    assert plan.now - pages[0].start > fragility.history_needed(MINUTE) + HOUR
    assert pages[1].end - pages[1].start == DAY


async def test_no_round_is_left_without_a_close():
    *_, pages = await pages_of("okx", 300, Model(round=2 * MINUTE))
    assert {page.interval for page in pages} == {MINUTE}


async def test_an_exchange_that_refuses_old_bars_gives_what_it_has(caplog):
    bars, moment = market(1700), START + 28 * HOUR + 20 * SECOND
    exchange, oldest = Exchange(bars, moment), moment - 1000 * MINUTE
    exchange.faults.append(
        lambda r: status(400)(r) if int(r.query.get("startTime", moment)) < oldest else None
    )
    async with watching({"binance-usdm": exchange}, start=None) as [watcher]:
        await watcher.reaches(moment)
    start = watcher.blocks[0].start
    assert oldest <= start < oldest + 499 * MINUTE
    watcher.assert_saw(bars, moment, start)
    assert f"gives no bars from before {format_time(start)}" in caplog.text


def week(quote="USDT", seed=0, falling=False):
    """Nine days up to a minute ago. Three days ago it fell, and it may be falling again."""
    end = (now() // MINUTE - 1) * MINUTE  # so that one more bar is not from the future
    symbols = [f"C{number}{quote}" for number in range(8)]
    bars = random_bars(symbols, end - 9 * DAY, 9 * 1440 + 5, seed=seed)
    bars = shocked(replace(bars, close=bars.close**0.5), 6 * 1440, 0.94)
    return shocked(bars, 9 * 1440 - 10, 0.95) if falling else bars


class Live:
    def __init__(self, running, folder, hook):
        self.running, self.folder, self.titles = running, folder, hook.titles

    @property
    def events(self):
        path = self.folder / "events.jsonl"
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    async def sees(self, condition):
        await until(lambda: self.running.process.poll() is not None or condition())
        assert self.running.process.poll() is None, self.running.output

    async def reaches(self, moment):
        """The estimates, once they have caught up."""
        newest, path = format_time(moment - moment % (15 * MINUTE)), self.folder / "estimates.jsonl"
        await self.sees(lambda: path.exists() and newest.encode() in path.read_bytes()[-9000:])
        return estimates(self.folder)


@pytest.fixture
def live(start, tmp_path):
    @asynccontextmanager
    async def live(exchanges, *more, **pace):
        async with AsyncExitStack() as stack:
            for exchange in exchanges.values():
                await stack.enter_async_context(exchange)
            hook, folder = stack.enter_context(webhook()), tmp_path / "run"
            words = *exchanges, *flags(exchanges, **pace), "--run", "desk", "--out", folder, *more
            words += "--notify", hook.url, "--metrics", "127.0.0.1:0", "--fall-deviations", 100
            running = start("live", *words, no_proxy="127.0.0.1")
            try:
                yield Live(running, folder, hook)
            finally:
                running.kill()

    return live


def at_present(bars):
    return Exchange(bars, bars.end - 5 * MINUTE + 9 * SECOND)


def hold_back_history(exchange):
    """Requests for bars of over two days ago wait until the event is set."""
    allowed = asyncio.Event()

    async def later(request):
        await allowed.wait()
        return await exchange.answer(request)

    def is_old(request):
        return int(request.query.get("startTime", exchange.now)) < exchange.now - 2 * DAY

    exchange.faults.append(lambda request: later(request) if is_old(request) else None)
    return allowed


@pytest.mark.parametrize(("venue", "quote"), [("binance", "USDT"), ("kraken", "USD")])
async def test_every_answer_is_known_at_once_and_the_past_pages_nobody(venue, quote, live):
    exchange = at_present(week(quote))
    async with live({venue: exchange}) as run:
        made = await run.reaches(exchange.now)
        assert [key for key in ANSWERS if made[-1][key] is None] == []
        times = [parse_time(estimate["time"]) for estimate in made]
        assert set(np.diff(times)) == {15 * MINUTE}
        assert [(e["type"], e["level"]) for e in run.events] == [
            ("selloff", "warning"),
            ("selloff", "over"),
        ]
        # Messages go in order, so none about the past can follow this one.
        exchange.bars = shocked(exchange.bars, -5, 0.88)
        await exchange.tick()
        await run.sees(lambda: run.titles)
        assert "critical" in run.titles[0].lower()


async def test_a_sell_off_is_told_before_the_history_is_in_and_only_once(live):
    exchange = at_present(week(falling=True))
    history = hold_back_history(exchange)
    async with live({"binance": exchange}) as run:
        await run.sees(lambda: run.titles)
        assert [e["time"] for e in run.events] == [format_time(exchange.bars.end - 14 * MINUTE)]
        exchange.bars = shocked(exchange.bars, -5, 0.94)
        await exchange.tick()
        await run.sees(lambda: "critical" in run.titles[-1].lower())
        assert not estimates(run.folder)

        history.set()
        made = await run.reaches(exchange.now)
        assert [key for key in ANSWERS if made[-1][key] is None] == []
    told = [(e["type"], e["level"]) for e in run.events]
    assert told == [("selloff", "warning"), ("selloff", "critical"), ("slide", "warning")]


async def test_a_venue_that_joins_late_does_not_tell_the_past_again(live):
    quick, slow = at_present(week(falling=True)), at_present(week(seed=1, falling=True))
    history = hold_back_history(slow)
    async with live({"binance": quick, "binance-usdm": slow}) as run:
        await run.reaches(quick.now)
        await run.sees(lambda: run.titles)
        before = run.events
        history.set()
        await run.sees(lambda: "binance-usdm" in (run.folder / "context.jsonl").read_text())
    assert run.events == before
    assert [event["level"] for event in before] == ["warning"]


async def test_a_restart_without_kafka_knows_every_answer_and_repeats_nothing(live):
    bars = week("USD")
    # Two days on, Kraken has only longer bars of the fall, which then seems to come later.
    for ago in (3 * DAY - 5 * HOUR, 0):
        exchange = at_present(bars)
        exchange.now -= ago
        async with live({"kraken": exchange}) as run:
            made = await run.reaches(exchange.now)
    assert [key for key in ANSWERS if made[-1][key] is None] == []
    assert set(np.diff([parse_time(estimate["time"]) for estimate in made])) == {15 * MINUTE}
    assert [event["level"] for event in run.events] == ["warning", "over"]
