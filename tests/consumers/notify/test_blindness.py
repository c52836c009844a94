"""What people are told of a monitor that cannot see: first by a given clock, then at work."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

import pytest

from consumers.notify import watchdog
from consumers.notify.blindness import Blindness
from stream.broker import Brokers, MemoryBroker, Outgoing
from stream.roles.service import RunContext, Service
from stream.runtime.errors import DataError
from stream.runtime.health import Condition, RunHealth, VenueHealth
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE, now
from stream.wire.codec import document
from stream.wire.messages import RETIRED, Status
from stream.wire.topics import Topics
from tests.consumers.aggregator.watched import NOON, Watched


class Told(Watched):
    def __init__(self, names):
        super().__init__(names)
        self.blindness = Blindness()

    def said(self, minutes):
        """Each message's title and lines, by the minute."""
        news = {m: self.blindness.news(self.step(), self.now) for m in range(1, minutes + 1)}
        return {m: [one.title, *one.body.splitlines()] for m, one in news.items() if one}


def test_dead_workers_are_told_of_once_and_so_is_their_return():
    desk = Told("ab")
    assert not desk.said(7)
    desk.workers.clear()
    since = "Since 2024-03-04 12:07 UTC, a sell-off would go unseen."
    assert desk.said(90) == {2: ["Monitor is blind", since, "No worker is reading a, b."]}
    desk.workers.update("ab")
    assert desk.said(90) == {
        1: ["Monitor sees again", "It was blind, or partly so, from 2024-03-04 12:07 UTC."]
    }


def test_a_second_loss_is_not_dated_from_the_first():
    desk = Told("ab")
    desk.producers.update("ab")
    desk.said(1)
    desk.producers.remove("a"), desk.publishing.remove("a")
    assert desk.said(59)[2][0] == "Monitor is blind to 1 of 2 venues"
    desk.workers.remove("b")
    assert desk.said(60) == {
        2: [
            "Monitor is blind",
            "Since 2024-03-04 13:00 UTC, a sell-off would go unseen.",
            "No worker is reading b.",
            "The producer of a is down, or is getting no bars.",
            "For a it began at 2024-03-04 12:01 UTC.",
        ]
    }


def test_a_venue_that_is_lost_again_is_told_of_again():
    desk = Told("ab")
    for workers, messages in [("", 1), ("a", 0), ("", 1)]:
        desk.workers = set(workers)
        assert len(desk.said(20)) == messages


@pytest.mark.parametrize(
    ("names", "title"), [("ab", "Monitor sees again"), ("a", "Monitor has no venue left")]
)
def test_retiring_an_unseen_venue_is_not_passed_off_as_its_return(names, title):
    desk = Told(names)
    desk.workers.remove("a")
    desk.said(5)
    desk.rounds.set_status(Status("a", RETIRED), 0, desk.now)
    (lines,) = desk.said(5).values()
    assert (lines[0], lines[-1]) == (title, "Retired, and no longer watched: a.")


def health(time, condition=Condition.TRADING, **more):
    since = time if condition.unseen else None
    return RunHealth(time, time, {"a": VenueHealth(condition, time, since, **more)})


@pytest.mark.parametrize(
    ("away", "replay", "told"), [(DAY, False, True), (MINUTE, False, False), (DAY, True, False)]
)
def test_an_aggregator_that_was_away_says_so(away, replay, told):
    message = Blindness(watched=NOON - away).news(health(NOON, replay=replay), NOON)
    assert (message and message.title) == ("Monitor sees again" if told else None)


def test_an_outage_is_dated_from_its_start_and_is_over_once_the_venues_are_back():
    blindness, outage = Blindness(), health(NOON).failed(Condition.NO_BROKER)
    assert not blindness.news(outage, NOON + MINUTE)
    assert blindness.news(outage, NOON + 2 * MINUTE).body.splitlines() == [
        "Since 2024-03-04 12:00 UTC, a sell-off would go unseen.",
        "The aggregator cannot reach Kafka.",
    ]
    assert not blindness.news(health(NOON + HOUR, Condition.STARTING), NOON + HOUR)
    assert blindness.news(health(NOON + HOUR), NOON + HOUR).title == "Monitor sees again"


class Desk:
    """A receiver, and a leading aggregator whose health a test sets."""

    def __init__(self):
        self.broker = MemoryBroker(None)
        self.run = RunContext(
            Brokers(self.broker, self.broker), Topics("desk"), Model(), asyncio.Event()
        )
        self.aggregator, self.inbox = Service(self.run, "aggregator"), asyncio.Queue()
        self.aggregator.telemetry.leading = True
        self.judge(Condition.TRADING)

    def judge(self, condition):
        self.aggregator.telemetry.judged = health(now(), condition)

    async def tell(self, message):
        self.inbox.put_nowait(message)

    async def next(self):
        return await asyncio.wait_for(self.inbox.get(), 30)

    def watch(self, aggregating, *, notify=True):
        dog = watchdog.Watchdog(self.run, self.aggregator, self.tell if notify else None)
        return dog.beside(aggregating)


@pytest.fixture
def desk(monkeypatch):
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
    desk.judge(Condition.NO_WORKER)
    async with running(desk.watch):
        assert (await desk.next()).title == "Monitor is blind"
    async with running(desk.watch):
        assert desk.inbox.empty()
        desk.judge(Condition.TRADING)
        assert (await desk.next()).title == "Monitor sees again"


async def test_an_address_that_is_added_later_is_told(desk):
    desk.judge(Condition.NO_WORKER)
    async with running(partial(desk.watch, notify=False)):
        pass
    async with running(desk.watch):
        assert (await desk.next()).title == "Monitor is blind"


async def test_what_release_0_2_0_had_told_is_remembered(desk):
    memory = {"heard": {"node": {"a": NOON}}, "told": ["a"], "since": NOON}
    saved = document("watchdog", time=now(), offset=7, memory=memory)
    async with running(desk.watch):
        pass
    await desk.broker.publish([Outgoing("spikewatch.desk.watchdog", saved, b"memory")])
    async with running(desk.watch):
        assert "from 2024-03-04 12:00 UTC" in (await desk.next()).body


async def test_an_aggregator_that_fails_at_every_start_says_so_once(desk, monkeypatch):
    async def fail():
        await asyncio.sleep(0.2)
        raise DataError("the disk is full")

    monkeypatch.setattr(watchdog, "SETTLING", MINUTE)
    for _ in range(2):
        with pytest.raises(DataError, match="disk"):
            await desk.watch(fail())
    assert "stopped with an error" in desk.inbox.get_nowait().body
    assert desk.inbox.empty()
