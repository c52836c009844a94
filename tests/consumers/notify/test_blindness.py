"""What `--notify` says of a monitor that cannot see: first by a given clock, then at work."""

import asyncio
import json
from contextlib import asynccontextmanager
from functools import partial

import pytest

from consumers import heartbeats
from consumers.aggregator.rounds import StatusChange, StatusHistory, Venue
from consumers.heartbeats import Heartbeat, with_heartbeat
from consumers.notify import blindness, watchdog
from consumers.notify.blindness import Blindness
from consumers.sequence import Sequencer
from spikewatch.report.live import LivePage
from stream.broker import Brokers, MemoryBroker
from stream.runtime.errors import DataError
from stream.runtime.service import Run
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import DAY, MINUTE, SECOND, now, parse_time
from stream.wire.messages import SET_ASIDE
from stream.wire.topics import Topics
from tests.spikewatch.report.runs import modern, save_run
from tests.support.loopback import until

NOON = parse_time("2024-03-04T12:00")


def aggregator(time, **kind):
    """The telemetry and venues of an aggregator that made its last estimate at `time`."""
    moments = {("activity", name): time / SECOND for name in ("", "a", "b")}
    telemetry = Telemetry("aggregator", levels={("leading", ""): 1}, moments=moments)
    telemetry.counts["rounds", ""] = 1
    return telemetry, {name: Venue(time, Sequencer(time), **kind) for name in "ab"}


def said(minutes, *alive, dead=(), levels=(), **kind):
    """The messages by the minute after noon, which is when the `dead` beat for the last time."""
    telemetry, venues = aggregator(NOON, **kind)
    telemetry.levels.update(levels)
    judge, messages = Blindness("desk", 15 * MINUTE, telemetry), {}
    for minute in range(minutes):
        for heartbeat in alive if minute else (*alive, *dead):
            judge.hear(heartbeat, NOON + minute * MINUTE)
        messages[minute] = judge.judge(venues, NOON + minute * MINUTE)
    return {minute: message for minute, message in messages.items() if message}


def test_dead_workers_are_told_of_once_within_three_minutes():
    ((minute, message),) = said(90, dead=[Heartbeat("node", ("a", "b"))]).items()
    assert (minute, message.title, message.level) == (2, "Monitor is blind", "critical")
    assert message.body.splitlines() == [
        "Since 2024-03-04 12:00 UTC, a sell-off would go unseen.",
        "No worker is reading a, b.",
        "Run: desk",
    ]


def test_a_worker_that_crashes_at_every_start_is_as_good_as_dead():
    assert list(said(20, Heartbeat("node", ("a", "b"), first=True))) == [2]


def test_one_dead_producer_of_two_is_a_warning():
    messages = said(20, Heartbeat("producer", ("a",)), dead=[Heartbeat("producer", ("b",))])
    assert [(m.title, m.level) for m in messages.values()] == [
        ("Monitor is blind to 1 of 2 venues", "warning")
    ]


@pytest.mark.parametrize(
    ("kind", "sentence"),
    [
        ({"ended_epoch": 0, "ended_at": NOON, "failed": True}, "has given up on a, b."),
        ({"status": StatusHistory([StatusChange(0, NOON, SET_ASIDE)])}, "Reinstate or retire"),
    ],
)
def test_a_venue_that_is_known_to_be_lost_is_told_of_at_once(kind, sentence):
    ((minute, message),) = said(60, **kind).items()
    assert minute == 0
    assert sentence in message.body


def test_a_worker_whose_venues_were_taken_over_is_no_news():
    assert not said(20, Heartbeat("node", ("a", "b")), dead=[Heartbeat("node", ("b",))])


def test_silence_is_told_of_after_two_rounds_unless_the_market_is_closed():
    working = Heartbeat("node", ("a", "b"))
    assert list(said(600, working)) == [34]
    assert not said(600, working, levels={("venue_closed", name): 1 for name in "ab"})


def test_a_slow_replay_whose_producer_has_finished_is_no_news():
    words = [Heartbeat("producer", ("a", "b"), ended) for ended in (False, True)]
    assert not said(600, Heartbeat("node", ("a", "b")), dead=words, replay=True)


@pytest.mark.parametrize(
    ("away", "replay", "told"), [(DAY, False, True), (MINUTE, False, False), (DAY, True, False)]
)
def test_an_aggregator_that_was_away_says_so(away, replay, told):
    telemetry, venues = aggregator(NOON, replay=replay)
    judge = Blindness("desk", 15 * MINUTE, telemetry)
    judge.was_away(venues, NOON - away, NOON)
    message = judge.judge(venues, NOON)
    assert (message and message.title) == ("Monitor sees again" if told else None)


class Desk:
    """A receiver, and a run whose times are a fraction of a second."""

    def __init__(self):
        broker = MemoryBroker(None)
        self.run = Run(Brokers(broker, broker), Topics("desk"), Model(), asyncio.Event())
        self.telemetry, self.venues = aggregator(now())
        self.inbox = asyncio.Queue()

    async def deliver(self, message):
        self.inbox.put_nowait(message)
        return True

    async def next(self):
        return await asyncio.wait_for(self.inbox.get(), 30)

    def watch(self, aggregating, *, notify=True):
        dog = watchdog.Watchdog(self.run, [self] * notify, self.telemetry, lambda: self.venues)
        return dog.beside(aggregating)

    def work(self, working):
        telemetry = Telemetry("node", moments={("activity", name): 0 for name in "ab"})
        return with_heartbeat(working, self.run, telemetry)


@pytest.fixture
def desk(monkeypatch):
    for module in (heartbeats, watchdog):
        monkeypatch.setattr(module, "BEAT_SECONDS", 0.02)
    for module in (blindness, watchdog):
        monkeypatch.setattr(module, "PATIENCE", 500)
    monkeypatch.setattr(watchdog, "SETTLING", 20)
    monkeypatch.setattr(watchdog, "_STEP_SECONDS", 0.01)
    return Desk()


@asynccontextmanager
async def running(role):
    stop = asyncio.Event()
    task = asyncio.create_task(role(stop.wait()))
    await asyncio.sleep(0.1)
    yield
    await asyncio.sleep(0.1)
    stop.set()
    await task


async def test_a_restart_neither_repeats_nor_forgets_that_the_monitor_is_blind(desk):
    async with running(desk.watch):
        async with running(desk.work):
            pass
        assert (await desk.next()).title == "Monitor is blind"
    async with running(desk.watch):
        assert desk.inbox.empty()
        async with running(desk.work):
            assert (await desk.next()).title == "Monitor sees again"


async def test_the_page_tells_of_a_dead_worker_and_so_does_a_receiver_added_later(desk, tmp_path):
    page = LivePage("desk", save_run(tmp_path, [modern(0)]), [desk.telemetry], follows_clock=False)

    def troubles():
        return " ".join(json.loads(page.status())["troubles"])

    async with running(partial(desk.watch, notify=False)):
        async with running(desk.work):
            assert not troubles()
        await until(lambda: "No worker is reading a, b." in troubles())
    async with running(desk.watch):
        assert (await desk.next()).title == "Monitor is blind"
        async with running(desk.work):
            await until(lambda: not troubles())


async def test_a_new_aggregator_learns_how_long_nobody_watched(desk, monkeypatch):
    async with running(desk.watch):
        pass
    monkeypatch.setattr(watchdog, "now", lambda: now() + 5 * MINUTE)
    async with running(desk.watch):
        assert (await desk.next()).title == "Monitor sees again"


async def test_a_replay_that_waits_for_a_venue_is_not_stuck(desk):
    desk.telemetry.stalled = "the round is waiting for b"
    async with running(desk.watch):
        await asyncio.sleep(0.5)
    assert desk.inbox.empty()


async def test_an_outage_of_the_broker_is_told_of(desk):
    async with running(desk.watch):
        desk.telemetry.outage = "no answer"
        assert "cannot reach Kafka" in (await desk.next()).body
        desk.telemetry.outage = None
        assert (await desk.next()).title == "Monitor sees again"


async def test_an_aggregator_that_fails_says_so_before_it_goes(desk):
    async def fail():
        await asyncio.sleep(0.5)
        raise DataError("the disk is full")

    with pytest.raises(DataError, match="disk"):
        await desk.watch(fail())
    assert "stopped with an error" in desk.inbox.get_nowait().body
